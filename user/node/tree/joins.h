/* Admits or refuses each JOIN, and takes each LEAVE. */
#ifndef NC_NODE_TREE_JOINS_H
#define NC_NODE_TREE_JOINS_H

#include "node/tree/group.h"
#include "wire/control.h"

void nc_joins_on_join(struct nc_groups *groups, const struct nc_arrival *arrival);
void nc_joins_on_leave(struct nc_groups *groups, const struct nc_arrival *arrival);

#endif
