#include "util/pool.h"

#include <errno.h>
#include <sched.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define LEAST_THREADS 2

static bool can_read(const struct nc_job_queue *queue)
{
	return queue->to_read && !queue->reading;
}

static bool can_work(const struct nc_job_queue *queue)
{
	return queue->to_work && queue->to_work != queue->to_read;
}

static bool can_commit(const struct nc_job_queue *queue)
{
	return queue->to_commit && queue->to_commit->worked && !queue->committing;
}

static struct nc_job_queue *find_queue(struct nc_pool *pool,
				       bool (*is_ready)(const struct nc_job_queue *queue))
{
	struct nc_job_queue *queue;

	SLIST_FOREACH(queue, &pool->queues, link) {
		if (is_ready(queue))
			return queue;
	}
	return NULL;
}

/* Wakes a thread if there is work that none has begun. */
static void unlock_and_share(struct nc_pool *pool)
{
	bool more = find_queue(pool, can_commit) || find_queue(pool, can_work) ||
		    find_queue(pool, can_read);

	pthread_mutex_unlock(&pool->lock);
	if (more)
		pthread_cond_signal(&pool->wake);
}

static void run_stage(struct nc_pool *pool, nc_job_fn *stage, struct nc_job *job)
{
	if (!stage)
		return;
	unlock_and_share(pool);
	stage(job);
	pthread_mutex_lock(&pool->lock);
}

static void commit_next(struct nc_pool *pool, struct nc_job_queue *queue)
{
	struct nc_job *job = queue->to_commit;

	queue->committing = true;
	run_stage(pool, job->stages.commit, job);
	queue->committing = false;
	queue->to_commit = STAILQ_NEXT(job, link);
	if (!pool->notified)
		eventfd_write(pool->event_fd, 1);
	pool->notified = true;
}

static void work_next(struct nc_pool *pool, struct nc_job_queue *queue)
{
	struct nc_job *job = queue->to_work;

	queue->to_work = STAILQ_NEXT(job, link);
	run_stage(pool, job->stages.work, job);
	job->worked = true;
}

static void read_next(struct nc_pool *pool, struct nc_job_queue *queue)
{
	struct nc_job *job = queue->to_read;

	queue->reading = true;
	run_stage(pool, job->stages.read, job);
	queue->reading = false;
	queue->to_read = STAILQ_NEXT(job, link);
}

/* Later stages go first, so that a thread tends to keep the job whose data is in its cache. */
static void *run_thread(void *context)
{
	struct nc_pool *pool = context;
	struct nc_job_queue *queue;

	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL);
	if (pool->on_start)
		pool->on_start();
	pthread_mutex_lock(&pool->lock);
	while (!pool->stopping) {
		if ((queue = find_queue(pool, can_commit)))
			commit_next(pool, queue);
		else if ((queue = find_queue(pool, can_work)))
			work_next(pool, queue);
		else if ((queue = find_queue(pool, can_read)))
			read_next(pool, queue);
		else
			pthread_cond_wait(&pool->wake, &pool->lock);
	}
	pthread_mutex_unlock(&pool->lock);
	return NULL;
}

void nc_pool_add_queue(struct nc_pool *pool, struct nc_job_queue *queue)
{
	*queue = (struct nc_job_queue){ .pool = pool };
	STAILQ_INIT(&queue->jobs);
	SLIST_INSERT_HEAD(&pool->queues, queue, link);
}

int nc_pool_open(struct nc_pool *pool, void (*on_start)(void), struct nc_error *error)
{
	unsigned int least = pool->single_thread ? 1 : LEAST_THREADS, wanted = least;
	cpu_set_t cpus;

	if (!pool->single_thread && !sched_getaffinity(0, sizeof(cpus), &cpus))
		wanted = CLAMP(CPU_COUNT(&cpus), LEAST_THREADS, NC_POOL_MOST_THREADS);
	pool->on_start = on_start;
	pool->event_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	if (pool->event_fd < 0)
		return nc_fail_errno(error, "cannot make an eventfd");
	pthread_mutex_init(&pool->lock, NULL);
	pthread_cond_init(&pool->wake, NULL);
	while (pool->thread_count < wanted &&
	       nc_thread_start(&pool->threads[pool->thread_count], run_thread, pool))
		pool->thread_count++;
	if (pool->thread_count >= least)
		return 0;
	if (!pool->thread_count)
		close(pool->event_fd);
	nc_pool_close(pool);
	return nc_fail(error, EAGAIN, "cannot start a thread");
}

void nc_pool_close(struct nc_pool *pool)
{
	if (!pool->thread_count)
		return;
	pthread_mutex_lock(&pool->lock);
	pool->stopping = true;
	pthread_cond_broadcast(&pool->wake);
	pthread_mutex_unlock(&pool->lock);
	for (unsigned int i = 0; i < pool->thread_count; i++)
		pthread_cancel(pool->threads[i]);
	while (pool->thread_count)
		pthread_join(pool->threads[--pool->thread_count], NULL);
	close(pool->event_fd);
	pool->event_fd = -1;
}

void nc_pool_submit(struct nc_job_queue *queue, struct nc_job *job, struct nc_job_stages stages)
{
	struct nc_pool *pool = queue->pool;

	*job = (struct nc_job){ .stages = stages };
	pthread_mutex_lock(&pool->lock);
	STAILQ_INSERT_TAIL(&queue->jobs, job, link);
	queue->to_read = queue->to_read ?: job;
	queue->to_work = queue->to_work ?: job;
	queue->to_commit = queue->to_commit ?: job;
	unlock_and_share(pool);
}

static bool has_finished(const struct nc_job_queue *queue)
{
	return STAILQ_FIRST(&queue->jobs) != queue->to_commit;
}

static struct nc_job *take_finished(struct nc_pool *pool)
{
	struct nc_job_queue *queue;
	struct nc_job *job = NULL;
	eventfd_t events;

	pthread_mutex_lock(&pool->lock);
	queue = find_queue(pool, has_finished);
	if (queue) {
		job = STAILQ_FIRST(&queue->jobs);
		STAILQ_REMOVE_HEAD(&queue->jobs, link);
	} else if (pool->notified) {
		eventfd_read(pool->event_fd, &events);
		pool->notified = false;
	}
	pthread_mutex_unlock(&pool->lock);
	return job;
}

void nc_pool_collect(struct nc_pool *pool)
{
	for (struct nc_job *job; pool->thread_count && (job = take_finished(pool));)
		job->stages.done(job);
}
