#include "node/tree/joins.h"

#include <errno.h>

#include "node/tree/lan.h"
#include "node/log.h"
#include "node/tree/mnft.h"
#include "node/node.h"
#include "node/tree/second_sender.h"
#include "node/tree/stripes.h"
#include "node/tree/uplink.h"

/* @request is NULL for news that was not asked for, which has no stamp to echo. */
static void acknowledge(struct nc_node *node, const struct nc_gumsid *gumsid,
			const struct nc_child *child, const struct nc_join_ack *body,
			const struct nc_hdr *request)
{
	struct nc_message ack;

	nc_message_init(&ack, NC_JOIN_ACK, gumsid, sizeof(ack.join_ack));
	ack.hdr.nonce = child->nonce;
	ack.hdr.token = child->neighbour.token;
	ack.hdr.stamp_us = request ? request->stamp_us : 0;
	ack.hdr.flags = request ? request->flags & NC_F_OFFLOADED : 0;
	ack.join_ack = *body;
	ack.join_ack.child = htons(child->id);
	ack.join_ack.mtu = htons(MIN(ntohs(body->mtu) ?: UINT16_MAX, child->mtu));
	ack.join_ack.resolver = node->config.resolver.address;
	nc_control_send(&node->control, &child->peer, &ack);
}

static void tell(struct nc_group *group, const struct nc_child *child, const struct nc_hdr *request)
{
	struct nc_join_ack place = nc_uplink_place(group);

	place.lan = nc_lan_offer(group, child);
	place.copies = group->stripes.copies;
	if (child->is_sibling)
		place.starved = nc_stripes_starved(group);
	else if (nc_stripes_are_planned(group))
		nc_sibling_describe(child->part, &place);
	acknowledge(group->node, &group->gumsid, child, &place, request);
}

static void send_away(struct nc_group *group, const struct nc_child *child,
		      enum nc_join_status status)
{
	acknowledge(group->node, &group->gumsid, child, &(struct nc_join_ack){ .status = status },
		    NULL);
}

void nc_joins_tell(struct nc_group *group, const struct nc_child *child)
{
	tell(group, child, NULL);
}

void nc_joins_dismiss(struct nc_group *group, struct nc_child *child, enum nc_join_status status)
{
	send_away(group, child, status);
	nc_mnft_remove_child(group, child);
}

void nc_joins_tell_all(struct nc_group *group)
{
	for (unsigned int i = 0; i < group->child_count; i++)
		tell(group, group->children[i], NULL);
	if (nc_group_has_sender(group))
		tell(group, &group->sender, NULL);
}

void nc_joins_dismiss_nodes(struct nc_group *group, enum nc_join_status status)
{
	for (unsigned int i = group->child_count; i--;) {
		if (group->children[i]->role == NC_ROLE_NODE)
			nc_joins_dismiss(group, group->children[i], status);
	}
}

void nc_joins_refuse_sender(struct nc_group *group, const struct nc_join_ack *refusal)
{
	acknowledge(group->node, &group->gumsid, &group->sender, refusal, NULL);
}

bool nc_joins_keep_if_used(struct nc_group *group)
{
	if (group->child_count || nc_group_has_sender(group)) {
		nc_stripes_update(group);
		nc_uplink_children_changed(group);
		return true;
	}
	nc_uplink_end(group);
	nc_group_free(group);
	return false;
}

bool nc_joins_expire(struct nc_group *group, uint64_t now_ns)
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
		group->node->count.leases_expired++;
		nc_mnft_remove_child(group, child);
	}
	return nc_joins_keep_if_used(group);
}

static bool is_port_full(const struct nc_group *group, const struct nc_child *joiner)
{
	unsigned int count = 0;

	for (unsigned int i = 0; i < group->child_count; i++)
		count += group->children[i]->neighbour.ifindex == joiner->neighbour.ifindex;
	return count >= NC_PORT_CHILDREN;
}

/* Sets @admitted to the group's own record of @joiner. */
static enum nc_join_status admit_child(struct nc_group *group, struct nc_child *joiner,
				       struct nc_child **admitted)
{
	struct nc_child *child = nc_child_find(group, &joiner->peer.address);
	bool changed;

	joiner->neighbour.token = child ? child->neighbour.token : (uint32_t)nc_random_id();
	if (child && (child->neighbour.ifindex != joiner->neighbour.ifindex ||
		      child->is_sibling != joiner->is_sibling)) {
		nc_mnft_remove_child(group, child);
		child = NULL;
	}
	if (!child) {
		*admitted = nc_mnft_add_child(group, joiner);
		if (*admitted)
			return NC_JOIN_OK;
		return joiner->protocol >= 2 && is_port_full(group, joiner) ? NC_JOIN_PORT_FULL
									    : NC_JOIN_FULL;
	}
	joiner->part = child->part;
	if (!joiner->is_sibling)
		joiner->withheld_stripes = child->withheld_stripes;
	changed = memcmp(&child->neighbour, &joiner->neighbour, sizeof(child->neighbour)) != 0 ||
		  child->repairs_only != joiner->repairs_only || child->height != joiner->height ||
		  child->lan != joiner->lan || child->takes_apart != joiner->takes_apart ||
		  child->withheld_stripes != joiner->withheld_stripes;
	joiner->id = child->id;
	*child = *joiner;
	*admitted = child;
	return changed && nc_mnft_update_child(group, child) ? NC_JOIN_FULL : NC_JOIN_OK;
}

static enum nc_join_status admit_sender(struct nc_group *group, struct nc_child *joiner)
{
	bool known = nc_group_has_sender(group);

	if (known ? !nc_address_equal(&group->sender.peer.address, &joiner->peer.address)
		  : group->uplink.state == NC_UPLINK_ATTACHED)
		return NC_JOIN_BUSY;
	joiner->neighbour.token = known ? group->sender.neighbour.token : (uint32_t)nc_random_id();
	group->sender = *joiner;
	nc_uplink_sender_heard(group);
	return NC_JOIN_OK;
}

static enum nc_join_status check_request(const struct nc_message *request)
{
	const struct nc_join *join = &request->join;
	struct nc_gumsid gumsid;
	struct nc_error unused;

	if (join->role < NC_ROLE_RECEIVER || join->role > NC_ROLE_SENDER ||
	    join->height > NC_MAX_DEPTH || nc_gumsid_from_name(&gumsid, join->name, &unused) ||
	    !nc_gumsid_equal(&gumsid, &request->hdr.gumsid))
		return NC_JOIN_INVALID;
	return NC_JOIN_OK;
}

/* A node that heads for this one expects it to be on the tree, or on its way there. */
static bool is_misled(struct nc_node *node, const struct nc_group *group,
		      const struct nc_join *join)
{
	return join->role == NC_ROLE_NODE && (!group || group->uplink.state < NC_UPLINK_JOINING) &&
	       (!nc_ip_is_set(&join->target.ip) || nc_ports_is_local(node, &join->target.ip));
}

/* Only children that can reach each other share a plan, so the families are kept apart. */
static void plan_for(struct nc_group *group, struct nc_child *child,
		     const struct nc_arrival *arrival)
{
	const struct nc_neighbour *way = &child->neighbour;
	uint64_t link = 2ULL * (nc_slow_path_tunnel_to(group->node, way) ?: way->ifindex) +
			nc_ip_is_v4(&way->ip);

	nc_siblings_on_join(&group->stripes.siblings, &child->part, child, link, arrival,
			    child->heard_ns);
}

static enum nc_join_status admit(struct nc_node *node, const struct nc_arrival *arrival,
				 struct nc_child *joiner)
{
	const struct nc_message *request = &arrival->message;
	struct nc_group *group = nc_group_find(node, &request->hdr.gumsid);
	const struct nc_join *join = &request->join;
	struct nc_child *admitted = joiner;
	enum nc_join_status status;
	bool used_lan = group && nc_lan_has_multicast(group);

	if (joiner->is_sibling && (!group || !group->stripes.relays ||
				   !(join->stripes & ~group->stripes.feeds.ended & NC_ALL_STRIPES)))
		return NC_JOIN_WAITING;
	if (is_misled(node, group, join))
		return NC_JOIN_GONE;
	if (!group) {
		group = nc_group_add(node, &request->hdr.gumsid, join->name);
		if (!group)
			return NC_JOIN_FULL;
		if (!nc_uplink_begin(group)) {
			nc_group_free(group);
			return NC_JOIN_FULL;
		}
	}
	status = join->role == NC_ROLE_SENDER ? admit_sender(group, joiner)
					      : admit_child(group, joiner, &admitted);
	if (status == NC_JOIN_OK) {
		if (join->role == NC_ROLE_NODE)
			nc_uplink_head_for(group, &join->target);
		if (join->role != NC_ROLE_SENDER && !admitted->is_sibling)
			plan_for(group, admitted, arrival);
		nc_stripes_update(group);
		tell(group, admitted, &request->hdr);
		if (nc_lan_has_multicast(group) && !used_lan)
			nc_joins_tell_all(group);
	}
	nc_joins_keep_if_used(group);
	return status;
}

void nc_joins_on_join(struct nc_node *node, const struct nc_arrival *arrival)
{
	const struct nc_message *request = &arrival->message;
	enum nc_join_status status = check_request(request);
	struct nc_child joiner = {
		.peer = arrival->from,
		.nonce = request->hdr.nonce,
		.heard_ns = nc_now_ns(),
		.rtt_us = MIN(ntohl(request->join.rtt_us), NC_MAX_RTT_US),
		.role = request->join.role,
		.height = request->join.height,
		.repairs_only = request->join.repairs_only,
		.data_packets = be64toh(request->join.data_packets),
		.lost_packets = be64toh(request->join.lost_packets),
		.protocol = CLAMP(request->join.protocol, 1, NC_PROTOCOL),
		.branches = request->join.branches,
		.copies = request->join.copies,
		.takes_apart = request->join.flags & NC_JOIN_TAKES_APART,
		.is_sibling = request->join.flags & NC_JOIN_TO_SIBLING &&
			      request->join.role != NC_ROLE_SENDER,
	};
	struct nc_join_ack refusal = {};
	int err = nc_mnft_route(node, &joiner.peer, &joiner.neighbour, &joiner.mtu);

	if (err == -EAGAIN) {
		/* Any answer makes the kernel find the MAC address, and this one brings a retry. */
		nc_control_challenge(&node->control, arrival);
		return;
	}
	if (joiner.is_sibling)
		joiner.withheld_stripes = ~request->join.stripes & NC_ALL_STRIPES;
	joiner.mtu = MIN(joiner.mtu, ntohs(request->join.mtu) ?: NC_MAX_MTU);
	if (joiner.role == NC_ROLE_RECEIVER && !arrival->routers &&
	    !nc_ip_scope(&joiner.peer.address.ip) &&
	    !nc_slow_path_tunnel_to(node, &joiner.neighbour))
		joiner.lan = request->join.lan;
	if (!status && err && joiner.role != NC_ROLE_NODE &&
	    (nc_ip_is_loopback(&joiner.peer.address.ip) ||
	     nc_ports_is_local(node, &joiner.peer.address.ip))) {
		nc_ports_add_own_link(node, &refusal.root);
		status = NC_JOIN_OWN_HOST;
	}
	refusal.status = status ?: err ? NC_JOIN_NO_PORT : admit(node, arrival, &joiner);
	if (refusal.status == NC_JOIN_OK)
		return;
	node->count.joins_refused += !refusal.root.port && refusal.status >= NC_JOIN_GONE;
	if (refusal.status == NC_JOIN_BUSY)
		refusal = nc_second_sender_refusal(nc_group_find(node, &request->hdr.gumsid));
	joiner.neighbour.token = 0;
	acknowledge(node, &request->hdr.gumsid, &joiner, &refusal, &request->hdr);
}

void nc_joins_on_leave(struct nc_node *node, const struct nc_arrival *arrival)
{
	const struct nc_hdr *hdr = &arrival->message.hdr;
	struct nc_group *group = nc_group_find(node, &hdr->gumsid);
	struct nc_child *child;

	if (!group)
		return;
	child = nc_child_find(group, &arrival->from.address);
	if (child && child->nonce == hdr->nonce)
		nc_mnft_remove_child(group, child);
	else if (nc_group_has_sender(group) && group->sender.nonce == hdr->nonce &&
		 nc_address_equal(&group->sender.peer.address, &arrival->from.address))
		nc_uplink_restart(group);
	nc_joins_keep_if_used(group);
}
