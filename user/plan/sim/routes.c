#include "plan/sim/routes.h"

#define MAX_TREES_BYTES (2ULL << 30)

void nc_routes_init(struct nc_sim_routes *routes, const struct nc_topology *topology)
{
	*routes = (struct nc_sim_routes){ .spare_root = NC_NONE };
	nc_search_init(&routes->search, topology);
	NC_NEW(routes->trees, topology->member_count);
	NC_NEW(routes->spare, topology->member_count);
}

void nc_routes_free(struct nc_sim_routes *routes)
{
	for (uint32_t m = 0; m < routes->search.topology->member_count; m++)
		free(routes->trees[m]);
	free(routes->trees);
	free(routes->spare);
	nc_search_free(&routes->search);
}

/* Fills @tree as far as @goal, or all of it for NC_NONE. */
static const struct nc_reach *grow(struct nc_sim_routes *routes, struct nc_reach *tree,
				   uint32_t root, uint32_t goal)
{
	const struct nc_topology *topology = routes->search.topology;

	nc_search_by_cost(&routes->search, root, goal);
	tree[root] = (struct nc_reach){};
	for (uint32_t i = 1; i < routes->search.count; i++) {
		uint32_t member = routes->search.reached[i], arc = routes->search.entry[member];
		const struct nc_reach *parent = &tree[nc_arc_from(topology, arc)];
		uint64_t delay_us = parent->delay_us + topology->links[arc / 2].delay_ns / NC_US;

		tree[member] =
			(struct nc_reach){ arc, parent->hops + 1, MIN(delay_us, UINT32_MAX) };
	}
	return tree;
}

static const struct nc_reach *grow_spare(struct nc_sim_routes *routes, uint32_t root, uint32_t goal)
{
	routes->spare_root = goal == NC_NONE ? root : NC_NONE;
	return grow(routes, routes->spare, root, goal);
}

static bool at_hand(const struct nc_sim_routes *routes, uint32_t root)
{
	return routes->trees[root] || routes->spare_root == root;
}

const struct nc_reach *nc_routes_from(struct nc_sim_routes *routes, uint32_t root)
{
	size_t members = routes->search.topology->member_count;

	if (at_hand(routes, root))
		return routes->trees[root] ?: routes->spare;
	if (routes->bytes > MAX_TREES_BYTES)
		return grow_spare(routes, root, NC_NONE);
	routes->bytes += members * sizeof(struct nc_reach);
	if (routes->bytes > MAX_TREES_BYTES)
		fputs("nearcast sim: the routes fill 2 GiB, so this run will be slow; put the users "
		      "on fewer hosts\n",
		      stderr);
	return grow(routes, NC_NEW(routes->trees[root], members), root, NC_NONE);
}

/*
 * The lab's routes read the same from both ends, so any tree that is at hand will do. Icarus makes
 * its routes symmetric by always taking the tree of the end that is later in the file.
 */
static uint32_t pick_root(const struct nc_sim_routes *routes, uint32_t from, uint32_t to)
{
	if (routes->search.topology->is_lab_file)
		return at_hand(routes, from) ? from : to;
	return MAX(from, to);
}

/* Appends the way between @tree's root and @at, which leads away from the root if @outward. */
static uint64_t follow(const struct nc_topology *topology, const struct nc_reach *tree, uint32_t at,
		       bool outward, struct nc_sim_path *path)
{
	uint32_t hops = tree[at].hops;
	uint64_t delay_ns = 0;

	NC_GROW(path->arcs, path->room, path->count + hops + 1);
	for (uint32_t i = 0; i < hops; i++) {
		uint32_t arc = tree[at].entry;

		if (outward)
			path->arcs[path->count + hops - 1 - i] = arc;
		else
			path->arcs[path->count + i] = arc ^ 1;
		delay_ns += topology->links[arc / 2].delay_ns;
		at = nc_arc_from(topology, arc);
	}
	path->count += hops;
	return delay_ns;
}

uint64_t nc_route(struct nc_sim_routes *routes, uint32_t from, uint32_t to,
		  struct nc_sim_path *path)
{
	uint32_t root = pick_root(routes, from, to), far = root == from ? to : from;

	return follow(routes->search.topology, nc_routes_from(routes, root), far, root == from,
		      path);
}

uint64_t nc_route_nearby(struct nc_sim_routes *routes, uint32_t from, uint32_t to,
			 struct nc_sim_path *path)
{
	uint32_t root = pick_root(routes, from, to), far = root == from ? to : from;
	const struct nc_reach *tree = at_hand(routes, root) ? nc_routes_from(routes, root)
							    : grow_spare(routes, root, far);

	return follow(routes->search.topology, tree, far, root == from, path);
}

uint64_t nc_route_back(struct nc_sim_routes *routes, const struct nc_sim_path *way, size_t arcs,
		       struct nc_sim_path *path)
{
	const struct nc_topology *topology = routes->search.topology;
	uint64_t delay_ns = 0;

	/* Only in a lab is every part of a route a route itself. */
	if (!topology->is_lab_file)
		return nc_route(routes, nc_arc_to(topology, way->arcs[arcs - 1]),
				nc_arc_from(topology, way->arcs[0]), path);
	NC_GROW(path->arcs, path->room, path->count + arcs);
	while (arcs--) {
		path->arcs[path->count++] = way->arcs[arcs] ^ 1;
		delay_ns += topology->links[way->arcs[arcs] / 2].delay_ns;
	}
	return delay_ns;
}
