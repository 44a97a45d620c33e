#include "transport/recv/arrival.h"

#include <errno.h>

static void call_back(struct nc_job *job)
{
	struct nc_arrival_job *arrival = container_of(job, struct nc_arrival_job, job);
	const struct nearcast_options *options = arrival->options;
	const char *failure = options->on_arrival(options->context, &arrival->result);

	arrival->succeeded = !failure;
	if (failure)
		nc_fail(&arrival->error, ECANCELED, "%s", failure);
}

static void on_returned(struct nc_job *job)
{
	container_of(job, struct nc_arrival_job, job)->returned = true;
}

int nc_arrival_begin(struct nc_arrival_job *arrival, struct nc_call *call)
{
	int err;

	arrival->options = &call->options;
	arrival->result = call->result;
	/* That stands if the job is ended before a thread has taken it up. */
	nc_fail(&arrival->error, ECANCELED, NC_CANCELLED_TEXT);
	nc_pool_add_queue(&arrival->pool, &arrival->queue);
	err = nc_pool_open(&arrival->pool, NULL, &call->error);
	if (!err)
		nc_pool_submit_serial(&arrival->queue, &arrival->job, call_back, on_returned);
	return err;
}

bool nc_arrival_has_returned(struct nc_arrival_job *arrival)
{
	nc_pool_collect(&arrival->pool);
	return arrival->returned;
}

int nc_arrival_end(struct nc_arrival_job *arrival, struct nc_call *call)
{
	nc_pool_close(&arrival->pool);
	if (arrival->succeeded)
		return 0;
	call->error = arrival->error;
	call->result.reason = NEARCAST_ARRIVAL_FAILED;
	return -ECANCELED;
}
