/* Betweenness centrality, for the scheme of that name and for CL4M. */
#ifndef NC_PLAN_BETWEENNESS_H
#define NC_PLAN_BETWEENNESS_H

#include "plan/topology.h"

/* Fills @betweenness by member: by hops, over all pairs of members, with equal paths sharing. */
int nc_betweenness(const struct nc_topology *topology, double *betweenness, struct nc_error *error);

#endif
