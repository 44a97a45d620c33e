#include "plan/sim/sim.h"

/* Follows the request from *@at. Returns false if the replica is dropped. */
static bool find_destination(struct nc_sim *sim, struct nc_migration *request, uint32_t *at,
			     uint64_t *delay_ns)
{
	for (;;) {
		const struct nc_site *site = &sim->network->sites[*at];
		struct nc_nit_entry nit[NC_MAX_NEIGHBOURS];
		enum nc_migration_step step;
		size_t next = 0;

		for (uint32_t i = 0; i < site->neighbour_count; i++)
			nit[i] = sim->stations[site->neighbours[i]].store->told;
		step = nc_migration_step(request, sim->stations[*at].store->replacements.per_s, nit,
					 site->neighbour_count, sim->now_ns,
					 nc_random_draw(&sim->random), &next);
		if (step != NC_MIGRATION_FORWARD)
			return step == NC_MIGRATION_ACCEPT;
		sim->way.count = 0;
		*delay_ns += nc_route_nearby(&sim->network->routes, *at, site->neighbours[next],
					     &sim->way);
		*at = site->neighbours[next];
		sim->counts.rmbcc_messages += sim->measuring;
	}
}

void nc_migrate(struct nc_sim *sim, const struct nc_sim_replica *evicted)
{
	struct nc_migration request;
	uint32_t to = evicted->node;
	uint64_t delay_ns = 0;
	struct nc_flow *flow;

	if (!nc_migration_start(&request, &evicted->rit) ||
	    !find_destination(sim, &request, &to, &delay_ns) ||
	    nc_store_find(sim, to, evicted->content) ||
	    !nc_evictor_admits(&sim->stations[to].store->evictor, evicted->item.bytes))
		return;
	flow = nc_flow_new(sim, NC_MIGRATE, evicted->content);
	flow->keeper = to;
	flow->rit = nc_migration_arrive(&request);
	/* The destination answers the request by asking for the block. */
	delay_ns += nc_route_nearby(&sim->network->routes, evicted->node, to, &flow->path);
	nc_flow_schedule(sim, flow, NC_CROSS_LINK, delay_ns);
	if (!flow->measured)
		return;
	sim->counts.migrations++;
	sim->counts.migration_bytes += (double)evicted->item.bytes * flow->path.count;
	sim->stations[evicted->node].counts.migrated_out++;
	sim->stations[to].counts.migrated_in++;
}

static void close_meters(struct nc_sim *sim, struct nc_sim_store *store)
{
	nc_meter_close(&store->requests, sim->now_ns);
	nc_meter_close(&store->replacements, sim->now_ns);
	store->self.requests_per_s = store->requests.per_s;
	store->self.replacements_per_s = store->replacements.per_s;
	nc_nit_hear(&store->told, store->replacements.per_s, sim->settings->period_ns, sim->now_ns);
}

bool nc_period_end(struct nc_sim *sim)
{
	const struct nc_sim_settings *settings = sim->settings;
	const struct nc_network *network = sim->network;
	uint32_t second_of_day = sim->now_ns / NC_SEC % NC_DAY_S;

	for (uint32_t i = 0; i < network->cache_count; i++)
		close_meters(sim, sim->stations[network->caches[i]].store);
	for (uint32_t i = 0; i < network->cache_count; i++) {
		uint32_t node = network->caches[i];

		nc_store_shrink(sim, node,
				nc_purge_limit_bytes(network->sites[node].store_bytes,
						     settings->purge_threshold, &settings->off_peak,
						     second_of_day));
	}
	if (settings->placement.kind == NC_PLACE_PLABC) {
		for (uint32_t arc = 0; arc < 2 * sim->topology->link_count; arc++)
			nc_meter_close(&sim->wires[arc].busy_ns, sim->now_ns);
	}
	if (settings->baseline == NC_BASELINE_INTRA_AS)
		nc_intra_as_drop_duplicates(sim);
	return nc_is_off_peak(&settings->off_peak, second_of_day);
}
