/* A sender's ANNOUNCEs: what they say, and when they go. */
#include <string.h>

#include "transport/failure_text.h"
#include "transport/send/sender.h"

#define LEAST_ANNOUNCE_NS (2 * NC_MS)
#define MOST_ANNOUNCE_NS  (100 * NC_MS)
#define REPORT_COST_NS	  (50 * NC_US) /* the sender takes at most one report in this time */
#define LEAST_TURN_NS	  (100 * NC_US)
#define MOST_TURN_NS	  (2 * NC_MS) /* a slow stream says nothing of its link */

/*
 * The receivers' REPORTs are spread over so long, and verdicts gathered for so long. Each has a
 * turn of half a data packet's time, so that a crowd's results fit a slow link too.
 */
static uint64_t crowd_ns(const struct nc_sender *sender)
{
	uint64_t packets = sender->pace.sent_packets;
	uint64_t sending_ns = sender->data_sent_ns - MIN(sender->started_ns, sender->data_sent_ns);

	return sender->receivers.running *
	       CLAMP(packets ? sending_ns / packets / 2 : 0, LEAST_TURN_NS, MOST_TURN_NS);
}

/* Often enough for a few reports a window and a round trip, but not so many as to drown in. */
static void ask_for_reports(const struct nc_sender *sender, struct nc_announce *announce)
{
	const struct nc_pace *pace = &sender->pace;
	uint64_t receivers = sender->receivers.unsummarized;
	uint64_t packets = CLAMP(pace->window_packets / 4, MAX(4, receivers * 2), 65536);

	announce->report_bytes = htonl(packets * sender->outbox.shape.packet_bytes);
	announce->report_us = htonl(
		MAX(CLAMP(pace->rtt_ns / 8, 2 * NC_MS, 20 * NC_MS), receivers * REPORT_COST_NS) /
		NC_US);
	announce->rtt_us = htonl(pace->rtt_ns / NC_US);
	announce->merged = pace->merged;
	announce->reading_s =
		htons(MIN((sender->receivers.reading_ns + NC_SEC / 2) / NC_SEC, UINT16_MAX));
	announce->patience_us = htonl(pace->patience_ns / NC_US);
	announce->crowd_us = htonl(crowd_ns(sender) / NC_US);
	announce->roll_call_us = htonl(sender->roll_call.period_ns / NC_US);
}

static void add_verdicts(struct nc_sender *sender, struct nc_message *message)
{
	const size_t fixed_bytes = offsetof(struct nc_announce, verdicts);
	const size_t verdict_bytes = sizeof(struct nc_receiver_verdict);
	uint32_t mtu =
		MIN(nc_membership_mtu(&sender->membership), sender->receivers.mtu ?: UINT32_MAX);
	size_t room = MAX(mtu, 576) - nc_membership_overhead(&sender->membership, NC_ANNOUNCE) -
		      fixed_bytes;

	nc_receiver_table_fill_verdicts(&sender->receivers, &message->announce,
					MIN(room / verdict_bytes, NC_ANNOUNCE_VERDICTS));
	message->body_bytes = fixed_bytes + message->announce.verdict_count * verdict_bytes;
}

/* While a window's rounds are on their way through the relays, their summaries will open it. */
static uint64_t first_gap_ns(const struct nc_sender *sender)
{
	const struct nc_pace *pace = &sender->pace;

	return sender->blocked && pace->merged ? MAX(2 * pace->busy_rtt_ns, LEAST_ANNOUNCE_NS)
					       : LEAST_ANNOUNCE_NS;
}

/* While data flows it makes the rounds, and more of them would only add feedback. */
static bool needs_round(const struct nc_sender *sender, uint64_t now_ns)
{
	const struct nc_pace *pace = &sender->pace;

	return !pace->merged || sender->awaiting_ns ||
	       now_ns > pace->round_ns + pace->patience_ns / 3 ||
	       ((sender->idle || !sender->data_sent_ns) &&
		now_ns >= sender->data_sent_ns + first_gap_ns(sender));
}

void nc_announce(struct nc_sender *sender)
{
	/* Relays know a repeat by its stamp, so no two have the same. */
	uint64_t now_ns = MAX(nc_now_ns(), sender->announced_ns + NC_US);
	const struct nc_shape *shape = &sender->outbox.shape;
	struct nc_membership *membership = &sender->membership;
	struct nc_message message = {
		.hdr = nc_membership_header(membership, NC_ANNOUNCE, sender->transfer),
	};
	struct nc_announce *body = &message.announce;

	message.hdr.stamp_us = htonl(nc_stamp_us(now_ns));
	message.hdr.round = nc_pace_round(&sender->pace, needs_round(sender, now_ns), now_ns);
	if (shape->packet_bytes)
		nc_position_write(&message.hdr, shape, sender->next);
	if (sender->serves_v1 && sender->phase == NC_PHASE_SENDING)
		nc_announce_add_v1_position(
			&message, shape,
			nc_segment_cache_v1_segments(&sender->cache, sender->next.segment));
	body->phase = sender->phase;
	body->stream = !nc_segment_cache_manifest(&sender->cache);
	body->oldest_segment = htobe64(body->stream ? sender->cache.oldest : 0);
	body->poll = sender->idle && sender->next.segment < sender->cache.made;
	body->no_wait = sender->pace.no_wait;
	body->all_sent = nc_emit_has_ended(sender);
	body->version = htobe64(sender->call->version);
	ask_for_reports(sender, body);
	if (sender->phase == NC_PHASE_FAILED)
		memcpy(body->reason, nc_failure_text(sender->call, sender->err).text,
		       NC_REASON_BYTES);
	add_verdicts(sender, &message);
	do
		nc_channel_send(&membership->channel, &message);
	while (nc_membership_has_summaries(membership) && ++message.hdr.stripe < NC_STRIPES);
	nc_pace_on_sent(&sender->pace, 0, now_ns);
	sender->announced_ns = now_ns;
	sender->announced_window = sender->pace.window_packets;
	sender->announced_all = !sender->receivers.owes_verdicts;
}

/* An ANNOUNCE shows up a lost tail, so they come thick after the last data, then thin out. */
uint64_t nc_announce_due_ns(const struct nc_sender *sender)
{
	uint64_t quiet_since_ns = MAX(sender->data_sent_ns, sender->began_ns);
	uint64_t latest_ns = sender->announced_ns + MOST_ANNOUNCE_NS;
	uint64_t window = sender->pace.window_packets, gap_ns = first_gap_ns(sender);

	if (sender->receivers.owes_verdicts)
		return MIN(sender->announced_ns + MAX(sender->announced_all ? crowd_ns(sender) : 0,
						      LEAST_ANNOUNCE_NS / 2),
			   latest_ns);
	/* Each round brings the answers to the newest table. */
	if (sender->awaiting_ns)
		return MIN(MAX(sender->announced_ns, sender->awaiting_ns) +
				   MAX(gap_ns, (sender->announced_ns -
						MIN(sender->awaiting_ns, sender->announced_ns)) /
						       2),
			   latest_ns);
	if (sender->receivers.unsummarized &&
	    (window / 2 > sender->announced_window || window < sender->announced_window / 2))
		return sender->announced_ns + LEAST_ANNOUNCE_NS / 2;
	if (sender->announced_ns <= quiet_since_ns)
		return sender->idle || !sender->data_sent_ns
			       ? MIN(quiet_since_ns + gap_ns, latest_ns)
			       : latest_ns;
	if (!sender->idle && sender->data_sent_ns)
		return latest_ns;
	return MIN(sender->announced_ns + (sender->announced_ns - quiet_since_ns) / 2 +
			   MAX(gap_ns, crowd_ns(sender)),
		   latest_ns);
}
