/*
 * The end of a `warm`. A store that is too small makes room for the last blocks by evicting the
 * first, so the node is asked at the end whether it still has them all.
 */
#ifndef NC_TRANSPORT_PULL_KEPT_BLOCKS_H
#define NC_TRANSPORT_PULL_KEPT_BLOCKS_H

#include "transport/pull/name_client.h"

/* Starts as zeros. */
struct nc_ref_list {
	struct nc_block_ref *refs;
	size_t count, room;
};

/* Returns false without memory. */
bool nc_ref_list_add(struct nc_ref_list *list, const struct nc_block_ref *ref);

/* Fails unless the node's store has every block. With an @origin, it may fetch them first. */
int nc_require_kept(struct nc_name_client *client, const struct nc_ref_list *list,
		    const struct nc_address *origin);

int nc_fail_not_kept(const struct nc_name_client *client);

#endif
