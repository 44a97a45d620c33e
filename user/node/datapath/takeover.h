/* Takes over the maps and links that an earlier daemon left, while XDP goes on forwarding. */
#ifndef NC_NODE_DATAPATH_TAKEOVER_H
#define NC_NODE_DATAPATH_TAKEOVER_H

#include "node/datapath/port_table.h"

/*
 * Loads the programs over the pinned maps, and swaps them in. Fails with -ENOENT if nothing is
 * pinned, and otherwise says why what is there cannot be used. The caller then rebuilds.
 */
int nc_take_over(struct nc_ports *ports, struct nc_port_survey survey, struct nc_error *error);

#endif
