/* All about the simulated network that stays the same from run to run. */
#ifndef NC_PLAN_SIM_NETWORK_H
#define NC_PLAN_SIM_NETWORK_H

#include "plan/sim/routes.h"
#include "plan/sim/settings.h"

#define NC_MAX_NEIGHBOURS 64

/* A member. It is a cache if it has a store. */
struct nc_site {
	uint64_t store_bytes;
	uint32_t centrality;
	uint32_t domain; /* ENRS's, or NC_NONE for a source beyond the bound */
	uint32_t edge;	 /* of a host: the other end of its link */
	/* Of a cache: the nearest ones with no other between. */
	uint32_t *neighbours;
	uint32_t neighbour_count;
};

struct nc_domain {
	uint32_t resolver;
	uint32_t *caches;
	size_t cache_count, cache_room;
};

struct nc_network {
	const struct nc_topology *topology;
	struct nc_sim_routes routes;
	struct nc_site *sites;
	double *ns_per_byte; /* by link */
	uint32_t *caches;
	uint32_t cache_count;
	uint32_t gnrs;
	struct nc_domain *domains; /* only if the selection uses them */
	uint32_t domain_count;
};

/* @store_bytes is by member. Free the network after a failure too. */
int nc_network_init(struct nc_network *network, const struct nc_topology *topology,
		    const struct nc_sim_settings *settings, const uint64_t *store_bytes,
		    struct nc_error *error);
void nc_network_free(struct nc_network *network);

/* Leaves no two routers or nodes of a domain more than @bound_ns apart, one way. */
void nc_network_partition(struct nc_network *network, uint64_t bound_ns);

#endif
