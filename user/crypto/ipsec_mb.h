/*
 * Whether to use intel-ipsec-mb, which computes the same AES-GCM and SHA-256 as OpenSSL with less
 * CPU time. It is optional, and for x86-64 only; NC_IPSEC_MB says that this build has it.
 */
#ifndef NC_CRYPTO_IPSEC_MB_H
#define NC_CRYPTO_IPSEC_MB_H

#include "util/base.h"

#ifdef NC_IPSEC_MB
#define NO_COMPAT_IMB_API_053 /* its old names clash with OpenSSL's */
#include <intel-ipsec-mb.h>
#endif

/*
 * False without the library, on a CPU that lacks AES-NI, where OpenSSL is in FIPS mode, and if
 * NEARCAST_OPENSSL_ONLY is set and not empty.
 */
bool nc_ipsec_mb_is_usable(void);

#endif
