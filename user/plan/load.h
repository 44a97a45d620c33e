/* Reads a lab file or GraphML, and makes it ready for the planner and the simulator. */
#ifndef NC_PLAN_LOAD_H
#define NC_PLAN_LOAD_H

#include "plan/topology.h"

/* Afterwards the network is connected, and has a source and users. Free it after a failure too. */
int nc_topology_load(struct nc_topology *topology, const char *path, const struct nc_roles *roles,
		     struct nc_error *error);

#endif
