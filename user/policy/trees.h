/*
 * Plans who relays to whom among the members that share one link of their source, so that the
 * source and each member send about one copy. Each stripe has a binary tree, and a member is inside
 * one of them and a leaf of the other. Racks form such a pair of trees among themselves, so each
 * stripe enters a rack once. A member that comes or goes moves only a few others.
 */
#ifndef NC_POLICY_TREES_H
#define NC_POLICY_TREES_H

#include "nearcast/wire.h"
#include "util/base.h"

/* A place in the trees of one rack, or in those of all the racks. */
struct nc_tree_unit {
	struct nc_tree_unit *parents[NC_STRIPES]; /* NULL for the source */
	/* Its number, from 1, among those that relay. The parity says which stripe it relays. */
	uint32_t seat;
	uint32_t load;	   /* the stripes that it sends */
	uint8_t placed;	   /* a bit for each stripe, while planning */
	const void *group; /* likewise: the units among which it relays */
};

/* The caller sets `rack` and `relays`, and zeroes the rest. */
struct nc_tree_member {
	struct nc_tree_unit unit; /* first: a parent's unit is the parent */
	uint8_t rack[16];	  /* the same for those that are close; zeros beside the source */
	bool relays;
	uint32_t rack_seat;
};

/* Starts as zeros. */
struct nc_trees {
	struct nc_tree_member **members;
	size_t count;
};

bool nc_trees_add(struct nc_trees *trees, struct nc_tree_member *member);
void nc_trees_remove(struct nc_trees *trees, struct nc_tree_member *member);

/* After members have come, gone or changed `relays`. Without memory, the source feeds them all. */
void nc_trees_plan(struct nc_trees *trees);

/* NULL for the source. */
static inline struct nc_tree_member *nc_tree_parent(const struct nc_tree_member *member,
						    unsigned int stripe)
{
	return (struct nc_tree_member *)member->unit.parents[stripe];
}

#endif
