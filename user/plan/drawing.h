/* A picture of a plan, in SVG. */
#ifndef NC_PLAN_DRAWING_H
#define NC_PLAN_DRAWING_H

#include "plan/topology.h"

int nc_drawing_write(const struct nc_topology *topology, const uint64_t *blocks, const char *path,
		     struct nc_error *error);

#endif
