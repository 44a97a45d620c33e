/* The lower side of a tree node: it takes joins and leaves, and ends leases and empty groups. */
#ifndef NC_NODE_TREE_JOINS_H
#define NC_NODE_TREE_JOINS_H

#include "wire/control.h"
#include "node/tree/group.h"

void nc_joins_on_join(struct nc_node *node, const struct nc_arrival *arrival);
void nc_joins_on_leave(struct nc_node *node, const struct nc_arrival *arrival);

/* Tells the children, and the sender, where the node now stands in the tree. */
void nc_joins_tell_all(struct nc_group *group);

void nc_joins_tell(struct nc_group *group, const struct nc_child *child);

/* Frees @child. */
void nc_joins_dismiss(struct nc_group *group, struct nc_child *child, enum nc_join_status status);

/* Sends away the children that are nodes, so that each finds its own way and no loop forms. */
void nc_joins_dismiss_nodes(struct nc_group *group, enum nc_join_status status);

void nc_joins_refuse_sender(struct nc_group *group, const struct nc_join_ack *refusal);

/* These return false if the group is empty, and has been freed. */
bool nc_joins_keep_if_used(struct nc_group *group);
bool nc_joins_expire(struct nc_group *group, uint64_t now_ns);

#endif
