/* What a receiver does with each datagram: the sender's news, its data, and its node's answers. */
#include <errno.h>
#include <string.h>

#include "transport/recv/receiver.h"

#define CUT_OFF_NS NC_SEC /* then a silent stripe is asked for as lost */

/*
 * Takes the transfer's shape from its first packet that has one. The sender must have named this
 * receiver's random ID first, which a recording of an earlier transfer cannot.
 */
static bool start(struct nc_receiver *receiver, const struct nc_hdr *hdr, uint64_t now_ns)
{
	struct nc_shape shape;

	if (receiver->started_ns || !receiver->reporter.report.known || !nc_shape_read(&shape, hdr))
		return receiver->started_ns;
	receiver->window.shape = shape;
	if (receiver->window.done_below)
		nc_delivery_start_at(&receiver->delivery, receiver->window.done_below);
	if (!nc_delivery_start(&receiver->delivery))
		NC_RECEIVER_FAIL(receiver, ENOMEM, "no memory for the list of segments");
	receiver->started_ns = receiver->progress_ns = now_ns;
	return true;
}

static void on_verdict(struct nc_receiver *receiver, enum nc_verdict verdict, uint64_t now_ns)
{
	struct nc_reporter *reporter = &receiver->reporter;
	bool closed = verdict == NC_VERDICT_CLOSED || verdict == NC_VERDICT_DROPPED;
	bool borrowed = receiver->borrowed_id && reporter->report.outcome == NC_OUTCOME_RUNNING;

	/* That is about the earlier receiver, and the sender will hear this one's result anew. */
	if (receiver->skipping && closed && reporter->report.outcome == NC_OUTCOME_RUNNING)
		return;
	receiver->borrowed_id = false;
	/* The sender has written off the earlier receiver, so this one comes as a new one. */
	if (borrowed && closed) {
		reporter->report.receiver = nc_random_id();
		reporter->urgent = true;
		nc_journal_set_receiver(&receiver->delivery.unpacker.journal,
					reporter->report.receiver);
		return;
	}
	reporter->report.known = true;
	if (verdict == NC_VERDICT_CATCH_UP && !receiver->skipping)
		nc_live_state_on_verdict(receiver, now_ns);
	receiver->released |= closed;
}

/* For each ODATA, RDATA and ANNOUNCE of the transfer. */
static void on_tree_packet(struct nc_receiver *receiver, const struct nc_hdr *hdr, uint64_t now_ns)
{
	nc_relay_on_packet(&receiver->relay, hdr);
	if (hdr->type == NC_RDATA)
		return;
	nc_summarizer_on_packet(&receiver->summarizer, hdr, now_ns);
	nc_for_each_bit(stripe, nc_recovery_stripes_of(&receiver->recovery, hdr)) {
		receiver->uplinks.feeds.feeds[stripe].flow.heard_ns = now_ns;
		receiver->uplinks.feeds.feeds[stripe].flow.stamp_us = ntohl(hdr->stamp_us);
	}
}

/* The stripes whose fronts an ANNOUNCE moves: its own, and any that has been cut off. */
static unsigned int announced_stripes(const struct nc_receiver *receiver, const struct nc_hdr *hdr,
				      uint64_t now_ns)
{
	unsigned int stripes = nc_recovery_stripes_of(&receiver->recovery, hdr);

	for (int stripe = 0; stripe < NC_STRIPES; stripe++) {
		if (receiver->uplinks.feeds.feeds[stripe].flow.heard_ns + CUT_OFF_NS < now_ns)
			stripes |= 1 << stripe;
	}
	return stripes;
}

static bool is_taking(const struct nc_receiver *receiver)
{
	return receiver->phase == NC_RECEIVER_RECEIVING && !receiver->skipping && !receiver->err;
}

/* Fails if the sender has ended the transfer, or has gone on without this receiver. */
static void check_dismissal(struct nc_receiver *receiver, const struct nc_announce *announce,
			    bool late, uint64_t now_ns)
{
	bool fell_out = be64toh(announce->oldest_segment) > receiver->window.done_below;

	if (announce->phase == NC_PHASE_FAILED)
		NC_RECEIVER_FAIL(receiver, ECONNABORTED, "the sender failed: %s", announce->reason);
	else if ((fell_out || receiver->released) &&
		 nc_monitor_is_blocked(&receiver->call->monitor, now_ns))
		NC_RECEIVER_FAIL(
			receiver, ECONNABORTED,
			"the sender has given up on this receiver: " NC_BLOCKED_TEXT "; %s",
			receiver->no_wait
				? "with --no-wait, a sender waits for no consumer"
				: "a sender waits for as long as its --timeout, unless that holds up others' stream");
	else if (fell_out)
		NC_RECEIVER_FAIL(
			receiver, ENOBUFS, "%s",
			late ? "the stream began too long ago, and its start has left the sender's window; --from-now joins it where it is"
			     : "this receiver was too slow, and fell out of the stream's window");
	else if (receiver->released && announce->stream)
		NC_RECEIVER_FAIL(
			receiver, ECONNABORTED,
			"the sender has given up on this receiver, which fell silent or out of the stream's window");
	else if (receiver->released)
		NC_RECEIVER_FAIL(
			receiver, ENOTCONN,
			"the sender has given up on this receiver, which fell silent, made no progress or came too late");
}

static void on_announce(struct nc_receiver *receiver, struct nc_message *message, uint64_t now_ns)
{
	const struct nc_announce *announce = &message->announce;
	struct nc_reporter *reporter = &receiver->reporter;
	struct nc_window *window = &receiver->window;
	bool late;

	if (!nc_receiver_choose(receiver, message))
		return;
	nc_announce_restore_position(message);
	receiver->announced_ns = now_ns;
	nc_reporter_on_stamp(reporter, &message->hdr, 0, now_ns);
	nc_reporter_on_announce(reporter, announce);
	on_tree_packet(receiver, &message->hdr, now_ns);
	if (announce->phase >= NC_PHASE_ENDED)
		nc_relay_on_farewell(&receiver->relay);
	receiver->summarizer.rtt_ns = MIN(ntohl(announce->rtt_us), NC_MAX_RTT_US) * NC_US;
	if (announce->phase != NC_PHASE_FAILED) {
		receiver->uplinks.feeds.patience_ns =
			MAX(ntohl(announce->patience_us) * NC_US, NC_LEAST_PATIENCE_NS);
		receiver->reading_ns = ntohs(announce->reading_s) * NC_SEC;
		receiver->no_wait = announce->no_wait;
	}
	for (unsigned int i = 0; i < announce->verdict_count; i++) {
		if (announce->verdicts[i].receiver == reporter->report.receiver)
			on_verdict(receiver, announce->verdicts[i].verdict, now_ns);
	}
	receiver->over |= announce->phase >= NC_PHASE_ENDED;
	receiver->released |= receiver->over;
	if (!is_taking(receiver) || (!reporter->report.known && !receiver->started_ns))
		return;
	late = receiver->late;
	receiver->late = false;
	if (announce->phase == NC_PHASE_SENDING && start(receiver, &message->hdr, now_ns)) {
		/* What was sent before this receiver came is not lost, and is caught up on. */
		receiver->recovery.live = !late && receiver->live_state.state == NC_LIVE;
		nc_recovery_advance(&receiver->recovery,
				    late ? NC_ALL_STRIPES
					 : announced_stripes(receiver, &message->hdr, now_ns),
				    nc_position_read(&window->shape, &message->hdr), now_ns);
		receiver->recovery.live = receiver->live_state.state == NC_LIVE;
	}
	check_dismissal(receiver, announce, late, now_ns);
}

static void on_data(struct nc_receiver *receiver, const struct nc_hdr *hdr, const uint8_t *payload,
		    size_t bytes, uint64_t arrived_ns)
{
	if (!hdr->transfer || be64toh(hdr->transfer) != receiver->window.transfer)
		return;
	on_tree_packet(receiver, hdr, arrived_ns);
	if (!is_taking(receiver) || !start(receiver, hdr, arrived_ns))
		return;
	if (hdr->type == NC_ODATA) {
		nc_reporter_on_stamp(&receiver->reporter, hdr, bytes, arrived_ns);
		nc_live_state_on_data(&receiver->live_state, hdr);
	}
	nc_recovery_on_data(&receiver->recovery, hdr, payload, bytes, arrived_ns);
}

uint8_t *nc_receiver_place(void *context, const struct nc_hdr *hdr, size_t bytes)
{
	struct nc_receiver *receiver = context;

	if (hdr->type == NC_BLOCK)
		return nc_puller_place(&receiver->catchup.puller, hdr, bytes);
	if (be64toh(hdr->transfer) != receiver->window.transfer || !is_taking(receiver))
		return NULL;
	return nc_recovery_place(&receiver->recovery, hdr, bytes);
}

/* It counts as progress, but hardly as bytes: the sender compares those to find the slow. */
static void on_block(struct nc_receiver *receiver, const uint8_t *datagram, size_t bytes,
		     uint64_t arrived_ns)
{
	struct nc_puller *puller = &receiver->catchup.puller;
	uint64_t before = puller->count.packets;

	nc_puller_on_placed_block(puller, datagram, receiver->membership.channel.body, bytes, 0,
				  arrived_ns);
	receiver->recovery.received_bytes += puller->count.packets - before;
}

void nc_receiver_on_datagram(void *context, const uint8_t *datagram, size_t bytes,
			     uint64_t arrived_ns)
{
	unsigned int type = nc_datagram_type(datagram, bytes);
	struct nc_receiver *receiver = context;
	struct nc_message message;
	struct nc_hdr *hdr = &message.hdr;

	if (bytes == sizeof(*hdr) && datagram[offsetof(struct nc_hdr, type)] == NC_RDATA)
		nc_recovery_distrust(&receiver->recovery, memcpy(hdr, datagram, sizeof(*hdr)));
	else if (type == NC_ODATA || type == NC_RDATA)
		on_data(receiver, memcpy(hdr, datagram, sizeof(*hdr)),
			receiver->membership.channel.body, bytes - sizeof(*hdr), arrived_ns);
	else if (type == NC_BLOCK)
		on_block(receiver, datagram, bytes, arrived_ns);
	else if (!nc_message_parse(&message, datagram, bytes))
		receiver->call->result.malformed_packets++;
	else if (hdr->type == NC_ANNOUNCE)
		on_announce(receiver, &message, arrived_ns);
	else if (!nc_puller_on_message(&receiver->catchup.puller,
				       &receiver->membership.channel.node, &message, arrived_ns))
		nc_uplinks_on_message(&receiver->uplinks, &message, arrived_ns);
	receiver->recovery.apart = nc_uplinks_are_apart(&receiver->uplinks);
}
