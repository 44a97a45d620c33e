/*
 * Blocks that have arrived wait here for a moment, because SHA-256 is cheaper for several together.
 * They then go to the pool, where they are hashed before their own stages run.
 */
#ifndef NC_TRANSPORT_PULL_HASH_BATCH_H
#define NC_TRANSPORT_PULL_HASH_BATCH_H

#include "format/record.h"
#include "util/pool.h"

/* Its owner embeds it, and sets `record` and `ref`. */
struct nc_hash_job {
	struct nc_job job;
	struct nc_record record;
	struct nc_block_ref ref;

	/* If this is false in the `work` stage, the record may just not have been hashed. */
	bool verified;
};

/* Starts as zeros but for `queue`. */
struct nc_hash_batch {
	struct nc_job_queue *queue;
	struct nc_hash_job *jobs[NC_POOL_BATCH];
	unsigned int count;
	uint64_t due_ns; /* while it has any: when the owner is to submit them */
};

/* Submits the job, with the others, unless it is worth keeping until @due_ns at the latest. */
void nc_hash_batch_add(struct nc_hash_batch *batch, struct nc_hash_job *job, nc_job_fn *work,
		       nc_job_fn *done, uint64_t due_ns);

void nc_hash_batch_submit(struct nc_hash_batch *batch);

#endif
