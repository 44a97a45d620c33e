/*
 * The upper side of a tree node: it finds the tree, joins it hop by hop and stays on it, or
 * becomes its root when the sender joins here.
 */
#ifndef NC_NODE_TREE_UPLINK_H
#define NC_NODE_TREE_UPLINK_H

#include "wire/control.h"
#include "node/tree/group.h"

/* For a new group, which has its timer. */
void nc_uplink_begin(struct nc_group *group);

/* When group->timer fires: repeats what the state calls for, or gives up on a silent neighbour. */
void nc_uplink_run(struct nc_group *group, uint64_t now_ns);

/* For a group that was found in the MNFT below @parent, which at the root is the sender. */
void nc_uplink_resume(struct nc_group *group, const struct nc_child *parent);

/* Leaves the tree. */
void nc_uplink_end(struct nc_group *group);

/* Leaves the tree, or lets the sender go, and looks for the tree anew. */
void nc_uplink_restart(struct nc_group *group);

/* A child's join names a tree node, which saves this one from asking. */
void nc_uplink_head_for(struct nc_group *group, const struct nc_address *target);

/* After group->sender has been set or renewed. A @new_proof is taken to the resolver at once. */
void nc_uplink_sender_heard(struct nc_group *group, bool new_proof);

/* Ends the sends that the node's `publishers` no longer allows. */
void nc_uplink_review_senders(struct nc_groups *groups);

/* A CHALLENGE, JOIN_ACK or PROBE_ACK. */
void nc_uplink_on_answer(struct nc_groups *groups, const struct nc_arrival *arrival);

/* An nc_resolved_fn, whose owner is the struct nc_groups. */
void nc_uplink_on_resolved(void *groups, const struct nc_gumsid *gumsid,
			   const struct nc_resolved *answer);

const char *nc_uplink_state_name(enum nc_uplink_state state);

#endif
