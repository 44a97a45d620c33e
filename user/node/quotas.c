#include "node/quotas.h"

#include <errno.h>

#include "node/node.h"

#define PERIOD_NS (70 * NC_MS)

static void reallocate(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_node *node = context;
	struct nc_group *group;

	LIST_FOREACH(group, &node->groups.all, link) {
		if (group->listed)
			nc_datapath_set_quota(&node->datapath, group->entry.group,
					      node->datapath.slots / node->quotas.groups);
	}
}

void nc_quotas_begin(struct nc_group *group)
{
	struct nc_node *node = group->node;

	if (!node->quotas.groups++)
		nc_timer_set(node->quotas.timer, PERIOD_NS);
	node->datapath.stats[group->entry.group] = (struct nc_group_stats){};
	group->repairs_sent = 0;
	nc_datapath_set_quota(&node->datapath, group->entry.group,
			      node->datapath.slots / node->quotas.groups);
}

void nc_quotas_end(struct nc_group *group)
{
	struct nc_node *node = group->node;

	nc_datapath_set_quota(&node->datapath, group->entry.group, 0);
	if (!--node->quotas.groups)
		event_del(node->quotas.timer);
}

int nc_quotas_open(struct nc_node *node, struct nc_error *error)
{
	node->quotas.timer = event_new(node->events, -1, EV_PERSIST, reallocate, node);
	return node->quotas.timer ? 0 : nc_fail(error, ENOMEM, "no memory for a timer");
}

void nc_quotas_close(struct nc_node *node)
{
	nc_event_free(node->quotas.timer);
}
