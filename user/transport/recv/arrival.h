/* Runs the caller's `on_arrival` on a thread, so that the receiver goes on reporting meanwhile. */
#ifndef NC_TRANSPORT_RECV_ARRIVAL_H
#define NC_TRANSPORT_RECV_ARRIVAL_H

#include "transport/call.h"
#include "util/pool.h"

/* Starts as zeros. */
struct nc_arrival_job {
	struct nc_pool pool; /* its eventfd is readable once the callback has returned */
	struct nc_job_queue queue;
	struct nc_job job;
	const struct nearcast_options *options;
	struct nearcast_result result; /* a copy, as the call's own counts go on changing */
	bool returned;

	/* The thread's, until it has returned. */
	bool succeeded;
	struct nc_error error;
};

int nc_arrival_begin(struct nc_arrival_job *arrival, struct nc_call *call);
bool nc_arrival_has_returned(struct nc_arrival_job *arrival);

/*
 * Waits for a callback that is running. Unless it has succeeded, this fails and gives the call's
 * result its reason.
 */
int nc_arrival_end(struct nc_arrival_job *arrival, struct nc_call *call);

#endif
