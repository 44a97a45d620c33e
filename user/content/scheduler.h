/* What runs named content's work: the pool and its queues, the puller, and a clock for timeouts. */
#ifndef NC_CONTENT_SCHEDULER_H
#define NC_CONTENT_SCHEDULER_H

#include "content/host.h"
#include "transport/pull/block_check.h"
#include "transport/pull/pull.h"

struct nc_scheduler {
	struct nc_content_host *host;
	/* Called by the clock. Returns whether anything is still under way. */
	bool (*tend)(struct nc_scheduler *scheduler, uint64_t now_ns);

	struct nc_puller puller;
	struct nc_pool pool;

	/*
	 * The queues are apart so that a slow disk delays no fetch, and a sync no read. Disk calls
	 * run in the `read` stage, so each finds what the earlier ones of its queue have left.
	 */
	struct nc_job_queue block_jobs;	 /* read, write and delete blocks' files */
	struct nc_job_queue record_jobs; /* write, sync and delete names' files */
	struct nc_job_queue hash_jobs;	 /* verify what came from the network */
	struct nc_job_queue copy_jobs;	 /* copy out of the chunk cache, before XDP reuses it */
	struct nc_job_queue lane_jobs;	 /* the hasher's */
	struct nc_hasher hasher;
	struct event *pulling, *tending, *collecting, *hashing;
	bool woken; /* and the puller has yet to run */
};

/* The first two fields are set. */
int nc_scheduler_open(struct nc_scheduler *scheduler, struct nc_error *error);

/* Ends the pool's threads, so that the owners of unfinished jobs can free them. */
void nc_scheduler_stop(struct nc_scheduler *scheduler);

/* After every pull has ended. */
void nc_scheduler_close(struct nc_scheduler *scheduler);

/* Runs the puller at the end of this turn of the loop, and starts the clock. */
void nc_scheduler_wake(struct nc_scheduler *scheduler);

/* As nc_block_check_begin(), with the scheduler's hasher and its timer. */
void nc_scheduler_check(struct nc_scheduler *scheduler, struct nc_block_check *check,
			uint64_t patience_ns);

/* For a job that is one disk call. With a NULL @run, it only waits for the queue's earlier jobs. */
static inline void nc_submit_disk_job(struct nc_job_queue *queue, struct nc_job *job,
				      nc_job_fn *run, nc_job_fn *done)
{
	nc_pool_submit(queue, job, (struct nc_job_stages){ .read = run, .done = done });
}

#endif
