/* The route between any two members. It is the same in both directions. */
#ifndef NC_PLAN_SIM_ROUTES_H
#define NC_PLAN_SIM_ROUTES_H

#include "plan/search.h"

/* Starts as zeros. The owner frees @arcs. */
struct nc_sim_path {
	uint32_t *arcs;
	size_t count, room;
};

/* A member's place in the tree of routes from one root. */
struct nc_reach {
	uint32_t entry; /* the last arc */
	uint32_t hops;
	uint32_t delay_us;
};

struct nc_sim_routes {
	struct nc_search search;
	struct nc_reach **trees; /* by root; made when first needed */
	size_t bytes;
	struct nc_reach *spare; /* for a tree that is not kept */
	uint32_t spare_root;	/* NC_NONE unless that tree is whole */
};

void nc_routes_init(struct nc_sim_routes *routes, const struct nc_topology *topology);
void nc_routes_free(struct nc_sim_routes *routes);

/* By member. It holds until the next call on @routes. */
const struct nc_reach *nc_routes_from(struct nc_sim_routes *routes, uint32_t root);

/* Appends the route to @path, and returns its delay in nanoseconds. */
uint64_t nc_route(struct nc_sim_routes *routes, uint32_t from, uint32_t to,
		  struct nc_sim_path *path);

/* The same, for ends that are close: it searches no further than it must, and keeps no tree. */
uint64_t nc_route_nearby(struct nc_sim_routes *routes, uint32_t from, uint32_t to,
			 struct nc_sim_path *path);

/* The same, from the end of @way's first @arcs, 1 or more, back to its start. */
uint64_t nc_route_back(struct nc_sim_routes *routes, const struct nc_sim_path *way, size_t arcs,
		       struct nc_sim_path *path);

#endif
