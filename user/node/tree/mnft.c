#include "node/tree/mnft.h"

#include <bpf/bpf.h>
#include <errno.h>

#include "node/datapath/fanout.h"
#include "node/datapath/quotas.h"
#include "node/datapath/slow_path.h"
#include "node/netlink/routes.h"
#include "node/tree/child_row.h"
#include "node/tree/lan.h"

#define MAP_FD(group, name)		 NC_MAP_FD((group)->host->datapath, name)
#define DELETE_ROW(group, name, key)	 NC_DELETE_ROW((group)->host->datapath, name, key)
#define WRITE_ROW(group, name, key, row) NC_WRITE_ROW((group)->host->datapath, name, key, row)

int nc_mnft_route(const struct nc_tree_host *host, const struct nc_peer *peer,
		  struct nc_neighbour *neighbour, uint16_t *mtu)
{
	struct nc_next_hop hop;
	int err = nc_routes_find(host->routes, peer, &hop);
	const struct nc_node_port *port = hop.is_tunnel ? nc_slow_path_port(host->slow_path)
							: nc_ports_find(host->ports, hop.ifindex);

	if (!port)
		return -ENODEV;
	if (err)
		return err;
	neighbour->ip = peer->address.ip;
	neighbour->udp_port = peer->address.port;
	neighbour->local_ip = peer->local;
	neighbour->local_udp_port = host->datapath->settings.udp_port;
	neighbour->ifindex = port->interface.ifindex;
	memcpy(neighbour->macs.next_hop, hop.mac, ETH_ALEN);
	memcpy(neighbour->macs.local, port->interface.mac, ETH_ALEN);
	*mtu = MIN(MIN(hop.mtu ?: UINT16_MAX, port->interface.mtu),
		   host->datapath->settings.payload_bytes + NC_OVERHEAD_BYTES);
	return 0;
}

static void keep_if_close(uint32_t *time_us, uint32_t written_us)
{
	if (*time_us > written_us - written_us / 4 && *time_us < written_us + written_us / 4)
		*time_us = written_us;
}

/*
 * The entry's times come from round trips, which are measured at each renewal. A change of under a
 * quarter is ignored, so that most renewals write nothing.
 */
static int write_entry(struct nc_group *group)
{
	struct nc_mnft_entry *entry = &group->entry, written;

	if (!bpf_map_lookup_elem(MAP_FD(group, mnft), &group->gumsid, &written)) {
		keep_if_close(&entry->holdoff_us, written.holdoff_us);
		keep_if_close(&entry->child_rtt_us, written.child_rtt_us);
		if (!group->host->config->life_ns)
			keep_if_close(&entry->life_us, written.life_us);
	}
	return WRITE_ROW(group, mnft, &group->gumsid, entry);
}

int nc_mnft_list(struct nc_group *group)
{
	struct nc_mnft_entry *entry = &group->entry;
	const struct nc_tree_host *host = group->host;
	unsigned int below = 0;
	int err;

	memset(entry->child_ports, 0, sizeof(entry->child_ports));
	entry->child_rtt_us = 0;
	entry->flags &= ~NC_GROUP_HAS_IPV6_CHILD;
	for (unsigned int i = 0; i < group->child_count; i++) {
		unsigned int port = group->children[i]->id / NC_PORT_CHILDREN;

		below = MAX(below, group->children[i]->height + 1U);
		entry->child_rtt_us = MAX(entry->child_rtt_us, group->children[i]->rtt_us);
		entry->child_ports[port / 64] |= 1ULL << port % 64;
		if (!nc_ip_is_v4(&group->children[i]->neighbour.ip))
			entry->flags |= NC_GROUP_HAS_IPV6_CHILD;
	}
	entry->height = MAX(entry->depth - 1 + below, 1);
	entry->children = group->child_count;
	entry->first_child = group->child_count ? group->children[0]->id : NC_NO_CHILD;
	nc_row_address(entry->parent_address, &entry->parent);
	err = write_entry(group);
	if (err)
		return err;
	if (!group->listed) {
		group->listed = true;
		group->repairs_sent = 0;
		nc_quotas_begin(host->quotas, entry->group);
	}
	nc_quotas_set_depth(host->quotas, entry->group, entry->depth);
	host->on_listing(host->owner, group);
	return 0;
}

void nc_mnft_unlist(struct nc_group *group)
{
	if (!group->listed)
		return;
	DELETE_ROW(group, mnft, &group->gumsid);
	group->listed = false;
	group->host->on_listing(group->host->owner, group);
	nc_quotas_end(group->host->quotas, group->entry.group);
}

static struct nc_child_key key_of(const struct nc_group *group, const struct nc_child *child)
{
	return (struct nc_child_key){ .group = group->entry.group, .child = child->id };
}

static int write_child(struct nc_group *group, unsigned int at)
{
	const struct nc_child *child = group->children[at];
	struct nc_child_key key = key_of(group, child);
	struct nc_mnft_child row = nc_child_row(child), old;

	/* What XDP keeps in the row stays, or a child could refill its credit with a JOIN. */
	if (bpf_map_lookup_elem(MAP_FD(group, mnft_children), &key, &old))
		old = (struct nc_mnft_child){ .heard_ns = child->heard_ns };
	row.heard_ns = old.heard_ns;
	row.repair_credit = old.repair_credit;
	row.credited_ns = old.credited_ns;
	row.credited_packets = old.credited_packets;
	row.next_child = at + 1 < group->child_count ? group->children[at + 1]->id : NC_NO_CHILD;
	return nc_child_row_set_stripes(
		       group, child->id,
		       (struct nc_child_stripes){ child->withheld_stripes, child->is_sibling })
		       ?: WRITE_ROW(group, mnft_children, &key, &row);
}

int nc_mnft_relist(struct nc_group *group)
{
	const struct nc_tree_host *host = group->host;
	struct nc_spread spread = {};
	int err;

	/*
	 * A packet's n-th copy on a port goes to the child with the n-th ID, so a gap among the IDs
	 * costs a copy.
	 */
	for (unsigned int i = 0; i < group->child_count; i++) {
		const struct nc_child *child = group->children[i];
		const struct nc_node_port *port = &host->ports->all[child->id / NC_PORT_CHILDREN];

		if (child->neighbour.ifindex == port->interface.ifindex)
			nc_spread_set(&spread, port->number, port->interface.ifindex,
				      child->id % NC_PORT_CHILDREN + 1);
	}
	err = nc_fanout_choose(host->fanouts, host->datapath, &group->entry.fanout, &spread);
	nc_lan_plan(group);
	return (group->listed ? nc_mnft_list(group) : 0) ?: err;
}

/* After the child with @id has come or gone. */
static int relink(struct nc_group *group, uint32_t id)
{
	unsigned int at = nc_child_position(group, id);
	int err = at ? write_child(group, at - 1) : 0;

	return nc_mnft_relist(group) ?: err;
}

void nc_mnft_rewrite(struct nc_group *group)
{
	for (unsigned int at = 0; at < group->child_count; at++)
		write_child(group, at);
	nc_mnft_relist(group);
}

void nc_mnft_rewrite_all(struct nc_groups *groups)
{
	struct nc_group *group;

	LIST_FOREACH(group, &groups->all, link)
		nc_mnft_rewrite(group);
}

struct nc_child *nc_mnft_add_child(struct nc_group *group, const struct nc_child *child)
{
	const struct nc_node_port *port =
		nc_ports_find(group->host->ports, child->neighbour.ifindex);
	struct nc_child *added =
		port ? nc_child_add(group, child, NC_CHILD_ID(port->number, 0)) : NULL;

	if (added &&
	    (write_child(group, nc_child_position(group, added->id)) || relink(group, added->id))) {
		nc_mnft_remove_child(group, added);
		return NULL;
	}
	return added;
}

int nc_mnft_write_child(struct nc_group *group, const struct nc_child *child)
{
	return write_child(group, nc_child_position(group, child->id));
}

int nc_mnft_update_child(struct nc_group *group, const struct nc_child *child)
{
	int err = nc_mnft_write_child(group, child);

	return nc_mnft_relist(group) ?: err;
}

void nc_mnft_remove_child(struct nc_group *group, struct nc_child *child)
{
	struct nc_child_key key = key_of(group, child);

	nc_child_free(group, child);
	relink(group, key.child);
	DELETE_ROW(group, mnft_children, &key);
	DELETE_ROW(group, child_stripes, &key);
}

int nc_mnft_set_stripe_parent(struct nc_group *group, unsigned int stripe,
			      struct nc_stripe_parent *row)
{
	struct nc_stripe_key key = { group->entry.group, stripe };
	int err = 0;

	if (row) {
		nc_row_address(row->address, &row->neighbour);
		err = WRITE_ROW(group, stripe_parents, &key, row);
	}
	group->entry.sibling_stripes &= ~(1 << stripe);
	if (row && !err)
		group->entry.sibling_stripes |= 1 << stripe;
	else
		DELETE_ROW(group, stripe_parents, &key);
	return (group->listed ? nc_mnft_list(group) : 0) ?: err;
}

bool nc_mnft_get_stripe_parent(const struct nc_group *group, unsigned int stripe,
			       struct nc_stripe_parent *row)
{
	struct nc_stripe_key key = { group->entry.group, stripe };

	return group->entry.sibling_stripes >> stripe & 1 &&
	       !bpf_map_lookup_elem(MAP_FD(group, stripe_parents), &key, row);
}

uint64_t nc_mnft_child_heard_ns(const struct nc_group *group, const struct nc_child *child)
{
	struct nc_child_key key = key_of(group, child);
	struct nc_mnft_child row;

	if (bpf_map_lookup_elem(MAP_FD(group, mnft_children), &key, &row))
		return child->heard_ns;
	return MAX(child->heard_ns, row.heard_ns);
}
