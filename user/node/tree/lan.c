#include "node/tree/lan.h"

#include <bpf/bpf.h>

#include "node/datapath/fanout.h"
#include "node/datapath/port_table.h"
#include "node/tree/child_row.h"

struct copy_list {
	struct nc_lan_row *rows;
	unsigned int count;
};

/*
 * A multicast address for the group on @model's link. 239.255/16 is for local use, and ff12::/16
 * for one link. The node's own address goes into it, so that nodes which share a link choose
 * different ones.
 */
static struct nc_neighbour multicast_beside(const struct nc_group *group,
					    const struct nc_neighbour *model)
{
	uint32_t hash = group->gumsid.low ^ model->local_ip.word[3] ^ model->local_ip.word[3] >> 16;
	struct nc_neighbour lan = *model;
	uint8_t *mac = lan.macs.next_hop;

	if (nc_ip_is_v4(&model->ip))
		lan.ip =
			nc_ip_from_v4(htonl(0xefff0000 | hash % 0xff00)); /* the rest is reserved */
	else
		lan.ip = (struct nc_ip){ { htonl(0xff120000), 0, 0, htonl(hash | 1U << 31) } };
	memcpy(mac + 2, &lan.ip.word[3], 4);
	if (nc_ip_is_v4(&model->ip))
		memcpy(mac, (const uint8_t[]){ 0x01, 0x00, 0x5e, 0x7f }, 4);
	else
		memset(mac, 0x33, 2);
	lan.udp_port = lan.local_udp_port;
	lan.token = 0;
	return lan;
}

/* A receiver takes datagrams only from the address that it joined at. */
static bool can_share(const struct nc_child *child, const struct nc_neighbour *lan)
{
	return child->lan != NC_LAN_NO && child->neighbour.ifindex == lan->ifindex &&
	       nc_ip_equal(&child->neighbour.local_ip, &lan->local_ip);
}

static bool is_member(const struct nc_child *child, const struct nc_neighbour *lan)
{
	return child->lan == NC_LAN_HEARD && !child->repairs_only && can_share(child, lan);
}

static void add_row(struct copy_list *plan, unsigned int port, const struct nc_child *child)
{
	struct nc_lan_row *row = &plan->rows[plan->count++];
	unsigned int place = row > plan->rows && row[-1].port == port ? row[-1].place + 1 : 0;

	*row = (struct nc_lan_row){ NC_COPY_ID(port, place), port, place, child->withheld_stripes,
				    nc_child_row(child) };
	row->child.next_child = NC_NO_CHILD;
	if (row > plan->rows)
		row[-1].child.next_child = row->id;
}

/* Plans for the @count children of one port. Returns whether that differs from a copy each. */
static bool plan_port(const struct nc_group *group, struct nc_child **children, unsigned int count,
		      struct copy_list *plan)
{
	uint64_t least = group->host->config->lan_receivers;
	unsigned int port = children[0]->id / NC_PORT_CHILDREN, willing = 0, members = 0;
	bool striped = false;
	struct nc_neighbour lan = {};

	for (unsigned int i = 0; i < count; i++) {
		if (!lan.ifindex && children[i]->lan != NC_LAN_NO)
			lan = multicast_beside(group, &children[i]->neighbour);
		willing += can_share(children[i], &lan);
		members += is_member(children[i], &lan);
	}
	if (!least || willing < MAX(least, 2))
		lan.ifindex = 0;
	else
		add_row(plan, port,
			&(struct nc_child){ .neighbour = lan, .repairs_only = !members });
	for (unsigned int i = 0; i < count; i++) {
		striped |= children[i]->withheld_stripes;
		if (!is_member(children[i], &lan) &&
		    children[i]->withheld_stripes != NC_ALL_STRIPES)
			add_row(plan, port, children[i]);
	}
	return lan.ifindex || striped;
}

static int compare_rows(const void *a, const void *b)
{
	return (int)((const struct nc_lan_row *)a)->id - (int)((const struct nc_lan_row *)b)->id;
}

static struct copy_list make_plan(const struct nc_group *group)
{
	struct copy_list plan = {};
	bool useful = false, striped = false;
	unsigned int willing = 0;

	for (unsigned int i = 0; i < group->child_count; i++) {
		willing += group->children[i]->lan != NC_LAN_NO;
		striped |= group->children[i]->withheld_stripes;
	}
	if (willing > 1 || striped)
		plan.rows = calloc(group->child_count + willing, sizeof(*plan.rows));
	for (unsigned int at = 0, end; plan.rows && at < group->child_count; at = end) {
		end = nc_child_position(
			group, NC_CHILD_ID(group->children[at]->id / NC_PORT_CHILDREN + 1, 0));
		useful |= plan_port(group, group->children + at, end - at, &plan);
	}
	if (useful) {
		qsort(plan.rows, plan.count, sizeof(*plan.rows), compare_rows);
		return plan;
	}
	free(plan.rows);
	return (struct copy_list){};
}

static void delete_row(struct nc_group *group, uint32_t id)
{
	struct nc_child_key key = { group->entry.group, id };

	NC_DELETE_ROW(group->host->datapath, lan_children, &key);
	nc_child_row_set_stripes(group, id + NC_LISTED, (struct nc_child_stripes){});
}

/* Both lists are in order of ID. */
static int write_changes(struct nc_group *group, const struct copy_list *plan)
{
	const struct nc_lan_row *old = group->lan_rows, *fresh = plan->rows;
	unsigned int i = 0;
	int err = 0;

	for (unsigned int j = 0; j < plan->count; j++) {
		const struct nc_lan_row *before = NULL;

		for (; i < group->lan_row_count && old[i].id < fresh[j].id; i++)
			delete_row(group, old[i].id);
		if (i < group->lan_row_count && old[i].id == fresh[j].id)
			before = &old[i++];
		if (fresh[j].withheld_stripes != (before ? before->withheld_stripes : 0))
			err |= nc_child_row_set_stripes(
				group, fresh[j].id + NC_LISTED,
				(struct nc_child_stripes){ fresh[j].withheld_stripes, false });
		if (before && !memcmp(&before->child, &fresh[j].child, sizeof(before->child)))
			continue;
		err |= NC_WRITE_ROW(group->host->datapath, lan_children,
				    (&(struct nc_child_key){ group->entry.group, fresh[j].id }),
				    &fresh[j].child);
	}
	for (; i < group->lan_row_count; i++)
		delete_row(group, old[i].id);
	return err;
}

static int adopt_plan(struct nc_group *group, struct copy_list plan)
{
	const struct nc_tree_host *host = group->host;
	struct nc_spread spread = {};
	int err = write_changes(group, &plan);

	for (unsigned int i = 0; i < plan.count; i++) {
		const struct nc_lan_row *row = &plan.rows[i];
		const struct nc_node_port *port = &host->ports->all[row->port];

		if (port->interface.ifindex)
			nc_spread_set(&spread, port->number, port->interface.ifindex,
				      row->place + 1);
	}
	err |= nc_fanout_choose(host->fanouts, host->datapath, &group->entry.lan_fanout, &spread);
	free(group->lan_rows);
	group->lan_rows = plan.rows;
	group->lan_row_count = plan.count;
	return err;
}

void nc_lan_plan(struct nc_group *group)
{
	if (adopt_plan(group, make_plan(group)))
		adopt_plan(group, (struct copy_list){});
	group->entry.flags &= ~NC_GROUP_WITHHOLDS;
	for (unsigned int i = 0; i < group->lan_row_count; i++) {
		if (group->lan_rows[i].withheld_stripes)
			group->entry.flags |= NC_GROUP_WITHHOLDS;
	}
	group->entry.first_lan_child = group->lan_row_count ? group->lan_rows->id : NC_NO_CHILD;
}

bool nc_lan_has_multicast(const struct nc_group *group)
{
	for (unsigned int i = 0; i < group->lan_row_count; i++) {
		if (nc_macs_are_multicast(&group->lan_rows[i].child.neighbour.macs))
			return true;
	}
	return false;
}

static const struct nc_neighbour *lan_of(const struct nc_group *group, const struct nc_child *child)
{
	for (unsigned int i = 0; i < group->lan_row_count; i++) {
		const struct nc_neighbour *to = &group->lan_rows[i].child.neighbour;

		if (nc_macs_are_multicast(&to->macs) && can_share(child, to))
			return to;
	}
	return NULL;
}

struct nc_address nc_lan_offer(const struct nc_group *group, const struct nc_child *child)
{
	const struct nc_neighbour *lan = lan_of(group, child);

	return lan ? (struct nc_address){ lan->ip, lan->udp_port, 0 } : (struct nc_address){};
}

bool nc_lan_reaches(const struct nc_group *group, const struct nc_child *child)
{
	const struct nc_neighbour *lan = lan_of(group, child);

	return lan && is_member(child, lan);
}
