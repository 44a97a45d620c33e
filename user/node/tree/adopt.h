/* Takes over the maps, links and groups that an earlier daemon left, while XDP goes on forwarding.
 */
#ifndef NC_NODE_TREE_ADOPT_H
#define NC_NODE_TREE_ADOPT_H

#include "node/datapath/datapath.h"

struct nc_node;

/*
 * Loads the programs over the pinned maps, and swaps them in. Fails with -ENOENT if nothing is
 * pinned, and otherwise says why what is there cannot be used. The caller then rebuilds.
 */
int nc_adopt_datapath(struct nc_node *node, struct nc_port_survey survey, struct nc_error *error);

/* Makes the daemon's groups out of the MNFT. Renewals soon fill in what it does not hold. */
void nc_adopt_groups(struct nc_node *node);

#endif
