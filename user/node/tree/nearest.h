/* Picks the tree node to join: the fewest routers away, then the least deep. */
#ifndef NC_NODE_TREE_NEAREST_H
#define NC_NODE_TREE_NEAREST_H

#include "wire/control.h"
#include "node/tree/group.h"

void nc_nearest_shortlist(struct nc_uplink *uplink, const struct nc_resolved *answer);
void nc_nearest_probe(struct nc_group *group);

/* Notes a PROBE_ACK, and shortens the wait for the others. */
void nc_nearest_on_answer(struct nc_group *group, const struct nc_arrival *arrival);

/*
 * At the end of the wait, probes again if a candidate that is less deep than the best has not
 * answered, and returns whether it did. That one may be the best one's parent, and joining the
 * child instead would cost their link one more copy.
 */
bool nc_nearest_probe_again(struct nc_group *group);

/* The shortlist must not be empty. */
const struct nc_address *nc_nearest_choose(const struct nc_uplink *uplink);

#endif
