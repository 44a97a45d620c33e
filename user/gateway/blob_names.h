/* The name and the groups by which gateways share a blob. */
#ifndef NC_GATEWAY_BLOB_NAMES_H
#define NC_GATEWAY_BLOB_NAMES_H

#include <stdio.h>

#include "gateway/digest.h"
#include "gateway/settings.h"

/* A stream can be joined only near its start, so those who come later get another. */
#define NC_BLOB_STREAMS 3

#define NC_BLOB_FOLDER "sha256/"

struct nc_blob_name {
	char text[128];
};

/* With an empty @suffix, it is the name that the blob is published under. */
static inline struct nc_blob_name nc_blob_name(const struct nc_gateway_settings *settings,
					       const struct nc_oci_digest *digest,
					       const char *suffix)
{
	struct nc_blob_name name;

	snprintf(name.text, sizeof(name.text), "%.40s" NC_BLOB_FOLDER "%s%.8s", settings->prefix,
		 nc_oci_digest_hex(digest), suffix);
	return name;
}

static inline struct nc_blob_name nc_blob_stream_name(const struct nc_gateway_settings *settings,
						      const struct nc_oci_digest *digest,
						      unsigned int stream)
{
	return nc_blob_name(settings, digest, (char[]){ '/', '1' + stream, '\0' });
}

#endif
