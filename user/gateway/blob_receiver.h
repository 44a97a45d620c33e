/*
 * Gets a blob from the fleet: from its publication, or as a stream from the gateway that has its
 * lock. Nothing that they say is believed, so they have only a limited time to deliver.
 */
#ifndef NC_GATEWAY_BLOB_RECEIVER_H
#define NC_GATEWAY_BLOB_RECEIVER_H

#include "gateway/blob_lock.h"

/*
 * Returns when the blob is no longer filling; or when @lock is held; or with the reason in @error
 * when the fleet is of no help. What the blob has by then stays in it.
 */
void nc_blob_receive(struct nc_blob *blob, struct nc_blob_lock *lock, struct nc_error *error);

#endif
