/* What a node sends its children and the sender: JOIN_ACKs, which give a place or take it away. */
#ifndef NC_NODE_TREE_CHILDREN_H
#define NC_NODE_TREE_CHILDREN_H

#include "node/tree/group.h"

/* Sends @body to @child. @request is the JOIN's header, or NULL for news that was not asked for. */
void nc_children_acknowledge(const struct nc_tree_host *host, const struct nc_gumsid *gumsid,
			     const struct nc_child *child, const struct nc_join_ack *body,
			     const struct nc_hdr *request);

/* These tell where the node now stands in the tree: in answer to a JOIN, or unasked. */
void nc_children_answer(struct nc_group *group, const struct nc_child *child,
			const struct nc_hdr *request);
void nc_children_tell(struct nc_group *group, const struct nc_child *child);
void nc_children_tell_all(struct nc_group *group);

/* Frees @child. */
void nc_children_dismiss(struct nc_group *group, struct nc_child *child,
			 enum nc_join_status status);

/* Sends away the children that are nodes, so that each finds its own way and no loop forms. */
void nc_children_dismiss_nodes(struct nc_group *group, enum nc_join_status status);

void nc_children_refuse_sender(struct nc_group *group, const struct nc_join_ack *refusal);

/* For a child, or the sender, that has been adopted from the maps. */
void nc_children_ask_to_join(struct nc_group *group, const struct nc_child *child);

#endif
