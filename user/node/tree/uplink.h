/*
 * The upper side of a tree node: it finds the tree, joins it hop by hop and stays on it, or
 * becomes its root when the sender joins here.
 */
#ifndef NC_NODE_TREE_UPLINK_H
#define NC_NODE_TREE_UPLINK_H

#include "wire/control.h"
#include "node/tree/group.h"

/* For a new group. Returns false without memory. */
bool nc_uplink_begin(struct nc_group *group);

/* For a group that was found in the MNFT below @parent, which at the root is the sender. */
void nc_uplink_resume(struct nc_group *group, const struct nc_child *parent);

/* Leaves the tree. */
void nc_uplink_end(struct nc_group *group);

/* Leaves the tree, or lets the sender go, and looks for the tree anew. */
void nc_uplink_restart(struct nc_group *group);

/* A child's join names a tree node, which saves this one from asking. */
void nc_uplink_head_for(struct nc_group *group, const struct nc_address *target);

/* After group->sender has been set or renewed. */
void nc_uplink_sender_heard(struct nc_group *group);

void nc_uplink_children_changed(struct nc_group *group);

/* Sends the parent a JOIN now, if the node has one. */
void nc_uplink_renew(struct nc_group *group);

/* When an ANNOUNCE last came from above, or 0. */
uint64_t nc_uplink_announced_ns(const struct nc_group *group);

/* The status, depth, limits and path that a child is told. */
struct nc_join_ack nc_uplink_place(const struct nc_group *group);

/* A CHALLENGE, JOIN_ACK or PROBE_ACK. */
void nc_uplink_on_answer(struct nc_node *node, const struct nc_arrival *arrival);

/* An nc_resolved_fn, with the node for its owner. */
void nc_uplink_on_resolved(void *node, const struct nc_gumsid *gumsid,
			   const struct nc_resolved *answer);

const char *nc_uplink_state_name(enum nc_uplink_state state);

#endif
