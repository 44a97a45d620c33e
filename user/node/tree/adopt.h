/* Makes the daemon's groups out of the MNFT that an earlier daemon left. */
#ifndef NC_NODE_TREE_ADOPT_H
#define NC_NODE_TREE_ADOPT_H

#include "node/tree/group.h"

/* The next renewals fill in what the maps do not hold. */
void nc_adopt_groups(struct nc_groups *groups);

#endif
