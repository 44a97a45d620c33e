#include "transport/jobs.h"

static void work(void *context)
{
	struct nc_jobs *jobs = context;
	struct nc_worker *worker = &jobs->worker;

	while (!worker->stopping) {
		struct nc_job *job = STAILQ_FIRST(&jobs->waiting);

		if (!job) {
			pthread_cond_wait(&worker->work, &worker->lock);
			continue;
		}
		STAILQ_REMOVE_HEAD(&jobs->waiting, link);
		pthread_mutex_unlock(&worker->lock);
		job->run(job);
		pthread_mutex_lock(&worker->lock);
		STAILQ_INSERT_TAIL(&jobs->finished, job, link);
		pthread_mutex_unlock(&worker->lock);
		nc_worker_notify(worker);
		pthread_mutex_lock(&worker->lock);
	}
}

int nc_jobs_open(struct nc_jobs *jobs, struct nc_error *error)
{
	STAILQ_INIT(&jobs->waiting);
	STAILQ_INIT(&jobs->finished);
	return nc_worker_start(&jobs->worker, work, jobs, error);
}

void nc_jobs_close(struct nc_jobs *jobs)
{
	nc_worker_stop(&jobs->worker);
}

void nc_jobs_submit(struct nc_jobs *jobs, struct nc_job *job, void (*run)(struct nc_job *job),
		    void (*done)(struct nc_job *job))
{
	job->run = run;
	job->done = done;
	pthread_mutex_lock(&jobs->worker.lock);
	STAILQ_INSERT_TAIL(&jobs->waiting, job, link);
	pthread_mutex_unlock(&jobs->worker.lock);
	pthread_cond_signal(&jobs->worker.work);
}

void nc_jobs_collect(struct nc_jobs *jobs)
{
	for (;;) {
		struct nc_job *job;

		pthread_mutex_lock(&jobs->worker.lock);
		job = STAILQ_FIRST(&jobs->finished);
		if (job)
			STAILQ_REMOVE_HEAD(&jobs->finished, link);
		pthread_mutex_unlock(&jobs->worker.lock);
		if (!job)
			return;
		job->done(job);
	}
}
