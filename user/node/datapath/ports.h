/* Attaches the datapath to the ports, and follows each by name as it changes, goes and returns. */
#ifndef NC_NODE_DATAPATH_PORTS_H
#define NC_NODE_DATAPATH_PORTS_H

#include "node/datapath/port_table.h"

/*
 * Adopts the pinned datapath; or loads one, in the best mode that all ports take, then attaches and
 * pins it. @ports is zeroed but for the fields that its owner sets.
 */
int nc_ports_open(struct nc_ports *ports, struct nc_error *error);

/* What is pinned stays attached. Safe on zeroed ports, and after a failed open. */
void nc_ports_close(struct nc_ports *ports);

/* Catches up with the kernel's interfaces and addresses. */
void nc_ports_refresh(struct nc_ports *ports);

/*
 * Makes the own host's link and attaches to it, or logs why it cannot. Unless @address is NULL, it
 * is set to where that host can join the node.
 */
void nc_ports_add_own_link(struct nc_ports *ports, struct nc_address *address);

#endif
