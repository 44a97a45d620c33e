/* Fills an empty block on the stage from the network. If it cannot, the block fails. */
#ifndef NC_CONTENT_FETCH_H
#define NC_CONTENT_FETCH_H

#include "content/block_cache.h"

/*
 * The edge node's part: finds the block's holders, selects one, and selects again if that fails.
 * @origin, if it is not zero, is the last resort. @flags go in the OPEN.
 */
void nc_fetch_seek(struct nc_staged *block, const struct nc_address *origin, uint8_t flags);

/* From this server and no other, for a publication or a migration. */
void nc_fetch_from(struct nc_staged *block, const struct nc_peer *server, uint64_t patience_ns);

/* The block, which had to wait for one, has a buffer. */
void nc_fetch_on_buffer(struct nc_fetch *fetch);

/* What came did not verify. */
void nc_fetch_on_corrupt(struct nc_fetch *fetch);

/* For the stage alone. Takes NULL. */
void nc_fetch_free(struct nc_fetch *fetch);

#endif
