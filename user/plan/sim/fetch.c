#include "plan/sim/sim.h"

#define MAX_ATTEMPTS 4 /* the last goes to the source, which cannot lose its content */

static uint32_t source_of(const struct nc_sim *sim, const struct nc_flow *flow)
{
	return sim->workload->contents[flow->content].source;
}

static uint32_t edge_of(const struct nc_sim *sim, const struct nc_flow *flow)
{
	return sim->network->sites[flow->user].edge;
}

static uint32_t domain_of(const struct nc_sim *sim, const struct nc_flow *flow)
{
	return sim->network->sites[edge_of(sim, flow)].domain;
}

static struct nc_nst_entry *nst_entry_of(const struct nc_sim *sim, const struct nc_flow *flow)
{
	if (flow->nst_slot == NC_NONE)
		return NULL;
	return &sim->stations[edge_of(sim, flow)].nst.entries[flow->nst_slot];
}

void nc_fetch_serve(struct nc_sim *sim, struct nc_flow *flow, struct nc_sim_replica *replica)
{
	struct nc_station *server = &sim->stations[flow->server];
	uint32_t domain = sim->network->sites[flow->server].domain;

	if (replica) {
		nc_evictor_hit(&server->store->evictor, &replica->item);
		replica->rit.hit = true;
		server->store->requests.count++;
	}
	if (!flow->measured)
		return;
	server->counts.served++;
	sim->counts.hits += replica != NULL;
	sim->counts.in_domain += domain != NC_NONE && domain == domain_of(sim, flow);
}

/* The trail is laid along flow->path, the response's route, whose nodes will read it. */
static void respond(struct nc_sim *sim, struct nc_flow *flow, struct nc_sim_replica *replica,
		    uint64_t after_ns)
{
	const struct nc_placement_policy *policy = &sim->settings->placement;

	nc_fetch_serve(sim, flow, replica);
	for (size_t i = flow->path.count; i--;) {
		uint32_t arc = flow->path.arcs[i];
		struct nc_sim_store *store = sim->stations[nc_arc_to(sim->topology, arc)].store;

		if (!store)
			continue;
		store->requests.count++;
		store->self.upstream_load = sim->wires[arc].busy_ns.per_s * (1.0 / NC_SEC);
		nc_placement_request(policy, &flow->trail, &store->self);
	}
	nc_placement_serve(policy, &flow->trail,
			   replica ? &sim->stations[flow->server].store->self : NULL,
			   nc_random_draw(&sim->random));
	nc_flow_schedule(sim, flow, NC_CROSS_LINK, after_ns);
}

static void fetch_on_path(struct nc_sim *sim, struct nc_flow *flow)
{
	struct nc_sim_replica *replica = NULL, *aside;
	uint64_t asking_ns = 0;
	size_t arcs = 0;

	nc_sim_way(sim, flow->user, source_of(sim, flow));
	flow->server = flow->user;
	while (arcs < sim->way.count && !replica) {
		uint32_t arc = sim->way.arcs[arcs++];

		flow->server = nc_arc_to(sim->topology, arc);
		asking_ns += sim->topology->links[arc / 2].delay_ns;
		if (sim->stations[flow->server].store)
			replica = nc_store_find(sim, flow->server, flow->content);
	}
	aside = sim->settings->baseline ? nc_baseline_off_path(sim, flow, flow->server) : NULL;
	if (aside) {
		replica = aside;
		flow->server = aside->node;
		asking_ns = nc_sim_way(sim, flow->user, flow->server);
		arcs = sim->way.count;
	}
	if (arcs)
		flow->latency_ns = asking_ns + nc_route_back(&sim->network->routes, &sim->way, arcs,
							     &flow->path);
	respond(sim, flow, replica, asking_ns);
}

/* These two fill sim->candidate_nodes, and return how many there are. */
static size_t ask_gnrs(struct nc_sim *sim, const struct nc_flow *flow)
{
	const struct nc_sim_replica *replica;
	size_t count = 0;

	sim->counts.gnrs_lookups += flow->measured;
	LIST_FOREACH(replica, &sim->holders[flow->content].replicas, holder)
		sim->candidate_nodes[count++] = replica->node;
	sim->candidate_nodes[count++] = source_of(sim, flow);
	return count;
}

static size_t ask_enrs(struct nc_sim *sim, const struct nc_flow *flow, uint32_t number)
{
	const struct nc_domain *domain = &sim->network->domains[number];
	const struct nc_holders *holders = &sim->holders[flow->content];
	const struct nc_site *sites = sim->network->sites;
	const struct nc_sim_replica *replica;
	size_t count = 0;

	sim->counts.enrs_lookups += flow->measured;
	sim->counts.enrs_operations[number] += flow->measured;
	/* Through the shorter of the two lists. */
	if (holders->count < domain->cache_count) {
		LIST_FOREACH(replica, &holders->replicas, holder) {
			if (sites[replica->node].domain == number)
				sim->candidate_nodes[count++] = replica->node;
		}
	} else {
		for (size_t i = 0; i < domain->cache_count; i++) {
			if (nc_store_find(sim, domain->caches[i], flow->content))
				sim->candidate_nodes[count++] = domain->caches[i];
		}
	}
	if (sites[source_of(sim, flow)].domain == number)
		sim->candidate_nodes[count++] = source_of(sim, flow);
	return count;
}

/* Gives each candidate its entry in @nst, and leaves its place there in sim->nst_slot_of. */
static void consult_nst(struct nc_sim *sim, struct nc_sim_nst *nst, size_t count)
{
	for (size_t i = 0; i < count; i++)
		sim->nst_slot_of[sim->candidate_nodes[i]] = NC_NONE;
	for (size_t slot = 0; slot < nst->count; slot++)
		sim->nst_slot_of[nst->replica_nodes[slot]] = slot;
	for (size_t i = 0; i < count; i++) {
		uint32_t node = sim->candidate_nodes[i];

		if (sim->nst_slot_of[node] != NC_NONE)
			continue;
		NC_GROW(nst->entries, nst->entry_room, nst->count + 1);
		NC_GROW(nst->replica_nodes, nst->node_room, nst->count + 1);
		nst->entries[nst->count] = (struct nc_nst_entry){};
		nst->replica_nodes[nst->count] = node;
		sim->nst_slot_of[node] = nst->count++;
	}
	for (size_t i = 0; i < count; i++)
		sim->candidates[i].nst = &nst->entries[sim->nst_slot_of[sim->candidate_nodes[i]]];
	nc_nst_evaluate(nst->entries, nst->count, &sim->settings->weights, sim->now_ns);
}

static void select_replica(struct nc_sim *sim, struct nc_flow *flow, enum nc_selection selection,
			   const struct nc_reach *reach, size_t count)
{
	bool learns = selection == NC_SELECT_ERS || selection == NC_SELECT_L2;

	for (size_t i = 0; i < count; i++) {
		const struct nc_reach *to = &reach[sim->candidate_nodes[i]];

		sim->candidates[i].distance = (uint64_t)to->delay_us << 32 | to->hops;
	}
	if (learns)
		consult_nst(sim, &sim->stations[edge_of(sim, flow)].nst, count);
	flow->server = sim->candidate_nodes[nc_select(selection, sim->candidates, count,
						      nc_random_draw(&sim->random))];
	if (learns) {
		flow->nst_slot = sim->nst_slot_of[flow->server];
		nc_nst_request(nst_entry_of(sim, flow));
	}
}

/* The user's edge node asks the resolver, so the link between the two is not crossed again. */
static uint64_t lookup_ns(const struct nc_sim *sim, const struct nc_flow *flow,
			  const struct nc_reach *reach, uint32_t resolver)
{
	uint64_t delay_us = reach[resolver].delay_us;

	return 2 * NC_US * (delay_us - MIN(reach[edge_of(sim, flow)].delay_us, delay_us));
}

static void fetch_by_name(struct nc_sim *sim, struct nc_flow *flow)
{
	const struct nc_reach *reach = nc_routes_from(&sim->network->routes, flow->user);
	enum nc_selection selection = sim->settings->selection;
	uint32_t domain = domain_of(sim, flow);
	uint64_t resolving_ns = 0, delay_ns;
	size_t count = 0;

	if (++flow->attempts == MAX_ATTEMPTS) {
		selection = NC_SELECT_NEAREST;
		sim->candidate_nodes[count++] = source_of(sim, flow);
	} else if (domain != NC_NONE) {
		resolving_ns = lookup_ns(sim, flow, reach, sim->network->domains[domain].resolver);
		count = ask_enrs(sim, flow, domain);
	}
	if (!count) {
		selection = NC_SELECT_NEAREST;
		resolving_ns += lookup_ns(sim, flow, reach, sim->network->gnrs) +
				2 * sim->settings->gnrs_delay_ns;
		count = ask_gnrs(sim, flow);
	}
	select_replica(sim, flow, selection, reach, count);
	delay_ns = nc_sim_way(sim, flow->user, flow->server);
	flow->asked_ns = sim->now_ns + resolving_ns;
	flow->latency_ns += delay_ns;
	nc_flow_schedule(sim, flow, NC_REACH_REPLICA, resolving_ns + delay_ns);
}

void nc_fetch_choose(struct nc_sim *sim, struct nc_flow *flow)
{
	if (sim->settings->baseline == NC_BASELINE_HASH && sim->network->cache_count)
		nc_hash_routing_fetch(sim, flow);
	else if (sim->settings->selection == NC_SELECT_ON_PATH)
		fetch_on_path(sim, flow);
	else
		fetch_by_name(sim, flow);
}

void nc_fetch_reach_replica(struct nc_sim *sim, struct nc_flow *flow)
{
	struct nc_sim_replica *replica = nc_store_find(sim, flow->server, flow->content);
	uint64_t back_ns = sim->now_ns - flow->asked_ns;

	if (replica || flow->server == source_of(sim, flow)) {
		flow->latency_ns +=
			nc_route(&sim->network->routes, flow->server, flow->user, &flow->path);
		respond(sim, flow, replica, 0);
		return;
	}
	/* Late binding: it was evicted while the request was on its way. */
	if (flow->nst_slot != NC_NONE)
		nc_nst_finish(nst_entry_of(sim, flow));
	flow->nst_slot = NC_NONE;
	flow->latency_ns += back_ns;
	sim->counts.reselections += flow->measured;
	nc_flow_schedule(sim, flow, NC_CHOOSE, back_ns);
}

void nc_fetch_sample(struct nc_sim *sim, const struct nc_flow *flow, uint64_t rtt_ns)
{
	if (flow->nst_slot != NC_NONE)
		nc_nst_sample(nst_entry_of(sim, flow), MAX(flow->path.count, 1) - 1, rtt_ns);
}

void nc_fetch_end(struct nc_sim *sim, const struct nc_flow *flow)
{
	uint64_t download_ns = sim->now_ns - flow->start_ns;

	if (flow->nst_slot != NC_NONE) {
		/* The last packet's round trip leaves out the sending of those before it. */
		nc_fetch_sample(sim, flow, sim->now_ns - flow->asked_ns - flow->slowest_ns);
		nc_nst_finish(nst_entry_of(sim, flow));
	}
	if (!flow->measured)
		return;
	nc_moments_add(&sim->counts.latency_ms, flow->latency_ns * (1.0 / NC_MS));
	nc_moments_add(&sim->counts.download_ms, download_ns * (1.0 / NC_MS));
	nc_histogram_add(&sim->counts.download_ns, download_ns);
}
