#include "crypto/ipsec_mb.h"

#include <openssl/evp.h>
#include <stdlib.h>

static bool runs_here(void)
{
#ifdef NC_IPSEC_MB
	return __builtin_cpu_supports("aes") && __builtin_cpu_supports("pclmul") &&
	       __builtin_cpu_supports("sse4.2");
#else
	return false;
#endif
}

bool nc_ipsec_mb_is_usable(void)
{
	const char *refusal = getenv("NEARCAST_OPENSSL_ONLY");

	return runs_here() && !(refusal && *refusal) &&
	       !EVP_default_properties_is_fips_enabled(NULL);
}
