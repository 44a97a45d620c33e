/* A thread that keeps a blob's lock, and streams the blob to other gateways while it arrives. */
#ifndef NC_GATEWAY_BLOB_SENDER_H
#define NC_GATEWAY_BLOB_SENDER_H

#include "gateway/blob_lock.h"

/* Takes the @lock, which is held, over until the end. Returns NULL without memory or a thread. */
struct nc_blob_sender *nc_blob_sender_start(struct nc_blob *blob, struct nc_blob_lock *lock);

/*
 * Releases the lock, lets the streams that are under way end, and frees @sender, which may be NULL.
 * If the blob is not @published, others first get a moment more to join.
 */
void nc_blob_sender_end(struct nc_blob_sender *sender, bool published);

#endif
