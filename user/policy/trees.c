#include "policy/trees.h"

#include <stdlib.h>
#include <string.h>

/* The stripes that each member should send. Together they make one copy of the data. */
#define BUDGET NC_STRIPES

/* A unit that needs a stripe from the group, but relays nothing within it. */
struct sink {
	struct nc_tree_unit *unit;
	unsigned int stripe;
	bool leads_on; /* to another rack, so it is worth a place near the top */
};

/* The hosts of one rack, or the racks themselves. */
struct group {
	struct nc_tree_unit **relays; /* in order of seat */
	size_t relay_count;
	struct sink *sinks;
	size_t sink_count;
	bool source_helps; /* it may feed sinks too */
	uint32_t source_load;
};

struct rack {
	struct nc_tree_unit unit; /* first: a parent's unit is the parent */
	struct nc_tree_member **members;
	size_t count;
	struct group hosts;
};

/* What the racks' trees must reach: a rack, or one member of a rack in which nobody relays. */
struct outsider {
	struct nc_tree_unit *outer;		/* its unit in those trees */
	struct nc_tree_unit *inner[NC_STRIPES]; /* the member that takes each stripe in */
	struct nc_tree_unit stand_in;		/* `outer`, for a single member */
};

struct tree_plan {
	struct rack *racks;
	struct rack *near; /* the source's own, which feeds the others in its place; or NULL */
	size_t rack_count;
	struct outsider *outsiders;
	size_t outsider_count;
	struct group top;

	/* Room to work in. */
	struct nc_tree_unit **hosts, **seats;
	struct sink *sinks;
};

bool nc_trees_add(struct nc_trees *trees, struct nc_tree_member *member)
{
	void *larger = reallocarray(trees->members, trees->count + 1, sizeof(void *));

	if (!larger)
		return false;
	trees->members = larger;
	trees->members[trees->count++] = member;
	return true;
}

void nc_trees_remove(struct nc_trees *trees, struct nc_tree_member *member)
{
	for (size_t i = trees->count; i--;) {
		for (int stripe = 0; stripe < NC_STRIPES; stripe++) {
			if (nc_tree_parent(trees->members[i], stripe) == member)
				trees->members[i]->unit.parents[stripe] = NULL;
		}
		if (trees->members[i] == member)
			trees->members[i] = trees->members[--trees->count];
	}
	member->unit = (struct nc_tree_unit){};
	member->rack_seat = 0;
	if (!trees->count) {
		free(trees->members);
		trees->members = NULL;
	}
}

/*
 * Orders @units by seat. A unit keeps its seat if that still exists and is free, so that few move
 * when one comes or goes. The others fill the gaps.
 */
static void take_seats(struct nc_tree_unit **seats, struct nc_tree_unit **units, size_t count)
{
	size_t gap = 0;

	memset(seats, 0, count * sizeof(void *));
	for (size_t i = 0; i < count; i++) {
		if (units[i]->seat && units[i]->seat <= count && !seats[units[i]->seat - 1])
			seats[units[i]->seat - 1] = units[i];
		else
			units[i]->seat = 0;
	}
	for (size_t i = 0; i < count; i++) {
		for (; !units[i]->seat; gap++) {
			if (!seats[gap]) {
				seats[gap] = units[i];
				units[i]->seat = gap + 1;
			}
		}
	}
	memcpy(units, seats, count * sizeof(void *));
}

/* The unit that gets the stripe from outside the group. */
static struct nc_tree_unit *entry_of(const struct group *group, unsigned int stripe)
{
	return group->relays[stripe % group->relay_count];
}

static bool is_placed(const struct group *group, const struct nc_tree_unit *unit,
		      unsigned int stripe)
{
	return unit->placed >> stripe & 1 || unit == entry_of(group, stripe);
}

static void leave_rest_to_source(struct nc_tree_unit *unit)
{
	nc_for_each_bit(stripe, ~unit->placed & NC_ALL_STRIPES)
		unit->parents[stripe] = NULL;
}

static void attach(struct group *group, struct nc_tree_unit *unit, unsigned int stripe,
		   struct nc_tree_unit *parent)
{
	unit->parents[stripe] = parent;
	unit->placed |= 1 << stripe;
	if (parent)
		parent->load++;
	else
		group->source_load++;
}

static void build_inside(struct group *group, unsigned int stripe)
{
	struct sink *sink = group->sinks, *end = sink + group->sink_count;
	size_t parent = stripe;

	for (size_t at = stripe + NC_STRIPES; at < group->relay_count; at += NC_STRIPES) {
		if (group->relays[parent]->load == BUDGET)
			parent += NC_STRIPES;
		attach(group, group->relays[at], stripe, group->relays[parent]);
		while (sink < end && (sink->stripe != stripe || !sink->leads_on))
			sink++;
		if (sink < end && group->relays[parent]->load < BUDGET)
			attach(group, sink++->unit, stripe, group->relays[parent]);
	}
}

static void keep_parent(struct group *group, struct nc_tree_unit *unit, unsigned int stripe,
			uint32_t budget)
{
	struct nc_tree_unit *parent = unit->parents[stripe];

	if (!is_placed(group, unit, stripe) && parent && parent->group == group &&
	    parent->load < budget &&
	    (unit->group != group || (parent->seat - 1) % NC_STRIPES == stripe))
		attach(group, unit, stripe, parent);
}

static void take_free_place(struct group *group, struct nc_tree_unit *unit, unsigned int stripe)
{
	for (size_t at = stripe; !is_placed(group, unit, stripe) && at < group->relay_count;
	     at += NC_STRIPES) {
		if (group->relays[at]->load < BUDGET)
			attach(group, unit, stripe, group->relays[at]);
	}
}

static struct nc_tree_unit *least_loaded(const struct group *group, unsigned int stripe)
{
	struct nc_tree_unit *best = entry_of(group, stripe);

	for (size_t at = 0; at < group->relay_count; at++) {
		if (is_placed(group, group->relays[at], stripe) &&
		    group->relays[at]->load < best->load)
			best = group->relays[at];
	}
	return best;
}

/*
 * Places @unit in a stripe's tree that has no free place. If only @unit itself can send more, it
 * takes a leaf's place and feeds that leaf.
 */
static void squeeze_in(struct group *group, struct nc_tree_unit *unit, unsigned int stripe)
{
	struct nc_tree_unit *parent = least_loaded(group, stripe);

	for (size_t at = 0;
	     parent->load >= BUDGET && unit->load < BUDGET && at < group->relay_count; at++) {
		struct nc_tree_unit *leaf = group->relays[at];

		if (at % NC_STRIPES == stripe || !is_placed(group, leaf, stripe))
			continue;
		parent = leaf->parents[stripe];
		parent->load--;
		attach(group, leaf, stripe, unit);
		break;
	}
	attach(group, unit, stripe, parent);
}

static void place_leaves(struct group *group)
{
	size_t places = group->relay_count * NC_STRIPES;

	for (size_t i = 0; i < places; i++)
		keep_parent(group, group->relays[i / NC_STRIPES], i % NC_STRIPES, BUDGET);
	for (size_t i = 0; i < places; i++)
		take_free_place(group, group->relays[i / NC_STRIPES], i % NC_STRIPES);
	/* Units that can send more are placed first, as the others may need them as parents. */
	for (size_t i = 0; i < 2 * places; i++) {
		struct nc_tree_unit *unit = group->relays[i % places / NC_STRIPES];

		if (!is_placed(group, unit, i % NC_STRIPES) && (unit->load < BUDGET || i >= places))
			squeeze_in(group, unit, i % NC_STRIPES);
	}
}

/* If there are more sinks than free places, the extra load is spread over all relays. */
static void place_sinks(struct group *group)
{
	size_t senders = group->relay_count + group->source_helps;
	uint32_t budget =
		MAX(howmany((senders - 1) * NC_STRIPES + group->sink_count, senders), BUDGET);
	struct sink *end = group->sinks + group->sink_count;

	for (struct sink *sink = group->sinks; sink < end; sink++)
		keep_parent(group, sink->unit, sink->stripe, budget);
	for (struct sink *sink = group->sinks; sink < end; sink++) {
		struct nc_tree_unit *parent;

		if (is_placed(group, sink->unit, sink->stripe))
			continue;
		parent = least_loaded(group, sink->stripe);
		attach(group, sink->unit, sink->stripe,
		       group->source_helps && group->source_load < parent->load ? NULL : parent);
	}
}

/* Gives a parent to all but the group's entries, which are the sinks of another group. */
static void arrange(struct group *group)
{
	if (!group->relay_count)
		return;
	group->source_load = NC_STRIPES;
	for (int stripe = 0; stripe < NC_STRIPES; stripe++)
		build_inside(group, stripe);
	place_leaves(group);
	place_sinks(group);
}

static void seat(struct tree_plan *plan, struct group *group)
{
	take_seats(plan->seats, group->relays, group->relay_count);
	for (size_t at = 0; at < group->relay_count; at++)
		group->relays[at]->group = group;
}

static int compare_racks(const void *a, const void *b)
{
	return memcmp((*(struct nc_tree_member *const *)a)->rack,
		      (*(struct nc_tree_member *const *)b)->rack,
		      sizeof(((struct nc_tree_member *)0)->rack));
}

static void find_racks(struct tree_plan *plan, struct nc_trees *trees)
{
	struct nc_tree_unit **relays = plan->hosts;
	static const struct nc_tree_member beside_source, *const beside = &beside_source;
	struct rack *rack = NULL;

	qsort(trees->members, trees->count, sizeof(void *), compare_racks);
	for (size_t i = 0; i < trees->count; i++) {
		struct nc_tree_member *member = trees->members[i];

		if (!rack || compare_racks(rack->members, &member)) {
			rack = &plan->racks[plan->rack_count++];
			*rack = (struct rack){ .members = trees->members + i,
					       .hosts.relays = relays };
		}
		if (!compare_racks(&member, &beside))
			plan->near = rack;
		rack->count++;
		rack->unit.seat = rack->unit.seat ?: member->rack_seat;
		member->unit.load = 0;
		member->unit.group = NULL;
		if (member->relays)
			*relays++ = &member->unit;
		else
			member->unit.seat = 0;
		rack->hosts.relay_count += member->relays;
	}
}

/* The rack that now feeds @unit, if it is one that may go on doing so. */
static struct nc_tree_unit *feeding_rack(const struct nc_tree_unit *unit, unsigned int stripe)
{
	const struct nc_tree_unit *parent = unit->parents[stripe];

	return parent && parent->group ? &container_of(parent->group, struct rack, hosts)->unit
				       : NULL;
}

static void add_outsider(struct tree_plan *plan, struct rack *rack, struct nc_tree_member *single)
{
	struct outsider *outsider = &plan->outsiders[plan->outsider_count++];
	struct group *top = &plan->top;

	outsider->outer = single ? &outsider->stand_in : &rack->unit;
	if (!single)
		top->relays[top->relay_count++] = outsider->outer;
	for (int stripe = 0; stripe < NC_STRIPES; stripe++) {
		outsider->inner[stripe] = single ? &single->unit : entry_of(&rack->hosts, stripe);
		outsider->outer->parents[stripe] = feeding_rack(outsider->inner[stripe], stripe);
		if (single)
			top->sinks[top->sink_count++] =
				(struct sink){ outsider->outer, stripe, false };
	}
}

static void arrange_racks(struct tree_plan *plan)
{
	for (struct rack *rack = plan->racks; rack < plan->racks + plan->rack_count; rack++) {
		if (rack == plan->near)
			continue;
		if (rack->hosts.relay_count)
			add_outsider(plan, rack, NULL);
		for (size_t i = 0; !rack->hosts.relay_count && i < rack->count; i++)
			add_outsider(plan, rack, rack->members[i]);
	}
	seat(plan, &plan->top);
	arrange(&plan->top);
	for (size_t i = 0; i < plan->outsider_count; i++)
		leave_rest_to_source(plan->outsiders[i].outer);
}

/*
 * Plans one rack. Its sinks are the outsiders that it feeds, and then its own members that do not
 * relay.
 */
static void arrange_hosts(struct tree_plan *plan, struct rack *rack)
{
	const struct nc_tree_unit *as_parent = rack == plan->near ? NULL : &rack->unit;
	struct group *hosts = &rack->hosts;

	hosts->sinks = plan->sinks;
	hosts->source_helps = rack == plan->near;
	for (size_t i = 0; i < plan->outsider_count * NC_STRIPES; i++) {
		const struct outsider *outsider = &plan->outsiders[i / NC_STRIPES];
		unsigned int stripe = i % NC_STRIPES;

		if (outsider->outer->parents[stripe] == as_parent)
			hosts->sinks[hosts->sink_count++] =
				(struct sink){ outsider->inner[stripe], stripe,
					       outsider->outer->seat != 0 };
	}
	for (size_t i = 0; i < rack->count; i++) {
		struct nc_tree_member *member = rack->members[i];

		member->rack_seat = rack->unit.group ? rack->unit.seat : 0;
		for (int stripe = 0; !member->relays && stripe < NC_STRIPES; stripe++)
			hosts->sinks[hosts->sink_count++] =
				(struct sink){ &member->unit, stripe, false };
	}
	arrange(hosts);
}

static void make_plan(struct tree_plan *plan, struct nc_trees *trees)
{
	find_racks(plan, trees);
	for (size_t i = 0; i < plan->rack_count; i++)
		seat(plan, &plan->racks[i].hosts);
	arrange_racks(plan);
	for (size_t i = 0; i < plan->rack_count; i++)
		arrange_hosts(plan, &plan->racks[i]);
}

void nc_trees_plan(struct nc_trees *trees)
{
	size_t count = trees->count;
	struct tree_plan plan = {};

	if (!count)
		return;
	for (size_t i = 0; i < count; i++)
		trees->members[i]->unit.placed = 0;
	plan.racks = reallocarray(NULL, count, sizeof(*plan.racks));
	plan.outsiders = calloc(count, sizeof(*plan.outsiders));
	plan.sinks = reallocarray(NULL, count * NC_STRIPES, sizeof(*plan.sinks));
	plan.hosts = reallocarray(NULL, 3 * count, sizeof(void *));
	if (plan.racks && plan.outsiders && plan.sinks && plan.hosts) {
		plan.seats = plan.hosts + count;
		plan.top = (struct group){ .relays = plan.seats + count,
					   .sinks = plan.sinks,
					   .source_helps = true };
		make_plan(&plan, trees);
	}
	for (size_t i = 0; i < count; i++)
		leave_rest_to_source(&trees->members[i]->unit);
	free(plan.racks);
	free(plan.outsiders);
	free(plan.sinks);
	free(plan.hosts);
}
