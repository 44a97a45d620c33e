/* Picks the tree node to join: the fewest routers away, then the least deep. */
#ifndef NC_NODE_NEAREST_H
#define NC_NODE_NEAREST_H

#include "wire/control.h"
#include "node/group.h"

void nc_nearest_shortlist(struct nc_uplink *uplink, const struct nc_resolved *answer);
void nc_nearest_probe(struct nc_group *group);

/* Brings the group's timer forward, as there is little left to wait for. */
void nc_nearest_on_answer(struct nc_group *group, const struct nc_arrival *arrival);

/* The shortlist must not be empty. */
const struct nc_address *nc_nearest_choose(const struct nc_uplink *uplink);

#endif
