/* GraphML: files with roles, and the plain ones of the Internet Topology Zoo. */
#ifndef NC_PLAN_GRAPHML_H
#define NC_PLAN_GRAPHML_H

#include "plan/topology.h"

/* Leaves content and users on members of any kind and degree, for nc_roles_settle(). */
int nc_graphml_read(struct nc_topology *topology, struct nc_text *text, struct nc_error *error);

#endif
