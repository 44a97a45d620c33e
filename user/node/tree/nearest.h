/* Picks the tree node to join: the fewest routers away, then the least deep. */
#ifndef NC_NODE_TREE_NEAREST_H
#define NC_NODE_TREE_NEAREST_H

#include "wire/control.h"
#include "node/tree/group.h"

void nc_nearest_shortlist(struct nc_uplink *uplink, const struct nc_resolved *answer);
void nc_nearest_probe(struct nc_group *group);

/* Brings the group's timer forward, as there is little left to wait for. */
void nc_nearest_on_answer(struct nc_group *group, const struct nc_arrival *arrival);

/*
 * When the wait is over, asks again if a node that is less deep than the best has not answered, and
 * returns whether it did. Joining one that shares a link with its parent would cost that link a
 * copy.
 */
bool nc_nearest_probe_again(struct nc_group *group);

/* The shortlist must not be empty. */
const struct nc_address *nc_nearest_choose(const struct nc_uplink *uplink);

#endif
