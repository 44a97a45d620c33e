/* Begins a group, runs its timers, ends the leases of its children, and ends it when it is empty.
 */
#ifndef NC_NODE_TREE_LIFETIME_H
#define NC_NODE_TREE_LIFETIME_H

#include "node/tree/group.h"

/* Adds a group, which starts to look for its tree. Returns NULL if there is no room. */
struct nc_group *nc_lifetime_begin(struct nc_groups *groups, const struct nc_gumsid *gumsid,
				   const char *name);

/* After its children or its sender have changed. Returns false if it was empty, and has been freed.
 */
bool nc_lifetime_keep_if_used(struct nc_group *group);

#endif
