/*
 * Publishes verified blobs at this host's node. A publication is pinned, so the oldest blobs there
 * are withdrawn to keep all of them within a budget, and to make room when the store is full.
 */
#ifndef NC_GATEWAY_BLOB_STORE_H
#define NC_GATEWAY_BLOB_STORE_H

#include "gateway/spool.h"

/* Returns whether the blob is published now, and logs why if it is not. */
bool nc_blob_publish(const struct nc_blob *blob);

/* Call it after a publication. It may take a while, as it may list all names. */
void nc_blob_store_trim(const struct nc_gateway_settings *settings);

#endif
