#include "node/tree/adopt.h"

#include <bpf/bpf.h>

#include "node/datapath/fanout.h"
#include "node/log.h"
#include "node/tree/lifetime.h"
#include "node/tree/mnft.h"
#include "node/tree/stripes.h"
#include "node/tree/uplink.h"
#include "util/units.h"

static struct nc_child child_of(const struct nc_neighbour *neighbour, enum nc_role role)
{
	return (struct nc_child){
		.peer = { .address = { neighbour->ip, neighbour->udp_port, 0 },
			  .local = neighbour->local_ip },
		.neighbour = *neighbour,
		.heard_ns = nc_now_ns(),
		.mtu = NC_MAX_MTU,
		.role = role,
		.height = role == NC_ROLE_NODE,
	};
}

static bool adopt_group(void *owner, const void *gumsid)
{
	struct nc_groups *groups = owner;
	struct nc_mnft_entry entry;
	struct nc_group *group;

	if (bpf_map_lookup_elem(NC_MAP_FD(groups->host.datapath, mnft), gumsid, &entry) ||
	    entry.group >= groups->host.config->max_groups ||
	    nc_group_by_number(groups, entry.group))
		return false;
	entry.name[sizeof(entry.name) - 1] = '\0';
	groups->first_free = entry.group;
	group = nc_lifetime_begin(groups, gumsid, entry.name);
	groups->first_free = 0;
	if (!group)
		return false;
	group->entry = entry;
	group->entry.fanout = nc_fanout_hold(groups->host.fanouts, entry.fanout);
	group->entry.lan_fanout = nc_fanout_hold(groups->host.fanouts, entry.lan_fanout);
	return group;
}

static bool adopt_child(void *owner, const void *context)
{
	struct nc_groups *groups = owner;
	const struct nc_child_key *key = context;
	struct nc_group *group = nc_group_by_number(groups, key->group);
	struct nc_child_stripes stripes = {};
	struct nc_mnft_child row;
	struct nc_child child;

	if (!group ||
	    bpf_map_lookup_elem(NC_MAP_FD(groups->host.datapath, mnft_children), key, &row))
		return false;
	child = child_of(&row.neighbour, row.is_node ? NC_ROLE_NODE : NC_ROLE_RECEIVER);
	child.repairs_only = row.repairs_only;
	bpf_map_lookup_elem(NC_MAP_FD(groups->host.datapath, child_stripes), key, &stripes);
	child.withheld_stripes = stripes.withheld;
	child.is_sibling = stripes.is_sibling;
	child.takes_apart = group->entry.flags & NC_GROUP_APART;
	child.adopted = true;
	return !nc_child_find(group, &child.peer.address) &&
	       nc_child_add(group, &child, key->child);
}

static bool is_of_a_child(void *owner, const void *context)
{
	struct nc_groups *groups = owner;
	const struct nc_child_key *key = context;
	const struct nc_group *group = nc_group_by_number(groups, key->group);

	return group && nc_child_by_id(group, key->child);
}

void nc_adopt_groups(struct nc_groups *groups)
{
	struct nc_datapath *datapath = groups->host.datapath;
	unsigned int count = nc_map_filter(NC_MAP_FD(datapath, mnft), adopt_group, groups);
	unsigned int children =
		nc_map_filter(NC_MAP_FD(datapath, mnft_children), adopt_child, groups);

	/* Each child has its own copy again, until its next JOIN says what it hears. */
	nc_map_filter(NC_MAP_FD(datapath, lan_children), NULL, NULL);
	nc_map_filter(NC_MAP_FD(datapath, child_stripes), is_of_a_child, groups);
	/* The last daemon may have died between two writes, so every list is made right. */
	for (uint32_t number = 0; number < groups->host.config->max_groups; number++) {
		struct nc_group *group = groups->by_number[number];

		if (group) {
			struct nc_child parent = child_of(&group->entry.parent, NC_ROLE_SENDER);

			nc_uplink_resume(group, &parent);
			nc_mnft_rewrite(group);
			nc_stripes_resume(group);
		} else {
			nc_datapath_set_quota(datapath, number, 0);
		}
	}
	nc_log("adopted the pinned state: %u group%s, %u child%s", count, nc_plural(count),
	       children, children == 1 ? "" : "ren");
}
