/*
 * Images' manifests and tags. They come from the registry alone, never from another host, and are
 * remembered in memory.
 */
#ifndef NC_GATEWAY_MANIFESTS_H
#define NC_GATEWAY_MANIFESTS_H

#include <sys/queue.h>

#include "gateway/upstream.h"

struct nc_oci_manifest {
	TAILQ_ENTRY(nc_oci_manifest) link;
	unsigned int holders;
	struct nc_oci_digest digest;
	char type[128];
	size_t bytes;
	char data[];
};

/* Finds the one that @target names, and holds it. Fails with minus an HTTP status. */
int nc_oci_manifest_get(struct nc_oci_manifest **manifest, const struct nc_repository *repository,
			const struct nc_target *target, struct nc_error *error);

void nc_oci_manifest_release(struct nc_oci_manifest *manifest);

#endif
