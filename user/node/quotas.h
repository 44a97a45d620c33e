/* Shares the cache among the groups that are in the MNFT. */
#ifndef NC_NODE_QUOTAS_H
#define NC_NODE_QUOTAS_H

#include "node/group.h"

struct nc_quotas {
	struct event *timer; /* runs while there are groups */
	uint32_t groups;
};

int nc_quotas_open(struct nc_node *node, struct nc_error *error);
void nc_quotas_close(struct nc_node *node);

/* A group gets a share as it enters the MNFT, and returns it as it leaves. */
void nc_quotas_begin(struct nc_group *group);
void nc_quotas_end(struct nc_group *group);

#endif
