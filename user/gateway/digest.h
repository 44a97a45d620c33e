/* The digests that name a registry's blobs and manifests: "sha256:" and 64 hex digits. */
#ifndef NC_GATEWAY_DIGEST_H
#define NC_GATEWAY_DIGEST_H

#include "util/base.h"

#define NC_DIGEST_PREFIX "sha256:"
#define NC_SHA256_BYTES	 32
#define NC_SHA256_DIGITS 64

struct nc_oci_digest {
	char text[sizeof(NC_DIGEST_PREFIX) + NC_SHA256_DIGITS];
};

bool nc_oci_digest_parse(struct nc_oci_digest *digest, const char *text);
struct nc_oci_digest nc_oci_digest_format(const uint8_t hash[NC_SHA256_BYTES]);

static inline const char *nc_oci_digest_hex(const struct nc_oci_digest *digest)
{
	return digest->text + sizeof(NC_DIGEST_PREFIX) - 1;
}

#endif
