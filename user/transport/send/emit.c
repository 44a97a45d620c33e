/* Chooses what a sender's next burst holds, and when it goes. */
#include <math.h>

#include "transport/send/sender.h"

#define BURST_NS	(500 * NC_US)
#define MOST_BURST_NS	(2 * NC_MS)
#define RELAYED_PACKETS 8
#define LATE_NS		(2 * NC_MS) /* of a late wake-up, this much is made up for */
#define RING_PACKETS \
	192U /* of the 256 in a veth or a small NIC, with room left for other traffic */
#define DEFER_NS       NC_SEC /* after an offer, blocks are compressed only when they are due */
#define OFFERED_GAP_NS (10 * NC_MS) /* between repairs that still count as one run on the link */
#define BACKLOG_SHARE  0.05
#define BACKLOG_LOOK   64 /* requests that are searched for one whose segment is in memory */

struct burst {
	struct nc_hdr model;
	unsigned int room, packets;
	unsigned int live_repairs; /* of those packets: repairs for receivers that keep up */
	size_t link_bytes;
};

bool nc_emit_has_ended(const struct nc_sender *sender)
{
	return sender->next.segment >= sender->cache.end;
}

/* Whether only a receiver that is catching up can want this segment of the live data's format. */
static bool is_backlog(const struct nc_sender *sender, uint64_t segment)
{
	return segment < sender->pace.live_segment ||
	       (segment + NC_WINDOW_SEGMENTS / 2 < sender->next.segment &&
		segment < sender->cache.oldest);
}

void nc_emit_on_nack(struct nc_sender *sender, const struct nc_hdr *nack)
{
	struct nc_repair_request request = {
		.chunk = be64toh(nack->chunk),
		.packets = ~be64toh(nack->bitmap),
		.bypass = nack->flags & NC_F_BYPASS,
	};
	uint64_t wire_number = request.chunk >> NC_SEGMENT_SHIFT,
		 segment = wire_number ^ sender->cache.base;
	bool other_format = segment >= NC_FORMAT_2_BASE;

	sender->call->result.nacks++;
	if (sender->phase != NC_PHASE_SENDING ||
	    (!other_format && segment > sender->next.segment) ||
	    !nc_segment_cache_can_find(&sender->cache, wire_number))
		return;
	/* A stream does not wait long for a receiver of the other format. */
	if (other_format ? !!nc_segment_cache_manifest(&sender->cache)
			 : is_backlog(sender, segment))
		nc_requests_add(&sender->backlog, &request);
	else
		nc_requests_add(&sender->repairs, &request);
}

static struct nc_shape shape_of(const struct nc_sender *sender, const struct nc_held_segment *held)
{
	const struct nc_shape *live = &sender->outbox.shape;

	return held->base == live->base ? *live : nc_shape_for_v1(live);
}

static void add(struct nc_sender *sender, struct burst *burst, const struct nc_held_segment *held,
		uint32_t packet)
{
	struct nc_position at = { held->segment.number, packet };
	struct nc_shape shape = shape_of(sender, held);

	burst->link_bytes += nc_outbox_add(
		&sender->outbox, &burst->model, &held->segment, &shape, packet,
		burst->model.type == NC_ODATA ? nc_sealed_ahead_find(&sender->sealed, at) : NULL);
	burst->packets++;
}

static struct nc_planned_segment *plan_of(const struct nc_sender *sender,
					  const struct nc_held_segment *held)
{
	return held->base ? nc_segment_maker_find(&sender->cache.maker, held->segment.number)
			  : NULL;
}

/* Strikes off the packets that it adds, and those that have never been sent. */
static void add_request(struct nc_sender *sender, struct burst *burst,
			struct nc_repair_request *request, const struct nc_held_segment *held)
{
	const struct nc_planned_segment *planned = plan_of(sender, held);
	const struct nc_segment *segment = &held->segment;
	struct nc_shape shape = shape_of(sender, held);
	uint32_t first = request->chunk % (1 << NC_SEGMENT_SHIFT) * shape.chunk_packets;
	uint32_t sent = held->base == sender->cache.base && segment->number == sender->next.segment
				? sender->next.packet
				: howmany(segment->bytes, shape.packet_bytes);

	request->packets &= nc_chunk_mask(MIN(sent - MIN(first, sent), shape.chunk_packets));
	burst->model.flags = request->bypass ? NC_F_BYPASS : 0;
	burst->model.offered = planned && planned->offered;
	for (; request->packets && burst->packets < burst->room;
	     request->packets &= request->packets - 1)
		add(sender, burst, held, first + __builtin_ctzll(request->packets));
}

static void add_repairs(struct nc_sender *sender, struct burst *burst, struct nc_requests *requests)
{
	struct nc_repair_request *request = TAILQ_FIRST(&requests->queue), *next;
	struct nc_segment_cache *cache = &sender->cache;
	unsigned int before = burst->packets;

	burst->model.type = NC_RDATA;
	for (int passed = 0; request && burst->packets < burst->room && passed < BACKLOG_LOOK;
	     request = next) {
		uint64_t number = request->chunk >> NC_SEGMENT_SHIFT;
		bool findable = nc_segment_cache_can_find(cache, number);
		const struct nc_held_segment *held =
			findable ? nc_segment_cache_find(cache, number) : NULL;

		next = TAILQ_NEXT(request, link);
		if (held)
			add_request(sender, burst, request, held);
		else if (findable)
			passed++;
		else
			request->packets = 0;
		if (!request->packets)
			nc_requests_remove(requests, request);
	}
	sender->call->result.repair_packets += burst->packets - before;
}

/* Decides once for each block, before its first packet. */
static enum nc_block_choice choose(struct nc_sender *sender, const struct nc_held_segment *held,
				   uint64_t now_ns)
{
	struct nc_planned_segment *planned = plan_of(sender, held);
	uint64_t number = held->segment.number;
	enum nc_block_choice choice;
	struct nc_demand demand;

	if (!planned || planned->kind != NC_SEGMENT_BLOCK || number < sender->chosen_below)
		return NC_CHOICE_SEND;
	demand = nc_branches_demand(&sender->branches, number);
	/* Those that report for themselves say nothing of what they hold. */
	demand.receivers = MAX(demand.receivers, sender->pace.followed);
	sender->cache.updating = demand.reusers;
	choice = nc_update_choose(&sender->update, &demand, now_ns);
	sender->offering = choice != NC_CHOICE_SEND;
	sender->cache.deferring = sender->offering || now_ns < sender->offered_ns + DEFER_NS;
	if (choice == NC_CHOICE_WAIT)
		return choice;
	sender->chosen_below = number + 1;
	planned->offered = choice == NC_CHOICE_OFFER;
	if (planned->offered)
		sender->offered_ns = now_ns;
	return choice;
}

/* Passes over blocks that are only offered. Returns the segment to send from, if one is ready. */
static const struct nc_held_segment *find_new_data(struct nc_sender *sender, uint64_t now_ns)
{
	for (; sender->next.segment < sender->pace.limit_segment; sender->next.segment++) {
		const struct nc_held_segment *held =
			nc_segment_cache_next(&sender->cache, sender->next.segment);
		enum nc_block_choice choice = held ? choose(sender, held, now_ns) : NC_CHOICE_WAIT;

		if (choice != NC_CHOICE_OFFER)
			return choice == NC_CHOICE_SEND
				       ? nc_segment_cache_decide(&sender->cache, held)
				       : NULL;
	}
	return NULL;
}

/* Short segments would use up the receivers' windows before they had made a round's packets. */
static bool stream_needs_round(struct nc_sender *sender)
{
	if (sender->pace.round != sender->round) {
		sender->round = sender->pace.round;
		sender->round_segment = sender->next.segment;
	}
	return !nc_segment_cache_manifest(&sender->cache) &&
	       sender->next.segment >= sender->round_segment + NC_WINDOW_SEGMENTS / 4;
}

static void add_new_data(struct nc_sender *sender, struct burst *burst, uint64_t now_ns)
{
	const struct nc_pace *pace = &sender->pace;
	uint64_t allowed = pace->limit_packets - MIN(pace->sent_packets, pace->limit_packets);
	struct nc_position *next = &sender->next;
	const struct nc_held_segment *held;
	unsigned int before = burst->packets;

	/* A sliver of a window is not worth a system call; more opens with the next report. */
	sender->blocked = allowed < MIN(burst->room, pace->window_packets / 4) || !allowed;
	if (sender->blocked)
		return;
	burst->model.type = NC_ODATA;
	burst->model.flags = burst->model.offered = 0;
	burst->model.round = nc_pace_round(&sender->pace, stream_needs_round(sender), now_ns);
	while (burst->packets < MIN(burst->room, allowed) &&
	       (held = find_new_data(sender, now_ns)) &&
	       next->segment != nc_sealed_ahead_oldest_busy(&sender->sealed)) {
		add(sender, burst, held, next->packet++);
		if (next->packet * sender->outbox.shape.packet_bytes >= held->segment.bytes)
			*next = (struct nc_position){ .segment = next->segment + 1 };
	}
	sender->call->result.data_packets += burst->packets - before;
	sender->backlog_share =
		MIN(sender->backlog_share + (burst->packets - before) * BACKLOG_SHARE,
		    NC_BURST_PACKETS);
}

/* New data that waits for a stream's input, for room or for answers earns the backlog nothing. */
static bool has_new_data(const struct nc_sender *sender)
{
	const struct nc_segment_cache *cache = &sender->cache;

	return !sender->offering &&
	       sender->next.segment <
		       MIN(sender->pace.limit_segment,
			   nc_segment_cache_manifest(cache) ? cache->end : cache->made);
}

/* In an update, repairs may flow while the new data waits, and they bring no feedback. */
static void note_standstill(struct nc_sender *sender, struct nc_position before, uint64_t now_ns)
{
	if (!sender->cache.updating || nc_emit_has_ended(sender) ||
	    nc_position_before(before, sender->next))
		sender->awaiting_ns = 0;
	else if (!sender->awaiting_ns && (sender->offering || sender->blocked))
		sender->awaiting_ns = now_ns;
}

/* While others are taking new data, those that are behind get only a small share. */
static void add_backlog(struct nc_sender *sender, struct burst *burst)
{
	unsigned int room = burst->room, before = burst->packets;
	bool live = has_new_data(sender);

	if (live)
		burst->room = MIN(room, before + (unsigned int)sender->backlog_share);
	add_repairs(sender, burst, &sender->backlog);
	if (live)
		sender->backlog_share -= burst->packets - before;
	burst->room = room;
}

/* While there is no live data, receivers pace what they ask for. */
static double link_bytes_per_s(const struct nc_sender *sender, bool live)
{
	uint64_t fixed_bits_per_s = sender->call->options.rate_bits_per_s;

	if (fixed_bits_per_s)
		return fixed_bits_per_s / 8.0;
	return !live ? INFINITY
		     : sender->pace.packets_per_s *
			       (ETH_HLEN + nc_membership_overhead(&sender->membership, NC_ODATA) +
				sender->outbox.shape.packet_bytes);
}

/* Relays gather small batches in any case, so smaller bursts would only cost the sender more. */
static double burst_packets(const struct nc_sender *sender, double packets_per_s)
{
	double packets = packets_per_s * BURST_NS / NC_SEC;

	if (sender->pace.merged)
		packets =
			MAX(packets, MIN(packets_per_s * MOST_BURST_NS / NC_SEC, RELAYED_PACKETS));
	return packets;
}

/* A node makes all its copies of a burst at once, and drops what a port's ring cannot hold. */
static unsigned int most_in_burst(const struct nc_sender *sender)
{
	return CLAMP(RING_PACKETS / MAX(sender->membership.place.copies, 1), 1,
		     nc_outbox_burst(&sender->outbox));
}

/* Offered blocks go at the pace of the requests, so the link is at work between those too. */
static void note_link(struct nc_sender *sender, const struct burst *burst, uint64_t now_ns)
{
	bool link_bound = burst->packets || sender->blocked ||
			  (sender->offering && now_ns < sender->data_sent_ns + OFFERED_GAP_NS);

	nc_compression_on_link(&sender->cache.compression, burst->link_bytes, link_bound, now_ns);
}

/* A block of an update may never be sent, and a small one is not worth a job. */
static void seal_ahead(struct nc_sender *sender)
{
	struct nc_sealed_ahead *ahead = &sender->sealed;
	struct nc_segment_cache *cache = &sender->cache;
	uint64_t sending = sender->next.segment;
	const struct nc_held_segment *held;
	struct nc_hdr model;

	if (!sender->call->keys.count || cache->updating || !sender->flow.was_fast)
		return;
	model = nc_membership_header(&sender->membership, NC_ODATA, sender->transfer);
	for (ahead->next = MAX(ahead->next, sending + 1);
	     ahead->next <= sending + NC_SEALED_SEGMENTS &&
	     nc_sealed_ahead_has_room(ahead, sending) &&
	     (held = nc_segment_cache_next(cache, ahead->next));
	     ahead->next++) {
		if (!held->undecided && held->segment.bytes > NC_SMALL_BLOCK_BYTES)
			nc_sealed_ahead_begin(ahead, &cache->maker.cutter.memory_queue,
					      &sender->outbox, &model, &held->segment, sending);
	}
}

int nc_emit(struct nc_sender *sender, uint64_t now_ns, uint64_t *due_ns)
{
	bool live = sender->pace.voice_count && !nc_emit_has_ended(sender) && !sender->offering;
	struct nc_position before = sender->next;
	double bytes_per_s = link_bytes_per_s(sender, live);
	double packets = burst_packets(sender, bytes_per_s / sender->outbox.shape.packet_bytes);
	struct burst burst = { .room = CLAMP(packets, 1, most_in_burst(sender)) };

	seal_ahead(sender);
	*due_ns = sender->paced_ns;
	if (now_ns < sender->paced_ns)
		return 0;
	now_ns = MAX(now_ns, sender->announced_ns);
	burst.model = nc_membership_header(&sender->membership, NC_ODATA, sender->transfer);
	burst.model.stamp_us = htonl(nc_stamp_us(now_ns));
	burst.model.hops = 1;
	add_repairs(sender, &burst, &sender->repairs);
	burst.live_repairs = burst.packets;
	add_backlog(sender, &burst);
	add_new_data(sender, &burst, now_ns);
	note_standstill(sender, before, now_ns);
	note_link(sender, &burst, now_ns);
	/* Blocks that were passed over have made room for more to be cut. */
	*due_ns = nc_position_before(before, sender->next) ? now_ns : NC_NEVER;
	/* Time spent with nothing to send earns nothing, or a burst would follow every pause. */
	if (sender->idle)
		sender->paced_ns = now_ns;
	sender->idle = !burst.packets;
	if (sender->idle)
		return 0;
	nc_pace_on_sent(&sender->pace, burst.packets, now_ns);
	nc_flow_meter_add(&sender->flow, burst.link_bytes, now_ns);
	sender->data_sent_ns = now_ns;
	burst.link_bytes += burst.link_bytes / burst.packets *
			    nc_pace_leave_room(&sender->pace, burst.packets, burst.live_repairs);
	sender->paced_ns = MAX(sender->paced_ns, now_ns - LATE_NS) +
			   (uint64_t)(burst.link_bytes * NC_SEC / bytes_per_s);
	*due_ns = sender->paced_ns;
	return nc_outbox_flush(&sender->outbox, &sender->call->error);
}
