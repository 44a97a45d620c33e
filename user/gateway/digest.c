#include "gateway/digest.h"

#include <stdio.h>
#include <string.h>

#define PREFIX_BYTES (sizeof(NC_DIGEST_PREFIX) - 1)

bool nc_oci_digest_parse(struct nc_oci_digest *digest, const char *text)
{
	if (strlen(text) != sizeof(digest->text) - 1 ||
	    strncmp(text, NC_DIGEST_PREFIX, PREFIX_BYTES) != 0 ||
	    strspn(text + PREFIX_BYTES, "0123456789abcdef") != NC_SHA256_DIGITS)
		return false;
	memcpy(digest->text, text, sizeof(digest->text));
	return true;
}

struct nc_oci_digest nc_oci_digest_format(const uint8_t hash[NC_SHA256_BYTES])
{
	struct nc_oci_digest digest = { NC_DIGEST_PREFIX };

	for (size_t i = 0; i < NC_SHA256_BYTES; i++)
		snprintf(digest.text + PREFIX_BYTES + 2 * i, 3, "%02x", hash[i]);
	return digest;
}
