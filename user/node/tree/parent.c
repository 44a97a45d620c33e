#include "node/tree/parent.h"

#include "node/datapath/port_table.h"

#define ON_PATH_TRIES NC_MTU_TRIES /* after so many, one JOIN goes past the nodes on the way */

static unsigned int prefix_bits_of(struct nc_groups *groups, const struct nc_ip *ip)
{
	uint32_t generation = groups->host.ports->address_generation;

	if (!nc_ip_equal(&groups->prefix.ip, ip) || groups->prefix.generation != generation) {
		groups->prefix.ip = *ip;
		groups->prefix.generation = generation;
		groups->prefix.bits = nc_ip_prefix_bits(ip);
	}
	return groups->prefix.bits;
}

static void describe_stripes(const struct nc_group *group, struct nc_join *join)
{
	const struct nc_config *config = group->host->config;
	const struct nc_ip *local = &group->uplink.parent.local;

	join->protocol = NC_PROTOCOL;
	join->flags = NC_JOIN_TAKES_APART;
	for (unsigned int i = 0; i < group->child_count; i++) {
		if (!group->children[i]->takes_apart)
			join->flags = 0;
	}
	nc_feeds_describe(&group->stripes.feeds, join);
	join->branches = group->entry.flags & NC_GROUP_MERGES
				 ? 1
				 : MIN(nc_group_count_branches(group), UINT8_MAX);
	join->copies = group->stripes.copies;
	if (!nc_ip_is_set(local))
		return;
	join->prefix_bits = prefix_bits_of(group->table, local);
	if (config->relay)
		join->relay = (struct nc_address){ *local, htons(config->port), 0 };
}

static struct nc_join describe_subtree(const struct nc_group *group)
{
	struct nc_join join = { .role = NC_ROLE_NODE, .repairs_only = 1 };

	/* A node that is left with siblings to feed still needs their stripes. */
	if (group->sibling_count && group->sibling_count == group->child_count)
		join.repairs_only = 0;
	for (unsigned int i = 0; i < group->child_count; i++) {
		if (group->children[i]->is_sibling)
			continue;
		join.height = MAX(join.height, MIN(group->children[i]->height + 1, NC_MAX_DEPTH));
		join.repairs_only &= group->children[i]->repairs_only;
	}
	describe_stripes(group, &join);
	join.target = group->uplink.target;
	memcpy(join.name, group->entry.name, sizeof(join.name));
	return join;
}

void nc_parent_send(struct nc_group *group, enum nc_type type)
{
	struct nc_uplink *uplink = &group->uplink;
	struct nc_message request;

	nc_message_init(&request, type, &group->gumsid, type == NC_JOIN ? sizeof(request.join) : 0);
	nc_requester_stamp(&uplink->request, &request.hdr);
	if (!uplink->parent_answered && uplink->unanswered != ON_PATH_TRIES)
		request.hdr.flags = NC_F_ON_PATH;
	request.join = uplink->told = describe_subtree(group);
	if (type == NC_JOIN)
		nc_mtu_prepare(&uplink->mtu, &uplink->parent.address, &request);
	nc_control_send(group->host->control, &uplink->parent, &request);
}

void nc_parent_leave(struct nc_group *group)
{
	if (group->uplink.parent_answered)
		nc_parent_send(group, NC_LEAVE);
	group->uplink.parent_answered = false;
}

void nc_parent_renew(struct nc_group *group)
{
	if (group->uplink.parent_answered && !group->uplink.dismissed)
		nc_parent_send(group, NC_JOIN);
}

void nc_parent_tell_changes(struct nc_group *group)
{
	const struct nc_join *told = &group->uplink.told;
	struct nc_join now;

	if (!group->uplink.parent_answered)
		return;
	now = describe_subtree(group);
	if (now.height != told->height || now.repairs_only != told->repairs_only ||
	    now.flags != told->flags || now.branches != told->branches ||
	    now.copies != told->copies)
		nc_parent_renew(group);
}
