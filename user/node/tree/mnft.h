/* Keeps the MNFT and its lists of children in step with the daemon's groups. */
#ifndef NC_NODE_TREE_MNFT_H
#define NC_NODE_TREE_MNFT_H

#include "node/tree/group.h"

/*
 * Fills in @neighbour but for its token, and sets @mtu. Fails with -EAGAIN until the next hop's
 * MAC address is known, and with -ENODEV if the route uses neither a port nor a tunnel.
 */
int nc_mnft_route(const struct nc_tree_host *host, const struct nc_peer *peer,
		  struct nc_neighbour *neighbour, uint16_t *mtu);

/* Writes group->entry, after which XDP forwards for the group. */
int nc_mnft_list(struct nc_group *group);
void nc_mnft_unlist(struct nc_group *group);

/* Writes all of its children and their ports' copies again. */
void nc_mnft_rewrite(struct nc_group *group);
void nc_mnft_rewrite_all(struct nc_groups *groups);

/* Returns the group's copy of @child, or NULL if there is no room. */
struct nc_child *nc_mnft_add_child(struct nc_group *group, const struct nc_child *child);

/* After a change that keeps the child on its port. */
int nc_mnft_update_child(struct nc_group *group, const struct nc_child *child);

/* The two halves of that, for a change to many children. */
int nc_mnft_write_child(struct nc_group *group, const struct nc_child *child);
int nc_mnft_relist(struct nc_group *group);

/* With a NULL @row, the stripe comes from the group's own parent. */
int nc_mnft_set_stripe_parent(struct nc_group *group, unsigned int stripe,
			      struct nc_stripe_parent *row);
bool nc_mnft_get_stripe_parent(const struct nc_group *group, unsigned int stripe,
			       struct nc_stripe_parent *row);

/* Frees @child. */
void nc_mnft_remove_child(struct nc_group *group, struct nc_child *child);

/* When the daemon or XDP last heard from it. */
uint64_t nc_mnft_child_heard_ns(const struct nc_group *group, const struct nc_child *child);

#endif
