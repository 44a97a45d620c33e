/*
 * HR Hybrid SM follows Icarus's rules. Intra-AS and O2CEMF are approximations, made from the
 * summaries of them in the RMBCC and ERS papers. Where those are silent, the baseline has the
 * benefit: it knows at once and for nothing what the nodes around it hold.
 */
#include "plan/sim/sim.h"

static bool passes(const struct nc_sim *sim, const struct nc_sim_path *path, uint32_t member)
{
	for (size_t i = 0; i < path->count; i++) {
		if (nc_arc_to(sim->topology, path->arcs[i]) == member)
			return true;
	}
	return false;
}

/*
 * After a miss, the block goes through its home if that costs no more links than a copy that
 * branches off the direct route would.
 */
static void answer_miss(struct nc_sim *sim, struct nc_flow *flow, uint32_t home)
{
	struct nc_sim_routes *routes = &sim->network->routes;
	uint64_t direct_ns = nc_route(routes, flow->server, flow->user, &flow->path);
	uint64_t asking_ns = flow->latency_ns;
	uint32_t home_hops = nc_routes_from(routes, flow->user)[home].hops, fork = flow->server;
	struct nc_flow *copy;
	size_t shared = 0;

	nc_sim_way(sim, flow->server, home);
	while (shared < MIN(sim->way.count, flow->path.count) &&
	       sim->way.arcs[shared] == flow->path.arcs[shared])
		fork = nc_arc_to(sim->topology, sim->way.arcs[shared++]);
	if (passes(sim, &flow->path, home) || home_hops <= flow->path.count - shared) {
		flow->path.count = 0;
		flow->keeper = home;
		flow->latency_ns += nc_route(routes, flow->server, home, &flow->path);
		flow->latency_ns += nc_route(routes, home, flow->user, &flow->path);
	} else {
		flow->latency_ns += direct_ns;
		copy = nc_flow_new(sim, NC_SIDE_COPY, flow->content);
		copy->keeper = home;
		nc_route(routes, fork, home, &copy->path);
		nc_flow_schedule(sim, copy, NC_CROSS_LINK,
				 asking_ns + nc_sim_way(sim, flow->server, fork));
	}
	nc_flow_schedule(sim, flow, NC_CROSS_LINK, asking_ns);
}

/* Each content has one home, the only node that is asked for it and that stores it. */
void nc_hash_routing_fetch(struct nc_sim *sim, struct nc_flow *flow)
{
	uint32_t home = sim->network->caches[(flow->content + 1) % sim->network->cache_count];
	struct nc_sim_replica *replica = nc_store_find(sim, home, flow->content);

	flow->server = replica ? home : sim->workload->contents[flow->content].source;
	flow->latency_ns = nc_sim_way(sim, flow->user, home);
	nc_fetch_serve(sim, flow, replica);
	if (replica) {
		nc_flow_schedule(sim, flow, NC_CROSS_LINK, flow->latency_ns);
		flow->latency_ns += nc_route(&sim->network->routes, home, flow->user, &flow->path);
	} else {
		flow->latency_ns += nc_sim_way(sim, home, flow->server);
		answer_miss(sim, flow, home);
	}
}

/* Of two neighbours' copies, one that was hit stays; of equals, the one nearer the users. */
static struct nc_sim_replica *lesser(struct nc_sim_replica *a, struct nc_sim_replica *b)
{
	if (a->rit.hit != b->rit.hit)
		return a->rit.hit ? b : a;
	return a->rit.distance > b->rit.distance ? b : a;
}

void nc_intra_as_drop_duplicates(struct nc_sim *sim)
{
	for (size_t i = 0; i < sim->newcomer_count; i++) {
		const struct nc_newcomer *newcomer = &sim->newcomers[i];
		const struct nc_site *site = &sim->network->sites[newcomer->node];
		struct nc_sim_replica *own = nc_store_find(sim, newcomer->node, newcomer->content);

		for (uint32_t n = 0; own && n < site->neighbour_count; n++) {
			struct nc_sim_replica *twin =
				nc_store_find(sim, site->neighbours[n], newcomer->content);
			struct nc_sim_replica *loser = twin ? lesser(own, twin) : NULL;

			if (loser == own)
				own = NULL;
			if (loser)
				nc_store_drop(sim, loser);
		}
	}
	sim->newcomer_count = 0;
}

struct probe {
	uint32_t content;
	const struct nc_reach *reach; /* from the user */
	uint32_t nearest;
	struct nc_sim_replica *found;
};

static bool is_nearer(const struct nc_reach *a, const struct nc_reach *b)
{
	return a->delay_us != b->delay_us ? a->delay_us < b->delay_us : a->hops < b->hops;
}

static void probe_around(const struct nc_sim *sim, struct probe *probe, uint32_t node, int radius)
{
	const struct nc_site *site = &sim->network->sites[node];

	for (uint32_t n = 0; n < site->neighbour_count; n++) {
		uint32_t neighbour = site->neighbours[n];
		struct nc_sim_replica *replica = NULL;

		if (is_nearer(&probe->reach[neighbour], &probe->reach[probe->nearest]))
			replica = nc_store_find(sim, neighbour, probe->content);
		if (replica) {
			probe->nearest = neighbour;
			probe->found = replica;
		}
		if (radius > 1)
			probe_around(sim, probe, neighbour, radius - 1);
	}
}

struct nc_sim_replica *nc_baseline_off_path(struct nc_sim *sim, const struct nc_flow *flow,
					    uint32_t server)
{
	/* Intra-AS's summaries reach a neighbour, and O2CEMF's probes a neighbour's neighbours. */
	int radius = sim->settings->baseline == NC_BASELINE_O2CEMF ? 2 : 1;
	struct probe probe = { flow->content, nc_routes_from(&sim->network->routes, flow->user),
			       server, NULL };

	for (size_t i = 0; i < sim->way.count && sim->holders[flow->content].count; i++) {
		uint32_t at = nc_arc_to(sim->topology, sim->way.arcs[i]);

		if (at == server)
			break;
		probe_around(sim, &probe, at, radius);
	}
	return probe.found;
}
