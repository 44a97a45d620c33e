/*
 * Fills a blob, on a thread of its own. It comes from the fleet if another gateway has it or is
 * fetching it. Otherwise it comes from the registry, and this gateway passes it on and publishes
 * it.
 */
#ifndef NC_GATEWAY_BLOB_FETCH_H
#define NC_GATEWAY_BLOB_FETCH_H

#include "gateway/spool.h"

/* Only while the registry is down is the fleet asked. Fails with minus an HTTP status. */
int nc_blob_measure(uint64_t *size, const struct nc_repository *repository,
		    const struct nc_oci_digest *digest, struct nc_error *error);

/* Returns the blob held, and being filled if it is not whole; or NULL if there are too many. */
struct nc_blob *nc_blob_fetch(const struct nc_repository *repository,
			      const struct nc_oci_digest *digest, uint64_t size);

#endif
