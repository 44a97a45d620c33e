/*
 * A node between an asker and a holder. It passes the OPEN on and the OPENED back. The block's
 * packets are then routed through it like any others. If the node is to keep the block, XDP also
 * gives the daemon a copy of each.
 */
#ifndef NC_CONTENT_ON_PATH_H
#define NC_CONTENT_ON_PATH_H

#include "content/asker.h"
#include "transport/pull/mtu_cache.h"
#include "content/placement.h"

struct nc_on_path {
	struct nc_content_host *host;
	struct nc_block_cache *cache;
	struct nc_placer *placer;
	struct nc_mtu_cache *mtus;

	LIST_HEAD(, nc_transit) transits;
	unsigned int count;
};

void nc_on_path_begin(struct nc_on_path *on_path, struct nc_block_entry *block,
		      const struct nc_asker *asker);

/* Returns whether the OPEN repeats one that is being passed on. */
bool nc_on_path_take_repeat(struct nc_on_path *on_path, const struct nc_asker *asker);

/* See nc_content_on_tapped(). */
void nc_on_path_take_packet(struct nc_on_path *on_path, const struct nc_hdr *hdr,
			    const uint8_t *payload, size_t bytes);

/* Returns whether any requests are still being passed on. */
bool nc_on_path_tend(struct nc_on_path *on_path, uint64_t now_ns);

/* Before the block cache is closed. */
void nc_on_path_close(struct nc_on_path *on_path);

#endif
