#include "policy/placement.h"

#include <math.h>

#define WORTH_STEPS    8 /* for each doubling */
#define IDLE_LINK_COST 8 /* a full link costs twice as much */

_Static_assert(sizeof(struct nc_trail) == 16, "a trail travels in a header");

const char *const nc_placement_names[] = {
	"lce", "lcd", "cl4m", "random", "prob", "probcache", "plabc", "none", NULL,
};

/*
 * A copy lives for about capacity / replacements, and the requests that come by in that time are
 * its chances of a hit. A store that replaces nothing is given a small rate, to keep this finite.
 */
static uint8_t plabc_worth(const struct nc_placement_node *node)
{
	const double least_per_s = 0.01;
	double life_s = node->capacity_blocks / (node->replacements_per_s + least_per_s);
	double steps = WORTH_STEPS * log2(1 + life_s * (node->requests_per_s + least_per_s));

	return MIN(steps, UINT8_MAX);
}

static void plabc_request(struct nc_trail *trail, const struct nc_placement_node *node)
{
	unsigned int slot = MIN(trail->nodes, NC_PLABC_NODES) - 1;
	unsigned int cost = IDLE_LINK_COST * (1 + CLAMP(node->upstream_load, 0, 1));

	if (trail->nodes <= NC_PLABC_NODES)
		trail->worth[slot] = plabc_worth(node);
	trail->cost[slot] = MIN(trail->cost[slot] + cost, UINT8_MAX);
}

/* Utility is a copy's worth times the cost of the links that a hit on it would spare. */
static uint8_t plabc_choose(const struct nc_trail *trail)
{
	unsigned int spared = 0, chosen = 0;
	double best = 0;

	for (unsigned int position = MIN(trail->nodes, NC_PLABC_NODES); position; position--) {
		double utility;

		spared += trail->cost[position - 1];
		utility = spared * exp2((double)trail->worth[position - 1] / WORTH_STEPS);
		if (utility >= best) {
			best = utility;
			chosen = position;
		}
	}
	return chosen;
}

static bool probcache_keeps(const struct nc_placement_policy *policy, struct nc_trail *trail,
			    const struct nc_placement_node *node, double draw)
{
	double length = MAX(trail->nodes + !!trail->served_by_store, trail->passed);
	double room_blocks = (double)trail->above_blocks + trail->below_blocks;
	double times_in = room_blocks / (policy->time_window * node->capacity_blocks);

	trail->above_blocks = node->capacity_blocks;
	trail->below_blocks -= MIN(trail->below_blocks, node->capacity_blocks);
	return draw < times_in * pow(trail->passed / length, length);
}

void nc_placement_request(const struct nc_placement_policy *policy, struct nc_trail *trail,
			  const struct nc_placement_node *node)
{
	trail->nodes += trail->nodes < UINT8_MAX;
	switch (policy->kind) {
	case NC_PLACE_CL4M:
		if (!trail->chosen || node->centrality > trail->centrality) {
			trail->centrality = node->centrality;
			trail->chosen = trail->nodes;
		}
		break;
	case NC_PLACE_PROBCACHE:
		trail->below_blocks += MIN(node->capacity_blocks, UINT32_MAX - trail->below_blocks);
		break;
	case NC_PLACE_PLABC:
		plabc_request(trail, node);
		break;
	default:
		break;
	}
}

void nc_placement_serve(const struct nc_placement_policy *policy, struct nc_trail *trail,
			const struct nc_placement_node *node, double draw)
{
	trail->passed = 0;
	trail->served_by_store = node != NULL;
	switch (policy->kind) {
	case NC_PLACE_LCD:
		trail->chosen = trail->nodes;
		break;
	case NC_PLACE_RANDOM:
		trail->chosen = 1 + (unsigned int)(draw * trail->nodes);
		break;
	case NC_PLACE_PROBCACHE:
		trail->above_blocks = node ? node->capacity_blocks : 0;
		break;
	case NC_PLACE_PLABC:
		trail->chosen = plabc_choose(trail);
		break;
	default:
		break;
	}
}

bool nc_placement_response(const struct nc_placement_policy *policy, struct nc_trail *trail,
			   const struct nc_placement_node *node, double draw)
{
	int position = trail->nodes - trail->passed;

	trail->passed += trail->passed < UINT8_MAX;
	switch (policy->kind) {
	case NC_PLACE_LCE:
		return true;
	case NC_PLACE_PROB:
		return draw < policy->probability;
	case NC_PLACE_PROBCACHE:
		return probcache_keeps(policy, trail, node, draw);
	case NC_PLACE_NONE:
		return false;
	default:
		return position > 0 && position == trail->chosen;
	}
}
