#include "node/tree/adopt.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <unistd.h>

#include "node/datapath/attach.h"
#include "node/log.h"
#include "node/tree/mnft.h"
#include "node/node.h"
#include "node/tree/stripes.h"
#include "node/tree/uplink.h"

#define KEY_BYTES 32 /* at most, of the hashes that are walked here */

/* Deletes the rows for which @keep, if there is one, returns false. Returns how many are left. */
static unsigned int walk(struct nc_node *node, int map,
			 bool (*keep)(struct nc_node *node, const void *key))
{
	uint64_t key[KEY_BYTES / 8], next[KEY_BYTES / 8];
	unsigned int left = 0;

	for (bool more = !bpf_map_get_next_key(map, NULL, next); more;) {
		memcpy(key, next, sizeof(key));
		more = !bpf_map_get_next_key(map, key, next);
		if (keep && keep(node, key))
			left++;
		else
			bpf_map_delete_elem(map, key);
	}
	return left;
}

/* Members' rows are written afresh. */
static bool is_no_member(struct nc_node *node, const void *ifindex)
{
	struct nc_port row;

	return !bpf_map_lookup_elem(NC_MAP_FD(&node->datapath, ports), ifindex, &row) &&
	       !row.first_queue;
}

static int check_state(const struct nc_node *node, const struct nc_node_state *state,
		       struct nc_error *error)
{
	if (state->layout_version != NC_LAYOUT_VERSION)
		return nc_fail(error, ESTALE, "it has layout %u, not %u", state->layout_version,
			       NC_LAYOUT_VERSION);
	if (state->udp_port != node->config.port ||
	    state->chunk_packets != node->config.chunk_packets ||
	    node->config.mode == (state->generic ? NC_MODE_NATIVE : NC_MODE_GENERIC))
		return nc_fail(error, ESTALE, "port, mode or chunk_packets has changed");
	return 0;
}

/* Children's IDs hold their ports' numbers, so those must be as they were. */
static int find_link(struct nc_node *node, struct nc_node_port *port, struct nc_error *error)
{
	struct bpf_link_info info = {};
	struct nc_interface interface;
	struct nc_port pinned;
	int err = nc_interface_read(&interface, port->name, error);

	if (err)
		return port->optional ? 0 : err;
	port->link = nc_pins_get_link(&node->pins, port->name);
	if (port->link < 0)
		return nc_fail(error, ESTALE, "%s is new", port->name);
	port->interface = interface;
	if (bpf_obj_get_info_by_fd(port->link, &info, &(uint32_t){ sizeof(info) }) ||
	    info.xdp.ifindex != interface.ifindex ||
	    bpf_map_lookup_elem(NC_MAP_FD(&node->datapath, ports), &interface.ifindex, &pinned) ||
	    pinned.number != port->number)
		return nc_fail(error, ESTALE, "%s has changed, or its place in `interfaces` has",
			       port->name);
	return 0;
}

int nc_adopt_datapath(struct nc_node *node, struct nc_port_survey survey, struct nc_error *error)
{
	struct nc_datapath *datapath = &node->datapath;
	struct nc_node_state state;
	unsigned int attached = 0;
	int err;

	if (!nc_pins_read_state(&node->pins, &state))
		return -ENOENT;
	survey.generic = state.generic;
	survey.pinned = node->pins.path;
	err = check_state(node, &state, error)
		      ?: nc_datapath_load(datapath, &node->config, &survey, error);
	nc_for_each_port(port, node) {
		err = err ?: find_link(node, port, error);
		attached += port->interface.ifindex != 0;
	}
	if (!err && walk(node, NC_MAP_FD(datapath, ports), is_no_member) != attached)
		err = nc_fail(error, ESTALE, "an interface has been taken out of `interfaces`");
	if (!err && nc_fanouts_adopt(&node->fanouts, datapath))
		err = nc_fail_errno(error, "its devmaps cannot be read");
	nc_for_each_port(port, node) {
		if (!err && port->interface.ifindex)
			err = nc_swap(datapath, port->name, port->interface.ifindex, port->link,
				      error);
	}
	err = err ?: nc_pins_add_maps(&node->pins, datapath, error);
	if (err)
		return err;
	walk(node, NC_MAP_FD(datapath, taps), NULL);
	walk(node, NC_MAP_FD(datapath, nst), NULL);
	return 0;
}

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

static bool adopt_group(struct nc_node *node, const void *gumsid)
{
	struct nc_mnft_entry entry;
	struct nc_group *group;

	if (bpf_map_lookup_elem(NC_MAP_FD(&node->datapath, mnft), gumsid, &entry) ||
	    entry.group >= node->config.max_groups || nc_group_by_number(node, entry.group))
		return false;
	entry.name[sizeof(entry.name) - 1] = '\0';
	node->groups.first_free = entry.group;
	group = nc_group_add(node, gumsid, entry.name);
	node->groups.first_free = 0;
	if (group && !nc_uplink_begin(group)) {
		nc_group_free(group);
		return false;
	}
	if (!group)
		return false;
	group->entry = entry;
	group->entry.fanout = nc_fanout_hold(&node->fanouts, entry.fanout);
	group->entry.lan_fanout = nc_fanout_hold(&node->fanouts, entry.lan_fanout);
	return group;
}

static bool adopt_child(struct nc_node *node, const void *context)
{
	const struct nc_child_key *key = context;
	struct nc_group *group = nc_group_by_number(node, key->group);
	struct nc_child_stripes stripes = {};
	struct nc_mnft_child row;
	struct nc_child child;

	if (!group || bpf_map_lookup_elem(NC_MAP_FD(&node->datapath, mnft_children), key, &row))
		return false;
	child = child_of(&row.neighbour, row.is_node ? NC_ROLE_NODE : NC_ROLE_RECEIVER);
	child.repairs_only = row.repairs_only;
	bpf_map_lookup_elem(NC_MAP_FD(&node->datapath, child_stripes), key, &stripes);
	child.withheld_stripes = stripes.withheld;
	child.is_sibling = stripes.is_sibling;
	child.takes_apart = group->entry.flags & NC_GROUP_APART;
	child.adopted = true;
	return !nc_child_find(group, &child.peer.address) &&
	       nc_child_add(group, &child, key->child);
}

static bool is_of_a_child(struct nc_node *node, const void *context)
{
	const struct nc_child_key *key = context;
	const struct nc_group *group = nc_group_by_number(node, key->group);

	return group && nc_child_by_id(group, key->child);
}

void nc_adopt_groups(struct nc_node *node)
{
	struct nc_datapath *datapath = &node->datapath;
	unsigned int groups = walk(node, NC_MAP_FD(datapath, mnft), adopt_group);
	unsigned int children = walk(node, NC_MAP_FD(datapath, mnft_children), adopt_child);

	/* Each child has its own copy again, until its next JOIN says what it hears. */
	walk(node, NC_MAP_FD(datapath, lan_children), NULL);
	walk(node, NC_MAP_FD(datapath, child_stripes), is_of_a_child);
	/* The last daemon may have died between two writes, so every list is made right. */
	for (uint32_t number = 0; number < node->config.max_groups; number++) {
		struct nc_group *group = node->groups.by_number[number];

		if (group) {
			struct nc_child parent = child_of(&group->entry.parent, NC_ROLE_SENDER);

			nc_uplink_resume(group, &parent);
			nc_mnft_rewrite(group);
			nc_stripes_resume(group);
		} else {
			nc_datapath_set_quota(datapath, number, 0);
		}
	}
	nc_log("adopted the pinned state: %u group%s, %u child%s", groups, groups == 1 ? "" : "s",
	       children, children == 1 ? "" : "ren");
}
