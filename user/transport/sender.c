/* nearcast_send(): gathers receivers, sends, and waits for the result of each. */
#include "transport/sender.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "transport/hub.h"

#define GATHER_QUIET_NS	  (300 * NC_MS) /* without a newcomer, if no number was asked for */
#define LEAST_ANNOUNCE_NS (2 * NC_MS)
#define MOST_ANNOUNCE_NS  (100 * NC_MS)
#define TEND_NS		  (20 * NC_MS)
#define FAREWELLS	  4
#define REPORT_COST_NS	  (50 * NC_US) /* the sender takes at most one report in this time */

static void on_datagram(void *context, const uint8_t *datagram, size_t bytes, uint64_t arrived_ns)
{
	struct nc_sender *sender = context;
	struct nc_member *member;
	struct nc_message message;

	if (!nc_message_parse(&message, datagram, bytes)) {
		sender->call->result.malformed_packets++;
	} else if (be64toh(message.hdr.transfer) != sender->transfer) {
		nc_membership_on_message(&sender->membership, &message, arrived_ns);
	} else if (message.hdr.type == NC_NACK) {
		nc_emit_on_nack(sender, &message.hdr);
	} else if (message.hdr.type == NC_REPORT) {
		member = nc_roster_on_report(&sender->roster, &message, arrived_ns);
		if (member)
			nc_pace_on_report(&sender->pace, member, &message.report, arrived_ns);
		sender->pace_stale = true;
	}
}

/* Often enough for a few reports a window and a round trip, but not so many as to drown in. */
static void ask_for_reports(const struct nc_sender *sender, struct nc_announce *announce)
{
	const struct nc_pace *pace = &sender->pace;
	uint64_t receivers = sender->roster.running;
	uint64_t packets = CLAMP(pace->window_packets / 4, MAX(4, receivers * 2), 65536);

	announce->report_bytes = htonl(packets * sender->outbox.shape.packet_bytes);
	announce->report_us = htonl(
		MAX(CLAMP(pace->rtt_ns / 8, 2 * NC_MS, 20 * NC_MS), receivers * REPORT_COST_NS) /
		NC_US);
	announce->rtt_us = htonl(pace->rtt_ns / NC_US);
}

static void announce(struct nc_sender *sender, uint64_t now_ns)
{
	const struct nc_shape *shape = &sender->outbox.shape;
	const size_t fixed_bytes = offsetof(struct nc_announce, verdicts);
	const size_t verdict_bytes = sizeof(struct nc_receiver_verdict);
	uint32_t mtu =
		MIN(nc_membership_mtu(&sender->membership), sender->roster.mtu ?: UINT32_MAX);
	struct nc_message message = {
		.hdr = nc_membership_header(&sender->membership, NC_ANNOUNCE, sender->transfer),
	};
	struct nc_announce *body = &message.announce;

	message.hdr.stamp_us = htonl(nc_stamp_us(now_ns));
	if (shape->packet_bytes)
		nc_position_write(&message.hdr, shape, sender->next);
	body->phase = sender->phase;
	body->stream = !sender->supply.packer.source;
	body->oldest_segment = htobe64(body->stream ? sender->supply.view.oldest : 0);
	body->poll = sender->idle && sender->next.segment < sender->supply.view.made;
	if (sender->phase == NC_PHASE_FAILED)
		snprintf(body->reason, sizeof(body->reason), "%.*s", NC_REASON_BYTES - 1,
			 sender->call->error.text);
	ask_for_reports(sender, body);
	nc_roster_fill_verdicts(
		&sender->roster, body,
		MIN((MAX(mtu, 576) - nc_membership_overhead(&sender->membership, NC_ANNOUNCE) -
		     fixed_bytes) /
			    verdict_bytes,
		    NC_ANNOUNCE_VERDICTS));
	message.body_bytes = fixed_bytes + body->verdict_count * verdict_bytes;
	nc_channel_send(&sender->membership.channel, &message);
	nc_pace_on_sent(&sender->pace, 0, now_ns);
	sender->announced_ns = now_ns;
	sender->announced_window = sender->pace.window_packets;
}

/* An ANNOUNCE shows up a lost tail, so they come thick after the last data, then thin out. */
static uint64_t announce_due_ns(const struct nc_sender *sender)
{
	uint64_t quiet_since_ns = MAX(sender->data_sent_ns, sender->began_ns);
	uint64_t window = sender->pace.window_packets, latest_ns;

	if (sender->roster.owes_verdicts || window / 2 > sender->announced_window ||
	    window < sender->announced_window / 2)
		return sender->announced_ns + LEAST_ANNOUNCE_NS / 2;
	latest_ns = sender->announced_ns + MOST_ANNOUNCE_NS;
	if (sender->announced_ns <= quiet_since_ns)
		return sender->idle || !sender->data_sent_ns
			       ? MIN(quiet_since_ns + LEAST_ANNOUNCE_NS, latest_ns)
			       : latest_ns;
	return MIN(sender->announced_ns + (sender->announced_ns - quiet_since_ns) / 2 +
			   LEAST_ANNOUNCE_NS,
		   latest_ns);
}

static int start(struct nc_sender *sender, uint64_t now_ns)
{
	const struct nc_membership *membership = &sender->membership;
	const struct nc_roster *roster = &sender->roster;
	uint32_t mtu = MIN(nc_membership_mtu(membership), roster->mtu);
	uint32_t overhead = nc_membership_overhead(membership, NC_ODATA);

	if (mtu < NC_LEAST_PACKET_BYTES + overhead)
		return nc_fail(&sender->call->error, EMSGSIZE, "the tree's MTU, %u, is too small",
			       mtu);
	sender->outbox.channel = &sender->membership.channel;
	sender->outbox.shape = (struct nc_shape){
		.packet_bytes = mtu - overhead,
		.chunk_packets = CLAMP(MIN(membership->place.chunk_packets, roster->chunk_packets),
				       1, NC_CHUNK_PACKETS),
	};
	sender->phase = NC_PHASE_SENDING;
	sender->started_ns = now_ns;
	/* A receiver takes no data until it has heard its verdict. */
	do
		announce(sender, now_ns);
	while (roster->owes_verdicts);
	return 0;
}

static int gather(struct nc_sender *sender, uint64_t now_ns)
{
	struct nc_call *call = sender->call;
	const struct nearcast_options *options = &call->options;
	const struct nc_roster *roster = &sender->roster;
	uint64_t waited_ns = now_ns - sender->began_ns;
	size_t present = sender->pace.followed;

	if (options->min_receivers ? present >= options->min_receivers
				   : present && now_ns > roster->last_arrival_ns + GATHER_QUIET_NS +
								 sender->pace.rtt_ns)
		return start(sender, now_ns);
	if (options->max_wait_ms && waited_ns >= options->max_wait_ms * NC_MS) {
		if (!present)
			return nc_fail(&call->error, ETIMEDOUT,
				       "no receiver joined '%s' within %g s", options->group,
				       options->max_wait_ms / 1e3);
		if (options->min_receivers)
			nc_call_notice(call, "starting with %zu of %u receivers", present,
				       options->min_receivers);
		return start(sender, now_ns);
	}
	if (options->timeout_ms && !options->max_wait_ms &&
	    now_ns > MAX(sender->began_ns, roster->last_arrival_ns) + call->timeout_ns)
		return nc_fail(&call->error, ETIMEDOUT,
			       "%zu of %u receivers joined '%s', and no other for %g s", present,
			       options->min_receivers ?: 1, options->group, call->timeout_ns / 1e9);
	return 0;
}

/* The slow work, which looks at every receiver. */
static int tend(struct nc_sender *sender, uint64_t now_ns)
{
	const struct nc_supply *supply = &sender->supply;
	const struct nc_manifest *manifest = supply->packer.layout.manifest;
	struct nearcast_progress progress = {
		.started = sender->phase == NC_PHASE_SENDING,
		.receivers = sender->roster.running,
		.bytes = nc_supply_content_before(supply, sender->next, &sender->outbox.shape),
		.total_bytes = manifest ? manifest->content_bytes : 0,
	};

	nc_roster_expire(&sender->roster, sender->next.segment, now_ns);
	if (!manifest && supply->view.full && sender->next.segment == supply->view.made)
		nc_pace_on_stall(&sender->roster, supply->view.oldest,
				 MIN(now_ns - sender->tended_ns, 2 * TEND_NS), now_ns);
	if (progress.started && !nc_emit_has_ended(sender))
		nc_pace_review(&sender->pace, &sender->roster, now_ns);
	sender->tended_ns = now_ns;
	sender->pace_stale = true;
	return nc_call_progress(sender->call, &progress, now_ns);
}

static int step(struct nc_sender *sender, uint64_t *due_ns)
{
	struct nc_membership *membership = &sender->membership;
	bool started = sender->phase == NC_PHASE_SENDING;
	uint64_t now_ns = nc_now_ns();
	int err = nc_membership_renew(membership, started, now_ns);

	if (!err && now_ns >= sender->tended_ns + TEND_NS)
		err = tend(sender, now_ns);
	if (sender->pace_stale)
		nc_pace_update(&sender->pace, &sender->roster, sender->next.segment, now_ns);
	sender->pace_stale = false;
	err = err
		      ?: nc_supply_sync(&sender->supply, sender->pace.needed_segment,
					sender->next.segment, &sender->call->error);
	*due_ns = NC_NEVER;
	if (!err && membership->place.depth) {
		sender->began_ns = sender->began_ns ?: now_ns;
		err = started ? 0 : gather(sender, now_ns);
		if (!err && sender->phase == NC_PHASE_SENDING)
			err = nc_emit(sender, now_ns, due_ns);
		if (now_ns >= announce_due_ns(sender))
			announce(sender, nc_now_ns());
		*due_ns = MIN(*due_ns, announce_due_ns(sender));
	}
	*due_ns = MIN(*due_ns, MIN(membership->due_ns, sender->tended_ns + TEND_NS));
	return err;
}

static int transfer(struct nc_sender *sender)
{
	struct nc_channel *channel = &sender->membership.channel;

	while (sender->phase != NC_PHASE_SENDING || sender->roster.running) {
		uint64_t due_ns;
		int err = step(sender, &due_ns);

		if (err)
			return err;
		nc_channel_wait(channel, sender->supply.worker.event_fd, due_ns);
		nc_channel_receive(channel, on_datagram, sender);
	}
	return 0;
}

static int conclude(struct nc_sender *sender, int err)
{
	struct nc_call *call = sender->call;
	const struct nc_manifest *manifest = sender->supply.packer.layout.manifest;
	uint64_t now_ns = nc_now_ns();
	size_t failed = nc_roster_publish(&sender->roster, call, sender->started_ns);

	call->result.bytes =
		nc_supply_content_before(&sender->supply, sender->next, &sender->outbox.shape);
	call->result.files = manifest ? manifest->files : 0;
	call->result.seconds = sender->started_ns ? (now_ns - sender->started_ns) / 1e9 : 0;
	sender->phase = err ? NC_PHASE_FAILED : NC_PHASE_ENDED;
	for (int i = 0; sender->membership.place.depth && i < FAREWELLS; i++)
		announce(sender, now_ns);
	if (err || !failed)
		return err;
	return nc_fail(&call->error, EIO, "%zu of %zu receivers failed", failed,
		       sender->roster.count);
}

static int run(struct nc_call *call)
{
	struct nc_sender *sender = calloc(1, sizeof(*sender));
	struct nc_hub *hub = NULL;
	int err;

	if (!sender)
		return nc_fail(&call->error, ENOMEM, "no memory to start with");
	sender->call = call;
	sender->roster.call = call;
	sender->transfer = nc_random_id();
	sender->pace.fixed_rate = call->options.rate_bits_per_s;
	nc_requests_init(&sender->repairs);
	nc_requests_init(&sender->backlog);
	err = nc_supply_open(&sender->supply, &call->options, sender->transfer, &call->error);
	if (!err && !call->options.node)
		err = nc_hub_open(&hub, call);
	err = err ?: nc_membership_open(&sender->membership, call, NC_ROLE_SENDER);
	err = err ?: conclude(sender, transfer(sender));
	nc_membership_close(&sender->membership);
	nc_hub_close(hub);
	nc_supply_close(&sender->supply);
	nc_requests_free(&sender->repairs);
	nc_requests_free(&sender->backlog);
	nc_roster_free(&sender->roster);
	free(sender);
	return err;
}

struct nearcast_result *nearcast_send(const struct nearcast_options *options)
{
	return nc_call_run(options, run);
}
