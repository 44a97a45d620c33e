/* The node's replica store: it keeps the index, the folder and the resolvers in step. */
#ifndef NC_CONTENT_STORE_H
#define NC_CONTENT_STORE_H

#include "content/replicas.h"
#include "content/scheduler.h"

struct nc_store {
	struct nc_content_host *host;
	struct nc_scheduler *scheduler;
	/* Hears of a replica that is being evicted, while its file can still be read. */
	void (*on_eviction)(struct nc_store *store, const struct nc_replica *replica);

	struct nc_disk disk; /* not open if the budget is 0 */
	struct nc_replicas replicas;
	struct nc_meter replacements; /* RMBCC's load */
	uint64_t paused_until_ns;     /* nothing is cached for a time after a failed write */
	int last_errno;
	LIST_HEAD(, nc_deletion) deletions;
};

/* The first three fields are set. */
int nc_store_open(struct nc_store *store, struct nc_error *error);
void nc_store_close(struct nc_store *store);

/* Returns NULL unless the store can serve the block. */
struct nc_replica *nc_store_find(struct nc_store *store, const struct nc_block_id *id);

/* Evicts what is beyond the budget. */
void nc_store_fit(struct nc_store *store);

/*
 * Returns the replica that a block is to be written as, which then counts as present; or
 * NULL. A missing pinned block is always taken, and any other only with a @rit to cache it under.
 */
struct nc_replica *nc_store_take(struct nc_store *store, const struct nc_block_file *file,
				 const struct nc_rit_entry *rit);

/* After that write, which failed if @err is an errno. */
void nc_store_on_written(struct nc_store *store, const struct nc_block_id *id, int err);

/* Deletes a replica that is bad or of no more use. A pinned one is then missing. */
void nc_store_drop(struct nc_store *store, const struct nc_block_id *id);

/*
 * Pins a block, present or not, and evicts nothing. Unless @forced, -ENOSPC if it cannot fit. A
 * missing one counts with its plain size.
 */
int nc_store_pin(struct nc_store *store, const struct nc_block_ref *ref, bool forced);
void nc_store_unpin(struct nc_store *store, const struct nc_block_id *id);

#endif
