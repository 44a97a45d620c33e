#include "plan/sim/workload.h"

#include <math.h>

#include "plan/memory.h"

static void make_catalogue(struct nc_workload *workload)
{
	const struct nc_sim_settings *settings = workload->settings;
	double *weights;

	workload->content_count = settings->contents;
	NC_NEW(workload->contents, settings->contents);
	NC_NEW(weights, settings->contents);
	for (uint32_t c = 0; c < settings->contents; c++) {
		workload->contents[c].bytes = settings->block_bytes;
		weights[c] = pow(c + 1, -settings->alpha);
	}
	nc_dice_init(&workload->popularity, weights, settings->contents);
	free(weights);
}

int nc_workload_init(struct nc_workload *workload, const struct nc_topology *topology,
		     const struct nc_sim_settings *settings, const char *trace_path,
		     struct nc_error *error)
{
	double *weights;

	*workload = (struct nc_workload){ .topology = topology, .settings = settings };
	NC_NEW(weights, topology->member_count);
	for (uint32_t m = 0; m < topology->member_count; m++)
		weights[m] = topology->members[m].users;
	nc_dice_init(&workload->users, weights, topology->member_count);
	for (uint32_t m = 0; m < topology->member_count; m++)
		weights[m] = topology->members[m].content;
	nc_dice_init(&workload->sources, weights, topology->member_count);
	free(weights);
	if (trace_path)
		return nc_trace_read(workload, trace_path, error);
	make_catalogue(workload);
	return 0;
}

void nc_workload_free(struct nc_workload *workload)
{
	free(workload->contents);
	free(workload->trace);
	free(workload->popularity.faces);
	free(workload->users.faces);
	free(workload->sources.faces);
}

void nc_workload_start(struct nc_workload *workload, uint64_t seed)
{
	struct nc_random random = nc_random_start(seed, NC_STREAM_SOURCES);

	for (uint32_t c = 0; c < workload->content_count; c++) {
		if (!workload->contents[c].source_given)
			workload->contents[c].source = nc_dice_roll(&workload->sources, &random);
	}
	workload->issued = workload->clock_ns = 0;
	workload->picks = nc_random_start(seed, NC_STREAM_REQUESTS);
	workload->times = nc_random_start(seed, NC_STREAM_TIMES);
}

struct nc_sim_request nc_workload_next(struct nc_workload *workload)
{
	const struct nc_sim_settings *settings = workload->settings;
	struct nc_sim_request request = { NC_WHEN_IDLE, NC_NONE, 0 };

	if (workload->issued == settings->warmup + settings->requests)
		return (struct nc_sim_request){ .time_ns = NC_NEVER };
	if (workload->trace)
		request = workload->trace[workload->issued];
	else
		request.content = nc_dice_roll(&workload->popularity, &workload->picks);
	if (request.user == NC_NONE)
		request.user = nc_dice_roll(&workload->users, &workload->picks);
	if (settings->requests_per_s > 0) {
		double gap_s =
			-log(1 - nc_random_draw(&workload->times)) / settings->requests_per_s;

		workload->clock_ns += (uint64_t)(gap_s * NC_SEC);
		request.time_ns = workload->clock_ns;
	}
	workload->issued++;
	return request;
}
