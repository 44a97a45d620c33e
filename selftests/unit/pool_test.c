#include "unit/trees.h"

#include <poll.h>
#include <semaphore.h>
#include <unistd.h>

#define JOBS 2000

static struct nc_pool pool;
static struct nc_job_queue queue, other_queue;
static struct nc_job jobs[JOBS];
static size_t reads, commits, dones;
static bool read_in_order, committed_in_order, worked[JOBS];
static sem_t later_has_worked;

static void start(void)
{
	struct nc_error error;

	pool = (struct nc_pool){};
	reads = commits = dones = 0;
	read_in_order = committed_in_order = true;
	memset(worked, 0, sizeof(worked));
	sem_init(&later_has_worked, 0, 0);
	nc_pool_add_queue(&pool, &queue);
	nc_pool_add_queue(&pool, &other_queue);
	REQUIRE(nc_pool_open(&pool, NULL, &error) == 0);
}

static void read_stage(struct nc_job *job)
{
	read_in_order &= job == &jobs[reads++];
}

/* Each even job waits for the next, so the two must be at work together, and end out of order. */
static void work_stage(struct nc_job *job)
{
	if ((job - jobs) % 2)
		sem_post(&later_has_worked);
	else
		sem_wait(&later_has_worked);
	worked[job - jobs] = true;
}

static void commit_stage(struct nc_job *job)
{
	committed_in_order &= job == &jobs[commits++] && worked[job - jobs];
}

static void done(struct nc_job *job)
{
	CU_ASSERT(job == &jobs[dones++]);
}

TEST(work_runs_side_by_side_and_all_else_in_order)
{
	start();
	for (size_t i = 0; i < JOBS; i++)
		nc_pool_submit(
			&queue, &jobs[i],
			(struct nc_job_stages){ read_stage, work_stage, commit_stage, done });
	while (dones < JOBS) {
		poll(&(struct pollfd){ pool.event_fd, POLLIN, 0 }, 1, -1);
		nc_pool_collect(&pool);
	}
	CU_ASSERT(poll(&(struct pollfd){ pool.event_fd, POLLIN, 0 }, 1, 0) == 0);
	nc_pool_close(&pool);
	CU_ASSERT(read_in_order && committed_in_order && commits == JOBS);
}

static void block_for_ever(struct nc_job *job UNUSED)
{
	sem_post(&later_has_worked);
	nc_thread_blocking(pause());
}

TEST(a_blocked_job_holds_up_only_its_queue_and_is_interrupted)
{
	start();
	nc_pool_submit_serial(&queue, &jobs[1], block_for_ever, done);
	nc_pool_submit_serial(&queue, &jobs[2], commit_stage, done);
	sem_wait(&later_has_worked);
	nc_pool_submit_serial(&other_queue, &jobs[0], read_stage, tree_job_done);
	tree_await(&pool);
	nc_pool_close(&pool);
	nc_pool_collect(&pool);
	nc_pool_close(&pool);
	CU_ASSERT(reads == 1 && !commits && !dones);
}
