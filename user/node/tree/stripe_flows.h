/* What XDP has seen of each stripe, by which a node judges the parents that feed it. */
#ifndef NC_NODE_TREE_STRIPE_FLOWS_H
#define NC_NODE_TREE_STRIPE_FLOWS_H

#include "node/tree/group.h"

/* Copies XDP's counts into group->stripes.feeds. */
void nc_stripe_flows_read(struct nc_group *group);

/* The stripes that do not reach this node, for the `starved` of a JOIN_ACK to a sibling below. */
unsigned int nc_stripe_flows_starved(struct nc_group *group);

#endif
