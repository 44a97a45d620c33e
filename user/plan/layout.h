/* Where a drawing puts each member. */
#ifndef NC_PLAN_LAYOUT_H
#define NC_PLAN_LAYOUT_H

#include "plan/topology.h"

struct nc_point {
	double x, y;
};

/* A place for each member, in any unit. It is the same at every run. */
int nc_layout(const struct nc_topology *topology, struct nc_point *points, struct nc_error *error);

#endif
