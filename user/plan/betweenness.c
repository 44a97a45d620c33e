/*
 * Brandes's algorithm, with each leaf folded into its neighbour. igraph's cannot fold them, and
 * takes over 10 s for 10,000 nodes with a host each.
 */
#include "plan/betweenness.h"

#include <errno.h>
#include <math.h>

#include "plan/memory.h"

struct vertex {
	uint32_t first_neighbour, neighbour_count; /* leaves left out */
	uint32_t members;			   /* itself and its leaves; 0 for a leaf */
	/* From the current root. */
	uint32_t hops;
	double paths;
	double credit; /* for each path to it: its members, and its share of those beyond */
};

struct core {
	struct vertex *vertices;
	uint32_t *neighbours, *queue;
};

static bool is_leaf(const struct nc_topology *topology, uint32_t member)
{
	return topology->members[member].degree == 1 && topology->member_count > 2;
}

static void fold_leaves(struct core *core, const struct nc_topology *topology)
{
	uint32_t used = 0;

	for (uint32_t m = 0; m < topology->member_count; m++) {
		const struct nc_exit *exit = nc_exits(topology, m);
		struct vertex own = { .first_neighbour = used, .members = 1, .hops = NC_NONE };

		if (is_leaf(topology, m))
			continue;
		for (uint32_t left = topology->members[m].degree; left--; exit++) {
			if (is_leaf(topology, exit->to))
				own.members++;
			else
				core->neighbours[used++] = exit->to;
		}
		own.neighbour_count = used - own.first_neighbour;
		core->vertices[m] = own;
	}
}

/* Returns how many vertices it queued. */
static uint32_t count_paths(const struct core *core, uint32_t root)
{
	uint32_t queued = 1;

	core->queue[0] = root;
	core->vertices[root].hops = 0;
	for (uint32_t i = 0; i < queued; i++) {
		struct vertex *own = &core->vertices[core->queue[i]];
		const uint32_t *neighbour = core->neighbours + own->first_neighbour;
		double paths = !i;

		for (uint32_t left = own->neighbour_count; left--; neighbour++) {
			struct vertex *other = &core->vertices[*neighbour];

			if (other->hops == NC_NONE) {
				other->hops = own->hops + 1;
				core->queue[queued++] = *neighbour;
			} else if (other->hops < own->hops) {
				paths += other->paths;
			}
		}
		own->paths = paths;
	}
	return queued;
}

/* Each pair is met from both of its ends, so each meeting counts a half. */
static void add_root(const struct core *core, uint32_t root, double *betweenness)
{
	uint32_t queued = count_paths(core, root);
	double weight = core->vertices[root].members / 2.0;

	for (uint32_t i = queued - 1; i; i--) {
		struct vertex *own = &core->vertices[core->queue[i]];
		const uint32_t *neighbour = core->neighbours + own->first_neighbour;
		double beyond = 0;

		for (uint32_t left = own->neighbour_count; left--; neighbour++) {
			if (core->vertices[*neighbour].hops > own->hops)
				beyond += core->vertices[*neighbour].credit;
		}
		own->credit = own->members / own->paths + beyond;
		betweenness[core->queue[i]] += weight * own->paths * beyond;
	}
	while (queued)
		core->vertices[core->queue[--queued]].hops = NC_NONE;
}

int nc_betweenness(const struct nc_topology *topology, double *betweenness, struct nc_error *error)
{
	uint32_t count = topology->member_count;
	struct core core;

	if ((double)count * topology->link_count > NC_MAX_SEARCH_WORK)
		return nc_fail(error, EINVAL,
			       "%s: too large for betweenness: members times links is above %g",
			       topology->path, NC_MAX_SEARCH_WORK);
	NC_NEW(core.vertices, count);
	NC_NEW(core.neighbours, 2 * topology->link_count);
	NC_NEW(core.queue, count);
	fold_leaves(&core, topology);
	for (uint32_t m = 0; m < count; m++) {
		double leaves = MAX(core.vertices[m].members, 1) - 1;

		/* Every path from one of its leaves passes it. */
		betweenness[m] = leaves * (count - 1 - leaves) + leaves * (leaves - 1) / 2;
	}
	for (uint32_t m = 0; m < count; m++) {
		if (core.vertices[m].members)
			add_root(&core, m, betweenness);
	}
	free(core.queue);
	free(core.neighbours);
	free(core.vertices);
	for (uint32_t m = 0; m < count; m++) {
		if (!isfinite(betweenness[m]))
			return nc_fail(
				error, EINVAL,
				"%s: too many equal paths pass %s to compute its betweenness",
				topology->path, topology->members[m].name);
	}
	return 0;
}
