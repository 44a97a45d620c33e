/*
 * Shortest paths from one member. igraph has them too, but leaves the choice among equal paths
 * open, and that choice moves a hit ratio by several points.
 */
#ifndef NC_PLAN_SEARCH_H
#define NC_PLAN_SEARCH_H

#include "plan/heap.h"
#include "plan/topology.h"

#define NC_UNREACHED UINT64_MAX

/* One can serve for many searches; each costs only as much as it reaches. */
struct nc_search {
	const struct nc_topology *topology;
	uint32_t *reached; /* nearest first */
	uint32_t count;
	uint64_t *distance; /* by member */
	uint32_t *entry;    /* by member: the last arc of its path */
	struct nc_heap heap;
};

void nc_search_init(struct nc_search *search, const struct nc_topology *topology);
void nc_search_free(struct nc_search *search);

/*
 * Of equal paths in a lab file, this takes the one that scripts/lab routes by. In GraphML it takes
 * the first found, as Icarus does. It stops at @goal, which may be NC_NONE.
 */
void nc_search_by_cost(struct nc_search *search, uint32_t root, uint32_t goal);

void nc_search_by_delay(struct nc_search *search, uint32_t root, uint64_t bound_ns);

#endif
