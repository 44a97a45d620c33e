/*
 * Keeps what a pushed transfer carries past this node, by copying each segment out of the chunk
 * cache once all its packets are there.
 *
 * A segment of format 2 holds one block under its hash, which becomes an ordinary replica. Most
 * are never asked for, so one is verified only when it is first read. One of format 1 cannot be
 * verified here, so it is kept whole, under an ID made of its place, and only for as long as its
 * transfer runs.
 */
#ifndef NC_CONTENT_PUSHED_BLOCKS_H
#define NC_CONTENT_PUSHED_BLOCKS_H

#include "content/block_jobs.h"

struct nc_pushed_blocks {
	struct nc_content_host *host;
	struct nc_block_cache *cache;

	LIST_HEAD(, nc_followed_group) groups;
	void *index; /* of the groups, by number */
	struct event *timer;
	uint32_t next_slot; /* of the chunk cache, to look at */
	/* For each slot: the last chunk there whose segment has been dealt with. */
	struct nc_chunk_key *settled;
	struct nc_sealer sealer; /* only the `read` stage of the copy queue uses it */
};

/* The first two fields are set. */
int nc_pushed_blocks_open(struct nc_pushed_blocks *pushed, struct nc_error *error);
void nc_pushed_blocks_close(struct nc_pushed_blocks *pushed);

/* See nc_content_follow_group(). */
void nc_pushed_blocks_follow(struct nc_pushed_blocks *pushed, uint32_t number, uint32_t depth);

/* Starts at once to copy whatever is whole in the chunk cache, without waiting for the timer. */
void nc_pushed_blocks_catch_up(struct nc_pushed_blocks *pushed);

#endif
