#include "content/scheduler.h"

#include <errno.h>

#define TEND_NS (100 * NC_MS)

static void run_puller(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_scheduler *scheduler = context;
	uint64_t now_ns = nc_now_ns(), due_ns;

	scheduler->woken = false;
	due_ns = nc_puller_run(&scheduler->puller, now_ns);
	if (due_ns != NC_NEVER)
		nc_timer_set(scheduler->pulling, MAX(due_ns, now_ns) - now_ns);
}

/* The clock runs only while something is under way, so that an idle node sleeps. */
static void tick(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_scheduler *scheduler = context;

	/* Whatever has woken the scheduler in this turn of the loop counts on the clock to go on.
	 */
	if (scheduler->tend(scheduler, nc_now_ns()) || scheduler->woken)
		nc_timer_set(scheduler->tending, TEND_NS);
}

void nc_scheduler_wake(struct nc_scheduler *scheduler)
{
	if (scheduler->woken)
		return;
	scheduler->woken = true;
	event_active(scheduler->pulling, 0, 0);
	if (!evtimer_pending(scheduler->tending, NULL))
		nc_timer_set(scheduler->tending, TEND_NS);
}

static void flush_hasher(int fd UNUSED, short what UNUSED, void *hasher)
{
	nc_hasher_flush(hasher);
}

void nc_scheduler_check(struct nc_scheduler *scheduler, struct nc_block_check *check,
			uint64_t patience_ns)
{
	uint64_t now_ns = nc_now_ns(), due_ns;

	nc_block_check_begin(check, &scheduler->hasher, patience_ns);
	due_ns = nc_hasher_due_ns(&scheduler->hasher);
	if (due_ns != NC_NEVER)
		nc_timer_set(scheduler->hashing, MAX(due_ns, now_ns) - now_ns);
}

static void collect(int fd UNUSED, short what UNUSED, void *pool)
{
	nc_pool_collect(pool);
}

int nc_scheduler_open(struct nc_scheduler *scheduler, struct nc_error *error)
{
	struct nc_content_host *host = scheduler->host;
	struct nc_pool *pool = &scheduler->pool;
	int err;

	nc_puller_init(&scheduler->puller, nc_control_send, host->control,
		       host->control->buffer_bytes);
	/* A free thread looks first at the queue that was added last. */
	nc_pool_add_queue(pool, &scheduler->block_jobs);
	nc_pool_add_queue(pool, &scheduler->record_jobs);
	nc_pool_add_queue(pool, &scheduler->lane_jobs);
	nc_pool_add_queue(pool, &scheduler->hash_jobs);
	nc_pool_add_queue(pool, &scheduler->copy_jobs);
	scheduler->hasher.queue = &scheduler->lane_jobs;
	err = nc_pool_open(pool, host->ops->on_thread_start, error);
	if (err)
		return err;
	scheduler->collecting = nc_watch(host->events, pool->event_fd, collect, pool);
	scheduler->pulling = evtimer_new(host->events, run_puller, scheduler);
	scheduler->tending = evtimer_new(host->events, tick, scheduler);
	scheduler->hashing = evtimer_new(host->events, flush_hasher, &scheduler->hasher);
	if (!scheduler->hashing || !scheduler->pulling || !scheduler->tending ||
	    !scheduler->collecting)
		return nc_fail(error, ENOMEM, "no memory for the event loop");
	return 0;
}

void nc_scheduler_stop(struct nc_scheduler *scheduler)
{
	nc_event_free(scheduler->collecting);
	nc_event_free(scheduler->hashing);
	nc_pool_close(&scheduler->pool);
	nc_hasher_free(&scheduler->hasher);
}

void nc_scheduler_close(struct nc_scheduler *scheduler)
{
	nc_puller_free(&scheduler->puller);
	nc_event_free(scheduler->pulling);
	nc_event_free(scheduler->tending);
}
