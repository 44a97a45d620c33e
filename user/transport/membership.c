#include "transport/membership.h"

#include <errno.h>
#include <stdio.h>

#include "wire/name.h"

#define RETRY_NS (100 * NC_MS)
/*
 * JOINs are repeated quickly for this long, as Linux sends an ICMP error for a closed port only
 * about once a second.
 */
#define QUICK_RETRIES_NS NC_SEC
#define EAGER_NS	 (3 * NC_SEC)
/*
 * The wait between JOINs to a closed port after EAGER_NS. It is shorter than the time for which a
 * new sender waits for more receivers.
 */
#define WAITING_RETRY_NS (250 * NC_MS)
#define IDLE_SILENT_NS	 (10 * NC_SEC)
#define BUSY_NS		 (7 * NC_SEC) /* outlasts the lease of a sender that was killed */
/* For this long after a refusal, a node may still take a killed sender for a running one. */
#define STRAGGLERS_NS (900 * NC_MS)

int nc_membership_open(struct nc_membership *membership, struct nc_call *call, enum nc_role role)
{
	*membership = (struct nc_membership){
		.call = call,
		.join = { .role = role, .protocol = NC_PROTOCOL, .branches = 1 },
		.began_ns = nc_now_ns(),
	};
	nc_requester_reset(&membership->requester);
	snprintf(membership->join.name, sizeof(membership->join.name), "%s",
		 nc_name_key(call->options.group).text);
	return nc_channel_open(&membership->channel, call);
}

static bool is_port_closed(const struct nc_membership *membership)
{
	return membership->closed && !membership->answered;
}

/* Signs again only when the node's cookie or its address at the resolver has changed. */
static void add_proof(struct nc_membership *membership, struct nc_message *join)
{
	const struct nc_signer *signer = nc_call_signer(membership->call);
	struct nc_sender_proof *proof = &membership->proof;
	struct nc_statement statement;

	proof->version = htobe64(membership->call->version);
	if (signer &&
	    (!nc_signature_is_set(&proof->signature) || proof->cookie != join->hdr.cookie)) {
		proof->cookie = join->hdr.cookie;
		statement = nc_sender_proof_statement(proof, membership->join.name);
		if (!nc_sign(signer, &statement, &proof->signature))
			proof->signature = (struct nc_signature){};
	}
	join->sender_join.proof = *proof;
	join->body_bytes = sizeof(join->sender_join);
}

static void send_request(struct nc_membership *membership, enum nc_type type)
{
	struct nc_message request;

	nc_message_init(&request, type, &membership->call->gumsid,
			type == NC_JOIN ? sizeof(request.join) : 0);
	nc_requester_stamp(&membership->requester, &request.hdr);
	request.join = membership->join;
	request.join.data_packets = htobe64(membership->call->result.data_packets);
	request.join.lost_packets = htobe64(membership->call->result.lost_packets);
	request.join.rtt_us = htonl(membership->rtt_us);
	if (type == NC_JOIN && membership->join.role == NC_ROLE_SENDER)
		add_proof(membership, &request);
	/*
	 * JOINs to a closed port are not padded to probe the MTU, as those of many receivers would
	 * fill that host's link.
	 */
	if (is_port_closed(membership) && !membership->requester.cookie)
		request.hdr.stamp_us = 0;
	else if (type == NC_JOIN)
		nc_mtu_prepare(&membership->mtu, &membership->channel.node, &request);
	nc_channel_send(&membership->channel, &request);
}

void nc_membership_close(struct nc_membership *membership)
{
	/* Nothing answers a LEAVE. If all are lost, the lease runs out. */
	for (int i = 0; membership->requester.cookie && i < 3; i++)
		send_request(membership, NC_LEAVE);
	nc_channel_close(&membership->channel);
}

static uint64_t renew_ns(const struct nc_membership *membership)
{
	if (membership->status != NC_JOIN_OK)
		return NC_REFRESH_NS / 2;
	return MAX(NC_REFRESH_NS, membership->place.renew_s * NC_SEC);
}

/*
 * Notes why the JOIN has not succeeded, and since when. Only NC_JOIN_OK resets the times, as a node
 * that has to ask its resolver says NC_JOIN_WAITING before each refusal of a sender.
 */
static void note_obstacle(struct nc_membership *membership, const struct nc_join_ack *ack,
			  uint64_t now_ns)
{
	if (ack->status == NC_JOIN_OK) {
		membership->unjoined_ns = membership->busy_ns = 0;
		membership->warned_of_resolver = false;
		membership->blamed = (struct nc_address){};
		return;
	}
	membership->unjoined_ns = membership->unjoined_ns ?: now_ns;
	membership->blamed = ack->root;
	if (ack->status == NC_JOIN_BUSY) {
		membership->busy_ns = membership->busy_ns ?: now_ns;
		membership->other_sender_lives = ack->flags & NC_PLACE_SENDER_LIVES &&
						 now_ns > membership->busy_ns + STRAGGLERS_NS;
	} else if (ack->status == NC_JOIN_NO_RESOLVER && !membership->warned_of_resolver) {
		membership->warned_of_resolver = true;
		nc_call_notice(membership->call, "waiting for the resolver of node %s",
			       nc_address_format(&membership->call->node).text);
	}
}

static void on_ack(struct nc_membership *membership, const struct nc_message *ack, uint64_t now_ns)
{
	unsigned int status = ack->join_ack.status;

	if (status == NC_JOIN_OWN_HOST && !membership->own_link.port &&
	    nc_ip_scope(&ack->join_ack.root.ip)) {
		membership->own_link = ack->join_ack.root;
		/*
		 * A new nonce keeps a duplicate of this answer from passing for one from the new
		 * address.
		 */
		nc_requester_begin(&membership->requester);
		return;
	}
	if (status == NC_JOIN_UNPROVEN) {
		if (!nc_address_equal(&membership->proof.root, &ack->join_ack.root)) {
			membership->proof = (struct nc_sender_proof){ .root = ack->join_ack.root };
			nc_requester_hurry(&membership->requester);
		}
		return;
	}
	membership->lan.offered = ack->join_ack.lan;
	if (!membership->answered || status != membership->status)
		membership->status_since_ns = now_ns;
	membership->answered = true;
	nc_requester_on_answer(&membership->requester);
	membership->status = status;
	note_obstacle(membership, &ack->join_ack, now_ns);
	if (status == NC_JOIN_OK) {
		membership->token = ack->hdr.token;
		membership->place = ack->join_ack;
	}
	/*
	 * An answer to a JOIN echoes its stamp, and puts the renewal off. One without a stamp is a
	 * relay plan, which the node repeats until a JOIN confirms it.
	 */
	if (ack->hdr.stamp_us && membership->requester.due_ns)
		nc_requester_schedule(&membership->requester, now_ns + renew_ns(membership));
	else if (ack->join_ack.plan)
		nc_requester_hurry(&membership->requester);
	if (status < NC_JOIN_GONE && ack->hdr.flags & NC_F_OFFLOADED && !membership->offloaded) {
		membership->offloaded = true;
		if (membership->join.role == NC_ROLE_SENDER)
			nc_call_notice(
				membership->call,
				"the node has to finish this host's UDP checksums, which is slow; on a veth, run `ethtool -K INTERFACE tx off`");
	}
}

bool nc_membership_on_message(struct nc_membership *membership, const struct nc_message *message,
			      uint64_t arrived_ns)
{
	const struct nc_hdr *hdr = &message->hdr;

	/* A daemon that has just started asks its children to join again. */
	if (hdr->type == NC_CHALLENGE && !hdr->nonce)
		nc_requester_hurry(&membership->requester);
	if ((hdr->type != NC_JOIN_ACK && hdr->type != NC_CHALLENGE) ||
	    !nc_requester_owns(&membership->requester, hdr))
		return false;
	membership->rtt_us = nc_smooth_rtt_us(membership->rtt_us, hdr, arrived_ns);
	nc_mtu_on_answer(&membership->mtu, &membership->channel.node, hdr);
	if (hdr->type == NC_JOIN_ACK)
		on_ack(membership, message, arrived_ns);
	else
		nc_requester_on_challenge(&membership->requester, hdr);
	return hdr->type == NC_JOIN_ACK && message->join_ack.status == NC_JOIN_OK;
}

/* Returns the time at which the call fails if the status is still not NC_JOIN_OK. */
static uint64_t deadline_ns(const struct nc_membership *membership, bool started)
{
	bool sender = membership->join.role == NC_ROLE_SENDER;
	uint64_t timeout_ns = membership->call->timeout_ns;
	unsigned int status = membership->status;

	if (status == NC_JOIN_FORBIDDEN)
		return 0;
	/* A receiver times its own progress, and can say that it is the sender that has gone. */
	if (!sender && (status == NC_JOIN_WAITING || (status == NC_JOIN_NO_RESOLVER && !started)))
		return NC_NEVER;
	if (started || status == NC_JOIN_NO_RESOLVER)
		return (sender ? membership->unjoined_ns : membership->status_since_ns) +
		       timeout_ns;
	if (status == NC_JOIN_WAITING)
		return membership->status_since_ns + IDLE_SILENT_NS;
	if (status == NC_JOIN_BUSY && !membership->other_sender_lives)
		return membership->busy_ns + BUSY_NS;
	return 0;
}

static int cross_own_link(struct nc_membership *membership, uint64_t now_ns)
{
	nc_requester_reset(&membership->requester);
	membership->rtt_us = 0;
	membership->mtu = (struct nc_mtu_search){};
	membership->began_ns = now_ns;
	return nc_channel_connect(&membership->channel, &membership->own_link,
				  &membership->call->error);
}

static void follow_lan(struct nc_membership *membership, uint64_t now_ns)
{
	enum nc_lan_state state =
		nc_lan_follow(&membership->lan, &membership->channel, &membership->call->result,
			      !membership->join.repairs_only, now_ns);

	if (state != membership->join.lan)
		nc_requester_hurry(&membership->requester);
	membership->join.lan = state;
}

/*
 * Whether to keep trying a silent address. A receiver with a timeout does, as the address may be
 * that of a sender which has no node and has yet to start.
 */
static bool awaits_start(const struct nc_membership *membership)
{
	return membership->join.role == NC_ROLE_RECEIVER && membership->call->options.timeout_ms;
}

/*
 * Tells the user once why there is no answer yet: the port is closed, or nothing comes back at all,
 * as with a firewall or a host that is down.
 */
static void explain_silence(struct nc_membership *membership, uint64_t now_ns)
{
	struct nc_call *call = membership->call;

	if (membership->answered || membership->closed)
		return;
	if (membership->channel.last_errno == ECONNREFUSED) {
		membership->closed = true;
		nc_call_notice(call, "nothing listens at %s yet; %s",
			       nc_address_format(&call->node).text,
			       awaits_start(membership) ? "waiting for a node or a sender there"
							: "give --timeout to wait long for it");
	} else if (!membership->warned_of_silence && awaits_start(membership) &&
		   !membership->channel.refusal &&
		   now_ns > membership->began_ns + NC_UNREACHABLE_NS) {
		membership->warned_of_silence = true;
		nc_call_notice(call,
			       "nothing answers at %s yet; waiting for a node or a sender there",
			       nc_address_format(&call->node).text);
	}
}

/*
 * The wait before a JOIN is repeated. It grows with the silence, as the JOINs of many receivers may
 * be what fills the link. An ICMP error for a closed port shows that the link works, and so ends
 * the silence.
 */
static uint64_t retry_ns(const struct nc_membership *membership, uint64_t now_ns)
{
	uint64_t silent_ns = MIN(nc_requester_silence_ns(&membership->requester, now_ns),
				 now_ns - membership->channel.refused_ns);
	uint64_t late_ns = silent_ns - MIN(silent_ns, QUICK_RETRIES_NS);

	if (is_port_closed(membership) && now_ns > membership->began_ns + EAGER_NS)
		return MAX(WAITING_RETRY_NS, MIN(late_ns, NC_REFRESH_NS));
	return MAX(MIN(RETRY_NS + late_ns / 2, NC_REFRESH_NS), 2 * membership->rtt_us * NC_US);
}

void nc_membership_keep(struct nc_membership *membership, uint64_t now_ns)
{
	struct nc_requester *requester = &membership->requester;

	if (!nc_requester_is_due(requester, now_ns))
		return;
	send_request(membership, NC_JOIN);
	nc_requester_on_sent(requester, now_ns);
	nc_requester_schedule(
		requester,
		now_ns + retry_ns(membership, MAX(now_ns, membership->channel.refused_ns)));
}

/*
 * Returns the time at which a silent node is given up on. A node that has sent a CHALLENGE exists
 * and may be busy, so it gets the whole timeout. One that has refused the key does not, as waiting
 * cannot help.
 */
static uint64_t give_up_ns(const struct nc_membership *membership, bool started)
{
	uint64_t timeout_ns = MAX(membership->call->timeout_ns, NC_UNREACHABLE_NS);
	bool patient = membership->requester.cookie ||
		       (awaits_start(membership) && !membership->channel.refusal);

	if (!membership->answered)
		return membership->began_ns + (patient ? timeout_ns : NC_UNREACHABLE_NS);
	return membership->channel.heard_ns +
	       (started ? timeout_ns : MAX(timeout_ns, IDLE_SILENT_NS)) +
	       membership->place.renew_s * NC_SEC;
}

static int fail_to_join(const struct nc_membership *membership)
{
	struct nc_call *call = membership->call;
	bool named = nc_ip_is_set(&membership->blamed.ip);
	char more[160] = "";

	if (membership->status == NC_JOIN_FORBIDDEN)
		call->result.reason = NEARCAST_UNTRUSTED;
	else if (membership->status == NC_JOIN_BUSY)
		call->result.reason = NEARCAST_GROUP_BUSY;
	if (membership->status == NC_JOIN_BUSY)
		snprintf(more, sizeof(more), "%s%s%s; wait for it to end, or use another name",
			 membership->other_sender_lives ? ", which is running" : "",
			 named ? " behind node " : "",
			 named ? nc_address_format(&membership->blamed).text : "");
	else if (membership->status == NC_JOIN_WAITING && named)
		snprintf(
			more, sizeof(more),
			", as it cannot join node %s; check the route and the firewall, and see its log",
			nc_address_format(&membership->blamed).text);
	return nc_fail(&call->error, ECONNREFUSED, "cannot join '%s' at node %s: %s%s",
		       call->options.group, nc_address_format(&membership->channel.node).text,
		       nc_join_status_text(membership->status), more);
}

int nc_membership_fail_waiting(const struct nc_membership *membership)
{
	struct nc_call *call = membership->call;

	if (membership->status != NC_JOIN_NO_RESOLVER && !nc_ip_is_set(&membership->blamed.ip))
		return nc_fail(&call->error, ETIMEDOUT, "no sender for '%s' within %g s",
			       call->options.group, call->timeout_ns / 1e9);
	fail_to_join(membership);
	return -ETIMEDOUT;
}

int nc_membership_renew(struct nc_membership *membership, bool started, uint64_t now_ns)
{
	struct nc_channel *channel = &membership->channel;
	struct nc_call *call = membership->call;

	if (membership->own_link.port && !nc_ip_scope(&channel->node.ip) &&
	    cross_own_link(membership, now_ns))
		return -ENETUNREACH;
	if (membership->join.role == NC_ROLE_RECEIVER) {
		follow_lan(membership, now_ns);
		explain_silence(membership, now_ns);
	}
	nc_membership_keep(membership, now_ns);
	if (now_ns > give_up_ns(membership, started))
		return nc_channel_fail_silent(channel, &call->error);
	if (membership->status == NC_JOIN_OK || now_ns < deadline_ns(membership, started))
		return 0;
	return fail_to_join(membership);
}

/*
 * A closed port ends the membership only if the parent is a sender with no node, which has no ID in
 * `path`. A node's XDP goes on forwarding while its daemon is down.
 */
bool nc_membership_has_ended(const struct nc_membership *membership)
{
	return membership->status >= NC_JOIN_GONE ||
	       (!membership->place.path[0] && membership->channel.last_errno == ECONNREFUSED);
}

bool nc_membership_is_joined(const struct nc_membership *membership)
{
	return membership->answered && membership->status == NC_JOIN_OK;
}

void nc_membership_set_repairs_only(struct nc_membership *membership, bool repairs_only)
{
	if (membership->join.repairs_only != repairs_only)
		nc_requester_hurry(&membership->requester);
	membership->join.repairs_only = repairs_only;
}

uint32_t nc_membership_mtu(const struct nc_membership *membership)
{
	return MIN(membership->channel.mtu, ntohs(membership->place.mtu));
}

uint32_t nc_membership_overhead(const struct nc_membership *membership, enum nc_type type)
{
	return NC_OVERHEAD_BYTES + nc_sealer_overhead(&membership->channel.sealer, type);
}

struct nc_hdr nc_membership_header(const struct nc_membership *membership, enum nc_type type,
				   uint64_t transfer)
{
	struct nc_hdr hdr = nc_header(type, &membership->call->gumsid);

	hdr.token = membership->token;
	hdr.transfer = htobe64(transfer);
	hdr.child = membership->place.child;
	return hdr;
}
