/* A worker thread that runs jobs in the order that they were submitted, and hands them back. */
#ifndef NC_TRANSPORT_JOBS_H
#define NC_TRANSPORT_JOBS_H

#include <sys/queue.h>

#include "transport/worker.h"

/* Its owner embeds it, and keeps it alive until `done` is called. */
struct nc_job {
	STAILQ_ENTRY(nc_job) link;
	void (*run)(struct nc_job *job);  /* on the worker */
	void (*done)(struct nc_job *job); /* in nc_jobs_collect() */
};

struct nc_jobs {
	struct nc_worker worker; /* its event_fd is readable when jobs have finished */
	STAILQ_HEAD(, nc_job) waiting, finished;
};

int nc_jobs_open(struct nc_jobs *jobs, struct nc_error *error);

/* Jobs that have not begun never do. Safe on a zeroed one, and twice. */
void nc_jobs_close(struct nc_jobs *jobs);

void nc_jobs_submit(struct nc_jobs *jobs, struct nc_job *job, void (*run)(struct nc_job *job),
		    void (*done)(struct nc_job *job));
void nc_jobs_collect(struct nc_jobs *jobs);

#endif
