/*
 * Threads for disk work and hashing, so that packets never wait for either.
 *
 * A job belongs to a queue, and has up to three stages that run on the pool. `read` and `commit`
 * each run for one job of the queue at a time, in the order of submission, so they may use the
 * queue's state. `work` runs for many jobs at once, so it may use only the job's own. A job's
 * `read` may overlap with an earlier job's `commit`. Jobs come back to their owner in the same
 * order.
 */
#ifndef NC_UTIL_POOL_H
#define NC_UTIL_POOL_H

#include <sys/queue.h>

#include "util/error.h"
#include "util/thread.h"

#define NC_POOL_MOST_THREADS 4

struct nc_job;

typedef void nc_job_fn(struct nc_job *job);

/* Any but `done` may be NULL. */
struct nc_job_stages {
	nc_job_fn *read, *work, *commit;
	nc_job_fn *done; /* in nc_pool_collect(); it may free the job or submit it again */
};

/* Its owner embeds it, and keeps it alive until `done` is called or the pool is closed. */
struct nc_job {
	STAILQ_ENTRY(nc_job) link;
	struct nc_job_stages stages;
	bool worked;
};

/* Each cursor is the first job that has yet to begin that stage, or NULL. */
struct nc_job_queue {
	struct nc_pool *pool;
	SLIST_ENTRY(nc_job_queue) link;
	STAILQ_HEAD(, nc_job) jobs;
	struct nc_job *to_read, *to_work, *to_commit;
	bool reading, committing; /* a thread is at `to_read`; at `to_commit` */
};

/* Starts as zeros. */
struct nc_pool {
	int event_fd; /* readable when there is a job to collect */
	pthread_mutex_t lock;
	pthread_cond_t wake;
	SLIST_HEAD(, nc_job_queue) queues;
	pthread_t threads[NC_POOL_MOST_THREADS];
	unsigned int thread_count;
	void (*on_start)(void);
	bool single_thread; /* the owner may set it before opening */
	bool notified, stopping;
};

/* Before the pool is opened. A job that may block holds a thread, and there are two or more. */
void nc_pool_add_queue(struct nc_pool *pool, struct nc_job_queue *queue);

/* Each thread first calls @on_start, unless it is NULL. */
int nc_pool_open(struct nc_pool *pool, void (*on_start)(void), struct nc_error *error);

/*
 * Waits for the stages that are running, but interrupts nc_thread_blocking(). No other stage runs,
 * and no job comes back. Safe on a zeroed one, and twice.
 */
void nc_pool_close(struct nc_pool *pool);

void nc_pool_submit(struct nc_job_queue *queue, struct nc_job *job, struct nc_job_stages stages);

/* For a job that has only a `commit`. */
static inline void nc_pool_submit_serial(struct nc_job_queue *queue, struct nc_job *job,
					 nc_job_fn *commit, nc_job_fn *done)
{
	nc_pool_submit(queue, job, (struct nc_job_stages){ .commit = commit, .done = done });
}

/* Calls `done` for each job that has finished, and clears `event_fd`. */
void nc_pool_collect(struct nc_pool *pool);

#endif
