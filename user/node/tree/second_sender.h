/*
 * Tells a second sender of a group whether the first is alive. If so it gives up at once. If not,
 * it may be the first one started again, and waits for that one's lease to end.
 */
#ifndef NC_NODE_TREE_SECOND_SENDER_H
#define NC_NODE_TREE_SECOND_SENDER_H

#include "node/tree/group.h"

/* Whether the group's sender has just been heard at this node. Takes NULL. */
bool nc_second_sender_hears_first(const struct nc_group *group);

/* The refusal from a node that has the first sender, or is on its tree. */
struct nc_join_ack nc_second_sender_refusal(const struct nc_group *group);

/*
 * For a node whose claim the resolver has refused with @answer: asks the tree's root, which
 * replies with a PROBE_ACK. Returns false if no root is named, or it has been asked in vain.
 */
bool nc_second_sender_ask_root(struct nc_group *group, const struct nc_resolved *answer);

/* The refusal to send once that PROBE_ACK has come. */
struct nc_join_ack nc_second_sender_refusal_from(const struct nc_group *group,
						 const struct nc_hdr *probe_ack);

#endif
