/* A child as the maps hold it, for the MNFT's list of children and for the list of copies. */
#ifndef NC_NODE_TREE_CHILD_ROW_H
#define NC_NODE_TREE_CHILD_ROW_H

#include "node/tree/group.h"

/* Fills a row's text field, which is there for those who read `bpftool map dump`. */
void nc_row_address(char text[sizeof(struct nc_address_text)],
		    const struct nc_neighbour *neighbour);

struct nc_mnft_child nc_child_row(const struct nc_child *child);

/* Writes or deletes a row of child_stripes. */
int nc_child_row_set_stripes(struct nc_group *group, uint32_t id, struct nc_child_stripes stripes);

#endif
