#include "node/tree/joins.h"

#include <errno.h>

#include "node/counters.h"
#include "node/datapath/slow_path.h"
#include "node/tree/children.h"
#include "node/tree/lan.h"
#include "node/tree/lifetime.h"
#include "node/tree/mnft.h"
#include "node/tree/second_sender.h"
#include "node/tree/sender_rights.h"
#include "node/tree/stripes.h"
#include "node/tree/uplink.h"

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

static enum nc_join_status admit_sender(struct nc_group *group, struct nc_child *joiner,
					const struct nc_sender_proof *proof)
{
	bool known = nc_group_has_sender(group);
	bool news = !known || group->sender.adopted ||
		    memcmp(&group->sender_proof, proof, sizeof(*proof)) != 0;

	if (known ? !nc_address_equal(&group->sender.peer.address, &joiner->peer.address)
		  : group->uplink.state == NC_UPLINK_ATTACHED) {
		nc_sender_rights_audit(group->entry.name, &joiner->peer.address, proof,
				       nc_join_status_text(NC_JOIN_BUSY));
		return NC_JOIN_BUSY;
	}
	joiner->neighbour.token = known ? group->sender.neighbour.token : (uint32_t)nc_random_id();
	group->sender = *joiner;
	group->sender_proof = *proof;
	nc_uplink_sender_heard(group, news);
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

/*
 * Whether a node has sent its JOIN to this one in the belief that it is on the tree, or on its way
 * there, when it is neither.
 */
static bool is_misled(const struct nc_tree_host *host, const struct nc_group *group,
		      const struct nc_join *join)
{
	return join->role == NC_ROLE_NODE && (!group || group->uplink.state < NC_UPLINK_JOINING) &&
	       (!nc_ip_is_set(&join->target.ip) ||
		nc_ports_is_local(host->ports, &join->target.ip));
}

/* Only children that can reach each other share a plan, so the families are kept apart. */
static void plan_for(struct nc_group *group, struct nc_child *child,
		     const struct nc_arrival *arrival)
{
	const struct nc_neighbour *way = &child->neighbour;
	uint64_t link =
		2ULL * (nc_slow_path_tunnel_to(group->host->slow_path, way) ?: way->ifindex) +
		nc_ip_is_v4(&way->ip);

	nc_siblings_on_join(&group->stripes.siblings, &child->part, child, link, arrival,
			    child->heard_ns);
}

static enum nc_join_status admit(struct nc_groups *groups, const struct nc_arrival *arrival,
				 struct nc_child *joiner)
{
	const struct nc_message *request = &arrival->message;
	struct nc_group *group = nc_group_find(groups, &request->hdr.gumsid);
	const struct nc_join *join = &request->join;
	struct nc_child *admitted = joiner;
	enum nc_join_status status;
	bool used_lan = group && nc_lan_has_multicast(group);

	if (joiner->is_sibling && (!group || !group->stripes.relays ||
				   !(join->stripes & ~group->stripes.feeds.ended & NC_ALL_STRIPES)))
		return NC_JOIN_WAITING;
	if (is_misled(&groups->host, group, join))
		return NC_JOIN_GONE;
	status =
		join->role == NC_ROLE_SENDER ? nc_sender_rights_check(groups, arrival) : NC_JOIN_OK;
	if (status != NC_JOIN_OK)
		return status;
	group = group ?: nc_lifetime_begin(groups, &request->hdr.gumsid, join->name);
	if (!group)
		return NC_JOIN_FULL;
	status = join->role == NC_ROLE_SENDER
			 ? admit_sender(group, joiner, &request->sender_join.proof)
			 : admit_child(group, joiner, &admitted);
	if (status == NC_JOIN_OK) {
		if (join->role == NC_ROLE_NODE)
			nc_uplink_head_for(group, &join->target);
		if (join->role != NC_ROLE_SENDER && !admitted->is_sibling)
			plan_for(group, admitted, arrival);
		nc_stripes_update(group);
		nc_children_answer(group, admitted, &request->hdr);
		if (nc_lan_has_multicast(group) && !used_lan)
			nc_children_tell_all(group);
	}
	nc_lifetime_keep_if_used(group);
	return status;
}

void nc_joins_on_join(struct nc_groups *groups, const struct nc_arrival *arrival)
{
	const struct nc_message *request = &arrival->message;
	const struct nc_tree_host *host = &groups->host;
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
	int err = nc_mnft_route(host, &joiner.peer, &joiner.neighbour, &joiner.mtu);

	if (err == -EAGAIN) {
		/*
		 * The next hop's MAC address is unknown. Sending anything makes the kernel find it,
		 * and a CHALLENGE also makes the joiner ask again.
		 */
		nc_control_challenge(host->control, arrival);
		return;
	}
	if (joiner.is_sibling)
		joiner.withheld_stripes = ~request->join.stripes & NC_ALL_STRIPES;
	joiner.mtu = MIN(joiner.mtu, ntohs(request->join.mtu) ?: NC_MAX_MTU);
	if (joiner.role == NC_ROLE_RECEIVER && !arrival->routers &&
	    !nc_ip_scope(&joiner.peer.address.ip) &&
	    !nc_slow_path_tunnel_to(host->slow_path, &joiner.neighbour))
		joiner.lan = request->join.lan;
	if (!status && err && joiner.role != NC_ROLE_NODE &&
	    (nc_ip_is_loopback(&joiner.peer.address.ip) ||
	     nc_ports_is_local(host->ports, &joiner.peer.address.ip))) {
		nc_ports_add_own_link(host->ports, &refusal.root);
		status = NC_JOIN_OWN_HOST;
	}
	refusal.status = status ?: err ? NC_JOIN_NO_PORT : admit(groups, arrival, &joiner);
	if (refusal.status == NC_JOIN_OK)
		return;
	host->counters->joins_refused += !refusal.root.port && refusal.status >= NC_JOIN_GONE;
	if (refusal.status == NC_JOIN_BUSY)
		refusal = nc_second_sender_refusal(nc_group_find(groups, &request->hdr.gumsid));
	joiner.neighbour.token = 0;
	nc_children_acknowledge(host, &request->hdr.gumsid, &joiner, &refusal, &request->hdr);
}

void nc_joins_on_leave(struct nc_groups *groups, const struct nc_arrival *arrival)
{
	const struct nc_hdr *hdr = &arrival->message.hdr;
	struct nc_group *group = nc_group_find(groups, &hdr->gumsid);
	struct nc_child *child;

	if (!group)
		return;
	child = nc_child_find(group, &arrival->from.address);
	if (child && child->nonce == hdr->nonce)
		nc_mnft_remove_child(group, child);
	else if (nc_group_has_sender(group) && group->sender.nonce == hdr->nonce &&
		 nc_address_equal(&group->sender.peer.address, &arrival->from.address))
		nc_uplink_restart(group);
	nc_lifetime_keep_if_used(group);
}
