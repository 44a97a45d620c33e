/*
 * Whether a receiver takes the live data or catches up at its own pace. A summary names the worst
 * of many receivers, and that may be one which has only paused. Catching up is slow, so a receiver
 * that is named first tries for a while to keep up, with nobody waiting for it.
 */
#include "transport/recv/receiver.h"

#define LEAST_NS NC_SEC /* in each state but the live one */

static void enter(struct nc_receiver *receiver, enum nc_live_phase state, uint64_t now_ns)
{
	struct nc_live_state *live_state = &receiver->live_state;
	bool live = state == NC_LIVE;

	*live_state = (struct nc_live_state){
		.state = state,
		.proved_slow = live_state->proved_slow || state == NC_CATCHING_UP,
		.since_ns = now_ns,
		.received_bytes = receiver->recovery.received_bytes,
		.frontier = receiver->window.frontier,
	};
	receiver->recovery.live = live;
	receiver->reporter.report.repairs_only = !live;
	receiver->reporter.urgent = true;
	nc_membership_set_repairs_only(&receiver->membership, state == NC_CATCHING_UP);
	nc_relay_offer(&receiver->relay, live && !live_state->proved_slow);
}

void nc_live_state_reset(struct nc_receiver *receiver)
{
	enter(receiver, receiver->skipping ? NC_CATCHING_UP : NC_LIVE, nc_now_ns());
	receiver->live_state.proved_slow = false;
}

void nc_live_state_on_verdict(struct nc_receiver *receiver, uint64_t now_ns)
{
	bool in_crowd = receiver->reporter.in_crowd && !receiver->live_state.proved_slow;

	if (receiver->live_state.state == NC_LIVE)
		enter(receiver, in_crowd ? NC_DOUBTED : NC_CATCHING_UP, now_ns);
	receiver->reporter.urgent = true;
}

void nc_live_state_on_data(struct nc_live_state *live_state, const struct nc_hdr *hdr)
{
	uint64_t segment = be64toh(hdr->chunk) >> NC_SEGMENT_SHIFT;

	if (live_state->seen_segments && segment <= live_state->newest_segment)
		return;
	live_state->newest_segment = segment;
	live_state->seen_segments++;
	live_state->seen_bytes += ntohl(hdr->segment_bytes);
}

/* The segments of which nothing has come are taken to be as large as the others. */
static bool has_kept_up(const struct nc_receiver *receiver)
{
	const struct nc_live_state *live_state = &receiver->live_state;
	struct nc_position from = live_state->frontier, to = receiver->window.frontier;
	int64_t received = receiver->recovery.received_bytes - live_state->received_bytes;
	uint64_t mean_bytes = live_state->seen_segments
				      ? live_state->seen_bytes / live_state->seen_segments
				      : NC_SEGMENT_BYTES;
	int64_t sent = (to.segment - from.segment) * mean_bytes +
		       ((int64_t)to.packet - from.packet) * receiver->window.shape.packet_bytes;

	return received >= sent * 2 / 3;
}

void nc_live_state_review(struct nc_receiver *receiver, uint64_t now_ns)
{
	const struct nc_live_state *live_state = &receiver->live_state;
	bool doubted = live_state->state == NC_DOUBTED;

	if (live_state->state == NC_LIVE || receiver->skipping ||
	    now_ns <= live_state->since_ns + LEAST_NS)
		return;
	if (nc_window_is_current(&receiver->window) || (doubted && has_kept_up(receiver)))
		enter(receiver, NC_LIVE, now_ns);
	else if (doubted)
		enter(receiver, NC_CATCHING_UP, now_ns);
}
