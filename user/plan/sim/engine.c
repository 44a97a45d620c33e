#include "plan/sim/sim.h"

#include <errno.h>
#include <string.h>

#define MAX_FLOWS     1000000
#define QUIET_PERIODS 2 /* after these, every load is 0 and a further period changes nothing */
#define QUIET_STEP_NS (60 * NC_SEC)

struct calendar {
	uint64_t period_end_ns;
	unsigned int quiet_periods;
	bool purged; /* since the last event */
};

struct nc_flow *nc_flow_new(struct nc_sim *sim, enum nc_errand errand, uint32_t content)
{
	struct nc_flow *flow;

	if (sim->spare_count) {
		flow = sim->spare_flows[--sim->spare_count];
	} else {
		NC_NEW(flow, 1)->number = sim->flow_count++;
		NC_GROW(sim->flows, sim->flow_room, sim->flow_count);
		NC_GROW(sim->spare_flows, sim->spare_room, sim->flow_count);
		sim->flows[flow->number] = flow;
	}
	memset(flow, 0, offsetof(struct nc_flow, number));
	flow->errand = errand;
	flow->measured = sim->measuring;
	flow->content = content;
	flow->keeper = flow->nst_slot = NC_NONE;
	flow->start_ns = sim->now_ns;
	flow->path.count = 0;
	return flow;
}

void nc_flow_schedule(struct nc_sim *sim, struct nc_flow *flow, enum nc_stage stage,
		      uint64_t after_ns)
{
	flow->stage = stage;
	nc_heap_push(&sim->events, sim->now_ns + after_ns, flow->number);
}

/*
 * A node holds a block from its first byte on. So requests that follow closely share one fetch from
 * upstream, as they do on real nodes.
 */
static void pass_node(struct nc_sim *sim, struct nc_flow *flow, uint32_t node)
{
	struct nc_station *station = &sim->stations[node];
	bool keep = nc_placement_response(&sim->settings->placement, &flow->trail,
					  &station->store->self, nc_random_draw(&sim->random));

	station->counts.passed += flow->measured;
	if (keep || node == flow->keeper)
		nc_store_put(sim, node, flow->content,
			     (struct nc_rit_entry){ .distance = flow->trail.passed });
}

/*
 * A block is a train of packets: its head goes on as soon as a link is free, and its tail can leave
 * neither before the link has sent it all nor before it has come in.
 */
static void cross_link(struct nc_sim *sim, struct nc_flow *flow)
{
	uint32_t arc = flow->path.arcs[flow->crossed++];
	uint64_t bytes = nc_sim_bytes(sim, flow->content);
	uint64_t send_ns = MIN(bytes * sim->network->ns_per_byte[arc / 2], NC_MAX_SIM_CLOCK_NS);
	uint64_t delay_ns = sim->topology->links[arc / 2].delay_ns;
	struct nc_wire *wire = &sim->wires[arc];
	uint64_t start_ns = MAX(sim->now_ns, wire->free_ns);

	wire->free_ns = MIN(start_ns + send_ns, 2 * NC_MAX_SIM_CLOCK_NS);
	wire->busy_ns.count += send_ns;
	wire->bytes += flow->measured ? bytes : 0;
	flow->tail_ns = MAX(flow->tail_ns, wire->free_ns) + delay_ns;
	flow->slowest_ns = MAX(flow->slowest_ns, send_ns);
	nc_flow_schedule(sim, flow, NC_CROSS_LINK, start_ns + delay_ns - sim->now_ns);
}

/*
 * Counts the flow on each link of its path, and works out Equation 1 of the ERS paper: the block
 * waits on every link for a whole block of each other flow there, and is itself sent once.
 */
static void enter_path(struct nc_sim *sim, struct nc_flow *flow)
{
	double delay_ns = sim->now_ns - flow->start_ns;

	for (size_t i = 0; i < flow->path.count; i++) {
		uint32_t arc = flow->path.arcs[i], link = arc / 2;
		uint32_t blocks = sim->wires[arc].flows++ + !i;

		delay_ns += sim->topology->links[link].delay_ns +
			    (double)blocks * nc_sim_bytes(sim, flow->content) *
				    sim->network->ns_per_byte[link];
	}
	if (flow->errand == NC_FETCH && flow->measured)
		nc_moments_add(&sim->counts.formula_ms, delay_ns / NC_MS);
}

static void move_head(struct nc_sim *sim, struct nc_flow *flow)
{
	if (!flow->crossed)
		enter_path(sim, flow);
	if (flow->errand == NC_FETCH && flow->crossed) {
		uint32_t at = nc_arc_to(sim->topology, flow->path.arcs[flow->crossed - 1]);

		if (sim->stations[at].store)
			pass_node(sim, flow, at);
	}
	if (flow->crossed < flow->path.count) {
		cross_link(sim, flow);
		return;
	}
	nc_fetch_sample(sim, flow, sim->now_ns - flow->asked_ns);
	nc_flow_schedule(sim, flow, NC_END, MAX(flow->tail_ns, sim->now_ns) - sim->now_ns);
}

static void end_flow(struct nc_sim *sim, struct nc_flow *flow)
{
	for (size_t i = 0; i < flow->path.count; i++)
		sim->wires[flow->path.arcs[i]].flows--;
	if (flow->errand == NC_FETCH) {
		nc_fetch_end(sim, flow);
		sim->open_fetches--;
	} else {
		nc_store_put(sim, flow->keeper, flow->content, flow->rit);
	}
	sim->spare_flows[sim->spare_count++] = flow;
}

static void handle_event(struct nc_sim *sim)
{
	static void (*const handlers[])(struct nc_sim *, struct nc_flow *) = {
		[NC_CHOOSE] = nc_fetch_choose,
		[NC_REACH_REPLICA] = nc_fetch_reach_replica,
		[NC_CROSS_LINK] = move_head,
		[NC_END] = end_flow,
	};
	struct nc_flow *flow = sim->flows[nc_heap_pop(&sim->events).value];

	handlers[flow->stage](sim, flow);
}

static void issue(struct nc_sim *sim, const struct nc_sim_request *request)
{
	struct nc_flow *flow;

	if (!sim->measuring && sim->workload->issued > sim->settings->warmup) {
		sim->measuring = true;
		sim->counts.first_ns = sim->now_ns;
	}
	if (request->time_ns != NC_WHEN_IDLE)
		sim->counts.last_ns = sim->now_ns;
	flow = nc_flow_new(sim, NC_FETCH, request->content);
	flow->user = request->user;
	sim->open_fetches++;
	nc_fetch_choose(sim, flow);
}

/* A trace may be silent for months. Such a gap is crossed in strides, and in one after a purge. */
static void end_period(struct nc_sim *sim, struct calendar *calendar, uint64_t next_event_ns)
{
	const struct nc_sim_settings *settings = sim->settings;
	uint64_t stride_ns = 0;

	sim->now_ns = calendar->period_end_ns;
	calendar->purged |= nc_period_end(sim) || settings->purge_threshold >= 1;
	if (++calendar->quiet_periods >= QUIET_PERIODS && !sim->events.count) {
		stride_ns = next_event_ns - sim->now_ns;
		if (!calendar->purged)
			stride_ns = MIN(stride_ns, QUIET_STEP_NS);
	} else if (calendar->quiet_periods > NC_DAY_S) {
		stride_ns = next_event_ns - sim->now_ns; /* a block is on an absurdly slow link */
	}
	calendar->period_end_ns += MAX(stride_ns / settings->period_ns, 1) * settings->period_ns;
}

static int run_events(struct nc_sim *sim, struct nc_error *error)
{
	const struct nc_sim_settings *settings = sim->settings;
	bool periodic = settings->migrate || settings->purge_threshold < 1 ||
			settings->placement.kind == NC_PLACE_PLABC ||
			settings->baseline == NC_BASELINE_INTRA_AS;
	struct calendar calendar = { .period_end_ns = periodic ? settings->period_ns : NC_NEVER };
	struct nc_sim_request request = nc_workload_next(sim->workload);

	for (;;) {
		uint64_t event_ns = sim->events.count ? sim->events.entries[0].key : NC_NEVER;
		uint64_t request_ns = request.time_ns, next_ns;

		if (request_ns == NC_WHEN_IDLE)
			request_ns = sim->open_fetches ? NC_NEVER : sim->now_ns;
		next_ns = MIN(event_ns, request_ns);
		if (next_ns == NC_NEVER)
			return 0;
		if (next_ns > NC_MAX_SIM_CLOCK_NS)
			return nc_fail(error, ERANGE,
				       "the simulated time passed 100 years; check the rates");
		if (sim->flow_count > MAX_FLOWS)
			return nc_fail(
				error, ERANGE,
				"%d transfers are waiting: the links cannot carry this load; "
				"lower --rate, or raise --link-rate",
				MAX_FLOWS);
		if (calendar.period_end_ns <= next_ns) {
			end_period(sim, &calendar, next_ns);
			continue;
		}
		calendar = (struct calendar){ .period_end_ns = calendar.period_end_ns };
		sim->now_ns = next_ns;
		if (event_ns <= request_ns) {
			handle_event(sim);
		} else {
			issue(sim, &request);
			request = nc_workload_next(sim->workload);
		}
	}
}

static void set_up(struct nc_sim *sim)
{
	uint32_t members = sim->topology->member_count;

	NC_NEW(sim->stations, members);
	NC_NEW(sim->wires, 2 * sim->topology->link_count);
	NC_NEW(sim->counts.enrs_operations, sim->network->domain_count);
	NC_NEW(sim->candidates, members);
	NC_NEW(sim->candidate_nodes, members);
	NC_NEW(sim->nst_slot_of, members);
	nc_stores_init(sim);
}

static void tear_down(struct nc_sim *sim)
{
	nc_stores_free(sim);
	for (size_t i = 0; i < sim->flow_count; i++) {
		free(sim->flows[i]->path.arcs);
		free(sim->flows[i]);
	}
	for (uint32_t m = 0; m < sim->topology->member_count; m++) {
		free(sim->stations[m].nst.entries);
		free(sim->stations[m].nst.replica_nodes);
	}
	free(sim->flows);
	free(sim->spare_flows);
	free(sim->events.entries);
	free(sim->way.arcs);
	free(sim->nst_slot_of);
	free(sim->candidate_nodes);
	free(sim->candidates);
	free(sim->counts.enrs_operations);
	free(sim->wires);
	free(sim->stations);
}

int nc_sim_run(struct nc_network *network, struct nc_workload *workload, uint64_t seed,
	       struct nc_results *results, struct nc_error *error)
{
	struct nc_sim sim = {
		.settings = workload->settings,
		.topology = network->topology,
		.network = network,
		.workload = workload,
		.random = nc_random_start(seed, NC_STREAM_POLICIES),
	};
	int err;

	set_up(&sim);
	nc_workload_start(workload, seed);
	err = run_events(&sim, error);
	if (!err)
		nc_sim_conclude(&sim, results);
	tear_down(&sim);
	return err;
}
