#include "node/tree/lifetime.h"

#include "node/counters.h"
#include "util/events.h"
#include "node/log.h"
#include "node/tree/mnft.h"
#include "node/tree/parent.h"
#include "node/tree/stripes.h"
#include "node/tree/uplink.h"

bool nc_lifetime_keep_if_used(struct nc_group *group)
{
	if (group->child_count || nc_group_has_sender(group)) {
		nc_stripes_update(group);
		nc_parent_tell_changes(group);
		return true;
	}
	nc_uplink_end(group);
	nc_group_free(group);
	return false;
}

/* Returns false if that has left the group empty, and it has been freed. */
static bool expire_children(struct nc_group *group, uint64_t now_ns)
{
	for (unsigned int i = group->child_count; i--;) {
		struct nc_child *child = group->children[i];
		uint64_t lease_ns = nc_sibling_lease_ns(child->part);

		if (child->heard_ns + lease_ns > now_ns)
			continue;
		child->heard_ns = nc_mnft_child_heard_ns(group, child);
		if (child->heard_ns + lease_ns > now_ns)
			continue;
		nc_log("%s: child %s fell silent", group->entry.name,
		       nc_address_format(&child->peer.address).text);
		group->host->counters->leases_expired++;
		nc_mnft_remove_child(group, child);
	}
	return nc_lifetime_keep_if_used(group);
}

static void on_uplink_timer(int fd UNUSED, short what UNUSED, void *group)
{
	uint64_t now_ns = nc_now_ns();

	if (expire_children(group, now_ns))
		nc_uplink_run(group, now_ns);
}

static void on_stripes_timer(int fd UNUSED, short what UNUSED, void *group)
{
	nc_stripes_run(group, nc_now_ns());
	nc_lifetime_keep_if_used(group);
}

struct nc_group *nc_lifetime_begin(struct nc_groups *groups, const struct nc_gumsid *gumsid,
				   const char *name)
{
	struct nc_group *group = nc_group_add(groups, gumsid, name);

	if (!group)
		return NULL;
	nc_stripes_begin(group);
	group->stripes.timer = evtimer_new(groups->host.events, on_stripes_timer, group);
	group->timer = evtimer_new(groups->host.events, on_uplink_timer, group);
	if (!group->timer || !group->stripes.timer) {
		nc_group_free(group);
		return NULL;
	}
	nc_uplink_begin(group);
	return group;
}
