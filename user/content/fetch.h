/* Fills an empty entry of the block cache from the network. If it cannot, the entry fails. */
#ifndef NC_CONTENT_FETCH_H
#define NC_CONTENT_FETCH_H

#include "content/block_jobs.h"
#include "transport/pull/mtu_cache.h"
#include "content/nst.h"
#include "content/placement.h"

/* How long another node may be silent before a request goes elsewhere. */
#define NC_NODE_PATIENCE_NS NC_SEC

/* What all fetches share. */
struct nc_fetcher {
	struct nc_content_host *host;
	struct nc_scheduler *scheduler;
	struct nc_nst *nst;
	struct nc_placer *placer;
	struct nc_mtu_cache *mtus;
};

/*
 * The edge node's part: finds the block's holders, selects one, and selects again if that fails.
 * @origin, if it is not zero, is the last resort. @flags go in the OPEN.
 */
void nc_fetch_seek(struct nc_fetcher *fetcher, struct nc_block_entry *block,
		   const struct nc_address *origin, uint8_t flags);

/* From this server and no other, for a publication or a migration. */
void nc_fetch_from(struct nc_fetcher *fetcher, struct nc_block_entry *block,
		   const struct nc_peer *server, uint64_t patience_ns);

#endif
