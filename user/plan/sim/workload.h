/* Who asks for what, and when: a Zipf workload, or a trace. */
#ifndef NC_PLAN_SIM_WORKLOAD_H
#define NC_PLAN_SIM_WORKLOAD_H

#include "plan/sim/random.h"
#include "plan/sim/settings.h"
#include "plan/topology.h"

#define NC_WHEN_IDLE (NC_NEVER - 1) /* a request's time: as soon as the one before has ended */

struct nc_sim_content {
	uint64_t bytes;
	uint32_t source;
	bool source_given; /* by the trace; the others are drawn anew for each run */
};

struct nc_sim_request {
	uint64_t time_ns;
	uint32_t user; /* in a trace, NC_NONE for any */
	uint32_t content;
};

struct nc_workload {
	const struct nc_topology *topology;
	const struct nc_sim_settings *settings;
	struct nc_sim_content *contents;
	uint32_t content_count;
	struct nc_sim_request *trace; /* or NULL */
	size_t trace_count;
	struct nc_dice popularity, users, sources;

	/* The current run's. */
	uint64_t issued, clock_ns;
	struct nc_random picks, times;
};

/* @trace_path is NULL for Zipf. Free the workload after a failure too. */
int nc_workload_init(struct nc_workload *workload, const struct nc_topology *topology,
		     const struct nc_sim_settings *settings, const char *trace_path,
		     struct nc_error *error);
void nc_workload_free(struct nc_workload *workload);

void nc_workload_start(struct nc_workload *workload, uint64_t seed);

/* Past the warm-up and the measured requests, the time is NC_NEVER. */
struct nc_sim_request nc_workload_next(struct nc_workload *workload);

int nc_trace_read(struct nc_workload *workload, const char *path, struct nc_error *error);

/* Writes the requests of the run with @seed, the warm-up too. */
int nc_trace_write(struct nc_workload *workload, uint64_t seed, const char *path,
		   struct nc_error *error);

#endif
