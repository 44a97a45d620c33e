/* What a node sends its parent: JOINs, which describe its subtree, and a LEAVE. */
#ifndef NC_NODE_TREE_PARENT_H
#define NC_NODE_TREE_PARENT_H

#include "node/tree/group.h"

/* Sends a JOIN or a LEAVE to group->uplink.parent. */
void nc_parent_send(struct nc_group *group, enum nc_type type);

/* Sends a LEAVE, if a parent has answered, and forgets that it has. */
void nc_parent_leave(struct nc_group *group);

/* Sends a JOIN now, if the node has a parent. */
void nc_parent_renew(struct nc_group *group);

/* Does the same, but only if the subtree differs from what the last JOIN said. */
void nc_parent_tell_changes(struct nc_group *group);

#endif
