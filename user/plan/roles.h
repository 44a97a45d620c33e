/* Who has content, who has users, and who caches. */
#ifndef NC_PLAN_ROLES_H
#define NC_PLAN_ROLES_H

#include "plan/topology.h"

/*
 * For a file that gives no roles. Users are at the members of the least degree. If there is no
 * source, the member of the greatest degree gets one.
 */
void nc_roles_from_degree(struct nc_topology *topology);

/*
 * Applies the command line's roles, and then leaves content and users on hosts alone: a router
 * with one link becomes the host, and any other member is given one, on a link with no delay.
 */
int nc_roles_settle(struct nc_topology *topology, const struct nc_roles *roles,
		    struct nc_error *error);

#endif
