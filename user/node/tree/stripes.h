/*
 * A node's part in the stripes' trees. Below it, it plans who relays to whom among the children of
 * each port. Beside it, it takes stripes from its own siblings and forwards them to others. It
 * merges the summaries that XDP hands it, which XDP cannot do, as they are sealed.
 */
#ifndef NC_NODE_TREE_STRIPES_H
#define NC_NODE_TREE_STRIPES_H

#include "node/tree/group.h"
#include "wire/control.h"

/* For a new group. The caller then gives it group->stripes.timer. */
void nc_stripes_begin(struct nc_group *group);

/* When that timer fires. It may send siblings away, and so leave the group empty. */
void nc_stripes_run(struct nc_group *group, uint64_t now_ns);

/* After a child has joined or left, or the node's place has changed. */
void nc_stripes_update(struct nc_group *group);

/* For each JOIN_ACK that gives the node its place, which at the root is its own making. */
void nc_stripes_follow(struct nc_group *group, const struct nc_join_ack *place);

/* As the node leaves the tree. */
void nc_stripes_end(struct nc_group *group);

/* For a group that was found in the MNFT: it keeps its siblings until its parent says otherwise. */
void nc_stripes_resume(struct nc_group *group);

/* Returns whether it was a sibling's answer. */
bool nc_stripes_on_answer(struct nc_group *group, const struct nc_arrival *arrival);

void nc_stripes_on_summary(struct nc_groups *groups, const struct nc_arrival *arrival);

#endif
