#include "plan/sim/network.h"

#include <math.h>
#include <string.h>

#include "plan/betweenness.h"

/* The scale is coarse enough that rounding errors do not part equally central nodes. */
#define CENTRALITY_SCALE 1e8

static int rank_centrality(struct nc_network *network, struct nc_error *error)
{
	uint32_t count = network->topology->member_count;
	double *betweenness, most = 1;
	int err;

	NC_NEW(betweenness, count);
	err = nc_betweenness(network->topology, betweenness, error);
	for (uint32_t m = 0; m < count && !err; m++)
		most = MAX(most, betweenness[m]);
	for (uint32_t m = 0; m < count && !err; m++)
		network->sites[m].centrality = lround(betweenness[m] / most * CENTRALITY_SCALE);
	free(betweenness);
	return err;
}

/* A breadth-first search that passes plain routers and switches, and stops at caches. */
static void find_neighbours(struct nc_network *network, uint32_t cache, uint32_t *queue,
			    uint32_t *seen_by)
{
	const struct nc_topology *topology = network->topology;
	uint32_t found[NC_MAX_NEIGHBOURS], count = 0, queued = 1;
	struct nc_site *site = &network->sites[cache];

	queue[0] = cache;
	seen_by[cache] = cache + 1;
	for (uint32_t i = 0; i < queued; i++) {
		const struct nc_exit *exit = nc_exits(topology, queue[i]);
		const struct nc_exit *end = exit + topology->members[queue[i]].degree;

		for (; exit < end && count < NC_MAX_NEIGHBOURS; exit++) {
			if (seen_by[exit->to] == cache + 1)
				continue;
			seen_by[exit->to] = cache + 1;
			if (network->sites[exit->to].store_bytes)
				found[count++] = exit->to;
			else
				queue[queued++] = exit->to;
		}
	}
	site->neighbour_count = count;
	memcpy(NC_NEW(site->neighbours, count), found, count * sizeof(*found));
}

static void introduce_caches(struct nc_network *network)
{
	uint32_t *queue, *seen_by;

	NC_NEW(queue, network->topology->member_count);
	NC_NEW(seen_by, network->topology->member_count);
	for (uint32_t i = 0; i < network->cache_count; i++)
		find_neighbours(network, network->caches[i], queue, seen_by);
	free(seen_by);
	free(queue);
}

static uint64_t rate_of(const struct nc_topology *topology, const struct nc_link *link,
			const struct nc_sim_settings *settings)
{
	bool access = topology->members[link->ends[0]].users > 0 ||
		      topology->members[link->ends[1]].users > 0;

	if (link->rate_bits_per_s)
		return link->rate_bits_per_s;
	if (access && settings->access_bits_per_s)
		return settings->access_bits_per_s;
	return settings->link_bits_per_s;
}

int nc_network_init(struct nc_network *network, const struct nc_topology *topology,
		    const struct nc_sim_settings *settings, const uint64_t *store_bytes,
		    struct nc_error *error)
{
	*network = (struct nc_network){ .topology = topology };
	nc_routes_init(&network->routes, topology);
	NC_NEW(network->sites, topology->member_count);
	NC_NEW(network->caches, topology->member_count);
	NC_NEW(network->ns_per_byte, topology->link_count);
	for (uint32_t l = 0; l < topology->link_count; l++)
		network->ns_per_byte[l] =
			8.0 * NC_SEC / rate_of(topology, &topology->links[l], settings);
	for (uint32_t m = 0; m < topology->member_count; m++) {
		network->sites[m] = (struct nc_site){ .store_bytes = store_bytes[m],
						      .domain = NC_NONE,
						      .edge = nc_exits(topology, m)->to };
		if (store_bytes[m])
			network->caches[network->cache_count++] = m;
		if (topology->members[m].degree > topology->members[network->gnrs].degree)
			network->gnrs = m;
	}
	if (settings->migrate || settings->baseline)
		introduce_caches(network);
	if (nc_selection_uses_domain(settings->selection))
		nc_network_partition(network, settings->domain_ns);
	return settings->placement.kind == NC_PLACE_CL4M ? rank_centrality(network, error) : 0;
}

void nc_network_free(struct nc_network *network)
{
	for (uint32_t m = 0; m < network->topology->member_count; m++)
		free(network->sites[m].neighbours);
	for (uint32_t d = 0; d < network->domain_count; d++)
		free(network->domains[d].caches);
	free(network->domains);
	free(network->ns_per_byte);
	free(network->caches);
	free(network->sites);
	nc_routes_free(&network->routes);
}
