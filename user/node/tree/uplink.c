#include "node/tree/uplink.h"

#include <errno.h>

#include "util/events.h"
#include "node/log.h"
#include "node/tree/children.h"
#include "node/tree/mnft.h"
#include "node/tree/nearest.h"
#include "node/tree/parent.h"
#include "node/tree/second_sender.h"
#include "node/tree/sender_rights.h"
#include "node/tree/stripes.h"

#define RETRY_NS	 (200 * NC_MS)
#define SENDER_SILENT_NS (4 * NC_REFRESH_NS)
/*
 * A parent is lost after this long with no ANNOUNCE, if PARENT_TRIES renewals are unanswered too.
 */
#define PARENT_SILENT_NS NC_SEC
#define PARENT_TRIES	 4 /* in a row */
/* A join is given up after this long under a parent that is itself waiting. */
#define STUCK_NS       (3 * NC_REFRESH_NS)
#define JOIN_TRIES     (2 * NC_MTU_TRIES)
#define MIN_HOLDOFF_US 5000
#define MIN_LIFE_US    500000

static void act(struct nc_group *group);

static void enter(struct nc_group *group, enum nc_uplink_state state)
{
	struct nc_uplink *uplink = &group->uplink;

	uplink->since_ns = nc_now_ns();
	/* A sender that comes or goes does not end the resolver's silence. */
	if (!uplink->heard_ns || !nc_uplink_asks_resolver(uplink->state) ||
	    !nc_uplink_asks_resolver(state))
		uplink->heard_ns = uplink->since_ns;
	uplink->state = state;
	uplink->unanswered = 0;
}

void nc_uplink_end(struct nc_group *group)
{
	struct nc_names *names = group->host->names;

	nc_stripes_end(group);
	group->uplink.dismissed = false;
	nc_parent_leave(group);
	names->withdraw(names, &group->gumsid);
	nc_mnft_unlist(group);
}

void nc_uplink_restart(struct nc_group *group)
{
	nc_uplink_end(group);
	enter(group, NC_UPLINK_RESOLVING);
	nc_children_dismiss_nodes(group, group->uplink.cut_off ? NC_JOIN_CUT_OFF : NC_JOIN_GONE);
	nc_children_tell_all(group);
	nc_timer_set(group->timer, 0);
}

/* Looks for the tree again. The delay before that keeps a refusal from causing a storm of JOINs. */
static void give_up_parent(struct nc_group *group, const char *reason)
{
	struct nc_uplink *uplink = &group->uplink;

	if (reason) {
		nc_log("%s: leaving parent %s: %s", group->entry.name,
		       nc_address_format(&uplink->parent.address).text, reason);
		uplink->avoid = uplink->target;
	}
	nc_uplink_restart(group);
	if (!uplink->cut_off)
		nc_timer_set(group->timer, RETRY_NS);
}

void nc_uplink_head_for(struct nc_group *group, const struct nc_address *target)
{
	struct nc_uplink *uplink = &group->uplink;

	if (uplink->state >= NC_UPLINK_JOINING)
		return;
	uplink->target = *target;
	uplink->parent = (struct nc_peer){ .address = *target };
	nc_requester_reset(&uplink->request);
	uplink->cut_off = false;
	uplink->mtu = (struct nc_mtu_search){};
	uplink->rtt_us = 0;
	enter(group, NC_UPLINK_JOINING);
	act(group);
}

/* Sends what the state calls for, and sets the timer for doing so again. */
static void act(struct nc_group *group)
{
	struct nc_uplink *uplink = &group->uplink;
	struct nc_names *names = group->host->names;
	bool settled =
		group->listed || (uplink->state == NC_UPLINK_RESOLVING &&
				  uplink->heard_ns > uplink->since_ns && !uplink->unanswered);

	switch (uplink->state) {
	case NC_UPLINK_RESOLVING:
		names->resolve(names, &group->gumsid);
		break;
	case NC_UPLINK_PROBING:
		nc_nearest_probe(group);
		break;
	case NC_UPLINK_ATTACHED:
		names->enrol(names, &group->gumsid, group->entry.depth);
		/* fall through */
	case NC_UPLINK_JOINING:
		nc_parent_send(group, NC_JOIN);
		break;
	case NC_UPLINK_CLAIMING:
	case NC_UPLINK_ROOT:
		/* The maps keep no proof, so an adopted sender has to join before it is claimed
		 * for. */
		if (!group->sender.adopted)
			names->claim(names, &group->gumsid, group->entry.name,
				     &group->sender_proof);
		else
			nc_children_ask_to_join(group, &group->sender);
		break;
	}
	uplink->unanswered++;
	nc_requester_on_sent(&uplink->request, nc_now_ns());
	/* A renewal is repeated soon, unless its answer puts the timer back. */
	if (uplink->state == NC_UPLINK_ATTACHED)
		nc_timer_set(group->timer,
			     CLAMP(2 * NC_US * uplink->rtt_us, RETRY_NS, NC_REFRESH_NS));
	else
		nc_timer_set(group->timer, settled ? NC_REFRESH_NS : RETRY_NS);
}

/* One that must prove who it is cannot keep an adopted place just by sending. */
static uint64_t sender_heard_ns(const struct nc_group *group)
{
	if (group->sender.adopted && nc_sender_rights_review(group))
		return group->sender.heard_ns;
	return MAX(group->sender.heard_ns, nc_group_announced_ns(group));
}

void nc_uplink_run(struct nc_group *group, uint64_t now_ns)
{
	struct nc_uplink *uplink = &group->uplink;

	if (uplink->dismissed) {
		give_up_parent(group, NULL);
	} else if (uplink->state == NC_UPLINK_RESOLVING && uplink->cut_off) {
		nc_uplink_head_for(group, &uplink->place.root);
	} else if (uplink->state == NC_UPLINK_PROBING) {
		if (!nc_nearest_probe_again(group))
			nc_uplink_head_for(group, nc_nearest_choose(uplink));
	} else if (uplink->state == NC_UPLINK_JOINING && uplink->unanswered >= JOIN_TRIES) {
		give_up_parent(group, "it does not answer");
	} else if (uplink->state == NC_UPLINK_JOINING && uplink->since_ns + STUCK_NS < now_ns) {
		/* Two joining nodes can wait on each other. Heading for the root ends that. */
		uplink->prefer_root = true;
		give_up_parent(group, "it does not reach the tree");
	} else if (uplink->state == NC_UPLINK_ATTACHED && uplink->unanswered >= PARENT_TRIES &&
		   nc_group_announced_ns(group) + PARENT_SILENT_NS < now_ns) {
		/* XDP forwards without its daemon, so a parent counts as there while ANNOUNCEs
		 * come. */
		uplink->cut_off = nc_ip_is_set(&uplink->place.root.ip);
		give_up_parent(group, "it fell silent");
	} else if (nc_group_has_sender(group) &&
		   sender_heard_ns(group) + SENDER_SILENT_NS < now_ns) {
		nc_log("%s: the sender fell silent", group->entry.name);
		nc_uplink_restart(group);
	} else {
		act(group);
	}
}

void nc_uplink_begin(struct nc_group *group)
{
	enter(group, NC_UPLINK_RESOLVING);
	nc_timer_set(group->timer, 0);
}

/* Takes the place below @above, which for the root is empty, and lists the group. */
static bool settle(struct nc_group *group, const struct nc_join_ack *above, uint16_t mtu)
{
	const struct nc_config *config = group->host->config;
	struct nc_uplink *uplink = &group->uplink;
	struct nc_join_ack *place = &uplink->place;
	struct nc_mnft_entry *entry = &group->entry;
	uint64_t root_rtt_us =
		MIN(ntohl(above->root_rtt_us) + (uint64_t)uplink->rtt_us, NC_MAX_RTT_US);
	uint64_t waits_us = (above->depth + 1) * config->aggregation_ns / NC_US;

	*place = *above;
	/* The node's part in its parent's plan of stripes is not passed on to its children. */
	memset(place->parents, 0, sizeof(place->parents));
	place->plan = place->renew_s = 0;
	place->flags &= NC_PLACE_APART;
	place->protocol = CLAMP(above->protocol, 1, NC_PROTOCOL);
	place->path[place->depth++] = group->host->node_id;
	place->mtu = htons(MIN(ntohs(above->mtu), mtu));
	place->chunk_packets = MIN(above->chunk_packets, config->chunk_packets);
	place->root_rtt_us = htonl(root_rtt_us);
	entry->depth = place->depth;
	entry->id_at_parent = ntohs(above->child);
	entry->holdoff_us = MAX(uplink->rtt_us * 3 / 2, MIN_HOLDOFF_US);
	entry->life_us = config->life_ns / NC_US ?: MAX(4 * (root_rtt_us + waits_us), MIN_LIFE_US);
	entry->flags = (entry->flags & ~NC_GROUP_APART) | (place->flags ? NC_GROUP_APART : 0);
	if (nc_mnft_list(group))
		return false;
	nc_stripes_follow(group, above);
	return true;
}

static bool settle_as_root(struct nc_group *group)
{
	const struct nc_config *config = group->host->config;
	/* The address that the sender uses works for as long as the tree is of any use. */
	struct nc_join_ack nothing = {
		.mtu = UINT16_MAX,
		.chunk_packets = NC_CHUNK_PACKETS,
		.protocol = group->sender.protocol,
		.root = { group->sender.peer.local, htons(config->port), 0 },
	};

	if (nc_endpoint_has_ip(&config->address))
		nothing.root = config->address.address;
	else if (nc_ip_scope(&nothing.root.ip))
		nothing.root = (struct nc_address){};
	group->uplink.rtt_us = group->sender.rtt_us;
	group->entry.parent = group->sender.neighbour;
	return settle(group, &nothing, group->sender.mtu);
}

void nc_uplink_resume(struct nc_group *group, const struct nc_child *parent)
{
	struct nc_uplink *uplink = &group->uplink;

	if (group->entry.depth == 1) {
		group->sender = *parent;
		group->sender.adopted = true;
	} else {
		uplink->parent = parent->peer;
		uplink->target = parent->peer.address;
		uplink->parent_answered = true;
		nc_requester_reset(&uplink->request);
	}
	enter(group, group->entry.depth == 1 ? NC_UPLINK_ROOT : NC_UPLINK_ATTACHED);
	nc_mnft_list(group);
}

void nc_uplink_sender_heard(struct nc_group *group, bool new_proof)
{
	if (group->uplink.state == NC_UPLINK_ROOT)
		settle_as_root(group);
	if (nc_group_has_sender(group)) {
		if (new_proof)
			act(group);
	} else {
		nc_parent_leave(group);
		nc_requester_reset(&group->uplink.request);
		enter(group, NC_UPLINK_CLAIMING);
		act(group);
	}
}

static bool makes_loop(const struct nc_group *group, const struct nc_join_ack *ack)
{
	for (unsigned int i = 0; i < ack->depth; i++) {
		if (ack->path[i] == group->host->node_id)
			return true;
	}
	return ack->depth == NC_MAX_DEPTH;
}

static void on_accepted(struct nc_group *group, const struct nc_message *message)
{
	struct nc_uplink *uplink = &group->uplink;
	struct nc_neighbour *parent = &group->entry.parent;
	struct nc_names *names = group->host->names;
	struct nc_join_ack before = uplink->place;
	uint16_t mtu;
	int err = nc_mnft_route(group->host, &uplink->parent, parent, &mtu);

	if (err == -EAGAIN)
		return;
	parent->token = message->hdr.token;
	if (err) {
		give_up_parent(group, "the route to it does not use one of `interfaces`");
	} else if (makes_loop(group, &message->join_ack)) {
		uplink->prefer_root = true;
		give_up_parent(group, "the path through it is a loop, or too long");
	} else if (!settle(group, &message->join_ack, mtu)) {
		give_up_parent(group, "the MNFT cannot be written");
	} else if (uplink->state == NC_UPLINK_JOINING) {
		enter(group, NC_UPLINK_ATTACHED);
		uplink->prefer_root = false;
		uplink->avoid = (struct nc_address){};
		names->enrol(names, &group->gumsid, group->entry.depth);
		nc_children_tell_all(group);
	} else {
		if (before.flags != uplink->place.flags ||
		    before.protocol != uplink->place.protocol)
			nc_children_tell_all(group);
		/* A parent repeats a plan, unasked, until a JOIN confirms it. */
		if (!message->hdr.stamp_us && message->join_ack.plan)
			group->stripes.feeds.needs_node = true;
		nc_timer_set(group->timer,
			     NC_REFRESH_NS - MIN(uplink->heard_ns - uplink->request.sent_ns,
						 NC_REFRESH_NS));
	}
}

static void on_parent_answer(struct nc_group *group, const struct nc_arrival *arrival)
{
	const struct nc_message *message = &arrival->message;
	struct nc_uplink *uplink = &group->uplink;
	unsigned int status = message->join_ack.status;

	if (uplink->parent_answered &&
	    !nc_address_equal(&uplink->parent.address, &arrival->from.address))
		return;
	nc_mtu_on_answer(&uplink->mtu, &uplink->parent.address, &message->hdr);
	uplink->parent = arrival->from;
	uplink->parent_answered = true;
	nc_requester_on_answer(&uplink->request);
	uplink->heard_ns = nc_now_ns();
	uplink->unanswered = 0;
	uplink->rtt_us = nc_smooth_rtt_us(uplink->rtt_us, &message->hdr, uplink->heard_ns);
	if (message->hdr.type == NC_CHALLENGE) {
		if (nc_requester_on_challenge(&uplink->request, &message->hdr))
			nc_parent_send(group, NC_JOIN);
	} else if (status == NC_JOIN_OK) {
		on_accepted(group, message);
	} else if (status == NC_JOIN_GONE && group->entry.sibling_stripes) {
		/*
		 * The sender's last packets come by way of the siblings, so they may still be on
		 * their way.
		 */
		uplink->dismissed = true;
		nc_timer_set(group->timer, NC_LEAST_PATIENCE_NS);
	} else if (status >= NC_JOIN_GONE) {
		uplink->cut_off = status == NC_JOIN_CUT_OFF && nc_ip_is_set(&uplink->place.root.ip);
		give_up_parent(group, status == NC_JOIN_GONE ? NULL : nc_join_status_text(status));
	}
}

static void audit_sender(const struct nc_group *group, const char *refusal)
{
	nc_sender_rights_audit(group->entry.name, &group->sender.peer.address, &group->sender_proof,
			       refusal);
}

static void refuse_sender(struct nc_group *group, struct nc_join_ack refusal, const char *reason)
{
	audit_sender(group, reason ?: nc_join_status_text(refusal.status));
	nc_children_refuse_sender(group, &refusal);
	nc_uplink_restart(group);
}

void nc_uplink_review_senders(struct nc_groups *groups)
{
	struct nc_group *group;

	LIST_FOREACH(group, &groups->all, link) {
		const char *reason = nc_group_has_sender(group) && !group->sender.adopted
					     ? nc_sender_rights_review(group)
					     : NULL;

		if (reason)
			refuse_sender(group, (struct nc_join_ack){ .status = NC_JOIN_FORBIDDEN },
				      reason);
	}
}

void nc_uplink_on_answer(struct nc_groups *groups, const struct nc_arrival *arrival)
{
	const struct nc_hdr *hdr = &arrival->message.hdr;
	struct nc_group *group = nc_group_find(groups, &hdr->gumsid);
	enum nc_uplink_state state;

	if (!group || nc_stripes_on_answer(group, arrival))
		return;
	/* A parent that has just started asks its children to join again. */
	if (hdr->type == NC_CHALLENGE && !hdr->nonce)
		nc_parent_renew(group);
	if (!nc_requester_owns(&group->uplink.request, hdr) || group->uplink.dismissed)
		return;
	state = group->uplink.state;
	if (hdr->type == NC_PROBE_ACK && state == NC_UPLINK_PROBING)
		nc_nearest_on_answer(group, arrival);
	else if (hdr->type == NC_PROBE_ACK && state == NC_UPLINK_CLAIMING)
		refuse_sender(group, nc_second_sender_refusal_from(group, hdr), NULL);
	else if (hdr->type != NC_PROBE_ACK &&
		 (state == NC_UPLINK_JOINING || state == NC_UPLINK_ATTACHED))
		on_parent_answer(group, arrival);
}

static void on_claim_answered(struct nc_group *group, const struct nc_resolved *answer)
{
	group->uplink.heard_ns = nc_now_ns();
	if (answer->status == NC_JOIN_OK && settle_as_root(group)) {
		enter(group, NC_UPLINK_ROOT);
		audit_sender(group, NULL);
		nc_children_tell_all(group);
	} else if (answer->status != NC_JOIN_BUSY || !nc_second_sender_ask_root(group, answer)) {
		refuse_sender(group,
			      (struct nc_join_ack){ .status = answer->status ?: NC_JOIN_FULL },
			      NULL);
	}
}

/* A root's renewals get such answers too, once the resolver has revoked its sender. */
static void on_proof_refused(struct nc_group *group, const struct nc_resolved *answer)
{
	struct nc_join_ack refusal = { .status = answer->status, .root = answer->records[0].node };

	group->uplink.heard_ns = nc_now_ns();
	if (answer->status == NC_JOIN_FORBIDDEN)
		refuse_sender(group, (struct nc_join_ack){ .status = answer->status },
			      "the resolver's `publishers` does not allow it");
	else if (!nc_address_equal(&refusal.root, &group->sender_proof.root))
		nc_children_refuse_sender(group, &refusal);
}

void nc_uplink_on_resolved(void *groups, const struct nc_gumsid *gumsid,
			   const struct nc_resolved *answer)
{
	struct nc_group *group = nc_group_find(groups, gumsid);
	struct nc_uplink *uplink;

	if (!group)
		return;
	uplink = &group->uplink;
	if (nc_group_has_sender(group) && answer->registering &&
	    (answer->status == NC_JOIN_FORBIDDEN || answer->status == NC_JOIN_UNPROVEN))
		on_proof_refused(group, answer);
	else if (uplink->state == NC_UPLINK_CLAIMING && answer->registering)
		on_claim_answered(group, answer);
	if (uplink->state != NC_UPLINK_RESOLVING || answer->registering)
		return;
	uplink->heard_ns = nc_now_ns();
	uplink->unanswered = 0;
	if (!answer->count)
		uplink->avoid = (struct nc_address){};
	nc_nearest_shortlist(uplink, answer);
	if (uplink->candidate_count == 1) {
		nc_uplink_head_for(group, nc_nearest_choose(uplink));
	} else if (uplink->candidate_count) {
		nc_requester_reset(&uplink->request);
		enter(group, NC_UPLINK_PROBING);
		act(group);
	}
}

const char *nc_uplink_state_name(enum nc_uplink_state state)
{
	static const char *const names[] = { "resolving", "probing",  "joining",
					     "attached",  "claiming", "root" };

	return names[state];
}
