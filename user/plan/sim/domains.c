/*
 * ENRS domains. The paper gives the bound and no method. Here the best-connected member that is
 * still free founds a domain and runs its resolver. It then takes in each free member, nearest
 * first, that is within the bound of all who are already in.
 */
#include "plan/sim/network.h"

struct partition {
	struct nc_network *network;
	uint64_t bound_ns;
	struct nc_search around_founder, around_member;
	uint32_t *near; /* by member: how many of the domain's are within the bound of it */
};

static bool is_free(const struct nc_network *network, uint32_t member)
{
	return network->sites[member].domain == NC_NONE &&
	       network->topology->members[member].kind != NC_HOST;
}

static void take_in(struct nc_network *network, uint32_t member)
{
	struct nc_domain *domain = &network->domains[network->domain_count - 1];

	network->sites[member].domain = network->domain_count - 1;
	if (!network->sites[member].store_bytes)
		return;
	NC_GROW(domain->caches, domain->cache_room, domain->cache_count + 1);
	domain->caches[domain->cache_count++] = member;
}

static void found_domain(struct partition *partition, uint32_t founder)
{
	struct nc_search *candidates = &partition->around_founder;
	struct nc_search *around = &partition->around_member;
	struct nc_network *network = partition->network;
	uint32_t size = 0;
	bool all_fit = true;

	network->domains[network->domain_count++].resolver = founder;
	nc_search_by_delay(candidates, founder, partition->bound_ns);
	for (uint32_t i = 0; i < candidates->count; i++) {
		uint32_t member = candidates->reached[i];

		partition->near[member] = 0;
		if (is_free(network, member) &&
		    candidates->distance[member] > partition->bound_ns / 2)
			all_fit = false;
	}
	for (uint32_t i = 0; i < candidates->count; i++) {
		uint32_t member = candidates->reached[i];

		if (!is_free(network, member) || partition->near[member] != size)
			continue;
		take_in(network, member);
		if (all_fit)
			continue;
		size++;
		nc_search_by_delay(around, member, partition->bound_ns);
		for (uint32_t j = 0; j < around->count; j++)
			partition->near[around->reached[j]]++;
	}
}

void nc_network_partition(struct nc_network *network, uint64_t bound_ns)
{
	const struct nc_topology *topology = network->topology;
	struct partition partition = { .network = network, .bound_ns = bound_ns };
	struct nc_heap founders = {};

	NC_NEW(network->domains, topology->member_count);
	NC_NEW(partition.near, topology->member_count);
	nc_search_init(&partition.around_founder, topology);
	nc_search_init(&partition.around_member, topology);
	for (uint32_t m = 0; m < topology->member_count; m++)
		nc_heap_push(&founders, UINT32_MAX - topology->members[m].degree, m);
	while (founders.count) {
		uint32_t founder = nc_heap_pop(&founders).value;

		if (is_free(network, founder))
			found_domain(&partition, founder);
	}
	/* A source behind a long link is registered with the GNRS alone. */
	for (uint32_t m = 0; m < topology->member_count; m++) {
		const struct nc_link *link = &topology->links[nc_exits(topology, m)->arc / 2];

		if (topology->members[m].kind == NC_HOST && link->delay_ns <= bound_ns)
			network->sites[m].domain = network->sites[network->sites[m].edge].domain;
	}
	free(founders.entries);
	nc_search_free(&partition.around_member);
	nc_search_free(&partition.around_founder);
	free(partition.near);
}
