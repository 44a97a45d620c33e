/* What the pool does for an entry of the block cache: load, make, verify, decompress and save it.
 */
#ifndef NC_CONTENT_BLOCK_JOBS_H
#define NC_CONTENT_BLOCK_JOBS_H

#include "content/block_cache.h"

/* Starts loading an empty entry, if the store has its block. */
bool nc_block_entry_load(struct nc_block_entry *block);

/* Has @filler make an empty entry's block in the `read` stage of @queue, and then verifies it. */
void nc_block_entry_make(struct nc_block_entry *block, struct nc_filler *filler,
			 struct nc_job_queue *queue);

/* Verifies the data, which has all arrived. The entry is then ready, or its filler is told. */
void nc_block_entry_check(struct nc_block_entry *block);

/* Writes a ready block to the store, if it is to be kept or is pinned there and missing. */
void nc_block_entry_save(struct nc_block_entry *block);

/* Wakes @waiter when the entry is ready and meets its need, which may be at once, or has failed. */
void nc_block_entry_wait(struct nc_block_entry *block, struct nc_waiter *waiter);

/* Has the next load verify the block. A segment, which cannot be verified, is dropped instead. */
void nc_block_entry_doubt(struct nc_block_entry *block);

/* Verifies a block's file now. A pinned block that is bad or missing is fetched again. */
void nc_block_cache_recheck(struct nc_block_cache *cache, const struct nc_block_ref *ref);

#endif
