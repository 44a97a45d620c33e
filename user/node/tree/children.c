#include "node/tree/children.h"

#include "node/tree/lan.h"
#include "node/tree/mnft.h"
#include "node/tree/stripe_flows.h"
#include "wire/control.h"

#define RESOLVER_SILENT_NS (3 * NC_REFRESH_NS)

void nc_children_acknowledge(const struct nc_tree_host *host, const struct nc_gumsid *gumsid,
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
	ack.join_ack.resolver = host->config->resolver.address;
	nc_control_send(host->control, &child->peer, &ack);
}

/* The status, depth, limits and path that every child is told. */
static struct nc_join_ack place_of(const struct nc_group *group)
{
	const struct nc_uplink *uplink = &group->uplink;

	/* An adopted group has no place to tell until its parent has renewed it. */
	if (group->listed && uplink->place.depth)
		return uplink->place;
	if (nc_uplink_asks_resolver(uplink->state) &&
	    uplink->heard_ns + RESOLVER_SILENT_NS < nc_now_ns())
		return (struct nc_join_ack){ .status = NC_JOIN_NO_RESOLVER };
	return (struct nc_join_ack){ .status = NC_JOIN_WAITING, .root = uplink->avoid };
}

void nc_children_answer(struct nc_group *group, const struct nc_child *child,
			const struct nc_hdr *request)
{
	struct nc_join_ack place = place_of(group);

	place.lan = nc_lan_offer(group, child);
	place.copies = group->stripes.copies;
	if (child->is_sibling)
		place.starved = nc_stripe_flows_starved(group);
	else if (nc_group_has_stripes(group))
		nc_sibling_describe(child->part, &place);
	nc_children_acknowledge(group->host, &group->gumsid, child, &place, request);
}

static void send_away(struct nc_group *group, const struct nc_child *child,
		      enum nc_join_status status)
{
	nc_children_acknowledge(group->host, &group->gumsid, child,
				&(struct nc_join_ack){ .status = status }, NULL);
}

void nc_children_tell(struct nc_group *group, const struct nc_child *child)
{
	nc_children_answer(group, child, NULL);
}

void nc_children_ask_to_join(struct nc_group *group, const struct nc_child *child)
{
	struct nc_message challenge;

	nc_message_init(&challenge, NC_CHALLENGE, &group->gumsid, 0);
	nc_control_send(group->host->control, &child->peer, &challenge);
}

void nc_children_dismiss(struct nc_group *group, struct nc_child *child, enum nc_join_status status)
{
	send_away(group, child, status);
	nc_mnft_remove_child(group, child);
}

void nc_children_tell_all(struct nc_group *group)
{
	for (unsigned int i = 0; i < group->child_count; i++)
		nc_children_answer(group, group->children[i], NULL);
	if (nc_group_has_sender(group))
		nc_children_answer(group, &group->sender, NULL);
}

void nc_children_dismiss_nodes(struct nc_group *group, enum nc_join_status status)
{
	for (unsigned int i = group->child_count; i--;) {
		if (group->children[i]->role == NC_ROLE_NODE)
			nc_children_dismiss(group, group->children[i], status);
	}
}

void nc_children_refuse_sender(struct nc_group *group, const struct nc_join_ack *refusal)
{
	nc_children_acknowledge(group->host, &group->gumsid, &group->sender, refusal, NULL);
}
