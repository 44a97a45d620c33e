/* Chooses what a sender's next burst holds, and when it goes. */
#include <math.h>

#include "transport/send/sender.h"

#define BURST_NS	(500 * NC_US)
#define MOST_BURST_NS	(2 * NC_MS)
#define RELAYED_PACKETS 8
#define LATE_NS		(2 * NC_MS) /* of a late wake-up, this much is made up for */
#define RING_PACKETS \
	192U /* of the 256 in a veth or a small NIC, with room left for other traffic */
#define BACKLOG_SHARE 0.05
#define BACKLOG_LOOK  64 /* requests that are searched for one whose segment is in memory */

struct burst {
	struct nc_hdr model;
	unsigned int room, packets;
	size_t link_bytes;
};

bool nc_emit_has_ended(const struct nc_sender *sender)
{
	return sender->next.segment >= sender->supply.view.end;
}

/* Whether only a receiver that is catching up can want this segment. */
static bool is_backlog(const struct nc_sender *sender, uint64_t segment)
{
	return segment < sender->pace.live_segment ||
	       (segment + NC_WINDOW_SEGMENTS / 2 < sender->next.segment &&
		segment < sender->supply.view.oldest);
}

void nc_emit_on_nack(struct nc_sender *sender, const struct nc_hdr *nack)
{
	struct nc_repair_request request = {
		.chunk = be64toh(nack->chunk),
		.packets = ~be64toh(nack->bitmap),
		.bypass = nack->flags & NC_F_BYPASS,
	};
	uint64_t segment = request.chunk >> NC_SEGMENT_SHIFT;

	sender->call->result.nacks++;
	if (sender->phase != NC_PHASE_SENDING || segment > sender->next.segment)
		return;
	nc_requests_add(is_backlog(sender, segment) ? &sender->backlog : &sender->repairs,
			&request);
}

static void add(struct nc_sender *sender, struct burst *burst, const struct nc_segment *segment,
		uint32_t packet)
{
	burst->link_bytes += nc_outbox_add(&sender->outbox, &burst->model, segment, packet);
	burst->packets++;
}

/* Strikes off the packets that it adds, and those that have never been sent. */
static void add_request(struct nc_sender *sender, struct burst *burst,
			struct nc_repair_request *request, const struct nc_segment *segment)
{
	const struct nc_shape *shape = &sender->outbox.shape;
	uint32_t first = request->chunk % (1 << NC_SEGMENT_SHIFT) * shape->chunk_packets;
	uint32_t sent = segment->number == sender->next.segment
				? sender->next.packet
				: howmany(segment->bytes, shape->packet_bytes);

	request->packets &= nc_chunk_mask(MIN(sent - MIN(first, sent), shape->chunk_packets));
	burst->model.flags = request->bypass ? NC_F_BYPASS : 0;
	for (; request->packets && burst->packets < burst->room;
	     request->packets &= request->packets - 1)
		add(sender, burst, segment, first + __builtin_ctzll(request->packets));
}

static void add_repairs(struct nc_sender *sender, struct burst *burst, struct nc_requests *requests)
{
	struct nc_repair_request *request = TAILQ_FIRST(&requests->queue), *next;
	struct nc_supply *supply = &sender->supply;
	unsigned int before = burst->packets;

	burst->model.type = NC_RDATA;
	for (int passed = 0; request && burst->packets < burst->room && passed < BACKLOG_LOOK;
	     request = next) {
		uint64_t number = request->chunk >> NC_SEGMENT_SHIFT;
		const struct nc_segment *segment = nc_supply_find(supply, number);

		next = TAILQ_NEXT(request, link);
		if (segment)
			add_request(sender, burst, request, segment);
		else if (supply->packer.source && number < supply->view.oldest)
			passed++;
		else
			request->packets = 0;
		if (!request->packets)
			nc_requests_remove(requests, request);
	}
	sender->call->result.repair_packets += burst->packets - before;
}

static void add_new_data(struct nc_sender *sender, struct burst *burst, uint64_t now_ns)
{
	const struct nc_pace *pace = &sender->pace;
	uint64_t allowed = pace->limit_packets - MIN(pace->sent_packets, pace->limit_packets);
	struct nc_position *next = &sender->next;
	unsigned int before = burst->packets;

	/* A sliver of a window is not worth a system call; more opens with the next report. */
	sender->blocked = allowed < MIN(burst->room, pace->window_packets / 4) || !allowed;
	if (sender->blocked)
		return;
	burst->model.type = NC_ODATA;
	burst->model.flags = 0;
	burst->model.round = nc_pace_round(&sender->pace, false, now_ns);
	while (burst->packets < MIN(burst->room, allowed) && next->segment < pace->limit_segment) {
		const struct nc_segment *segment = nc_supply_find(&sender->supply, next->segment);

		if (!segment)
			break;
		add(sender, burst, segment, next->packet++);
		if (next->packet * sender->outbox.shape.packet_bytes >= segment->bytes)
			*next = (struct nc_position){ .segment = next->segment + 1 };
	}
	sender->call->result.data_packets += burst->packets - before;
	sender->backlog_share =
		MIN(sender->backlog_share + (burst->packets - before) * BACKLOG_SHARE,
		    NC_BURST_PACKETS);
}

/* New data that waits for a stream's input or for a receiver's room earns the backlog nothing. */
static bool has_new_data(const struct nc_sender *sender)
{
	const struct nc_supply *supply = &sender->supply;

	return sender->next.segment < MIN(sender->pace.limit_segment, supply->packer.source
									      ? supply->view.end
									      : supply->view.made);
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

/* After the last new data, receivers pace what they ask for. */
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

int nc_emit(struct nc_sender *sender, uint64_t now_ns, uint64_t *due_ns)
{
	bool live = sender->pace.voice_count && !nc_emit_has_ended(sender);
	double bytes_per_s = link_bytes_per_s(sender, live);
	double packets = burst_packets(sender, bytes_per_s / sender->outbox.shape.packet_bytes);
	struct burst burst = { .room = CLAMP(packets, 1, most_in_burst(sender)) };

	*due_ns = sender->paced_ns;
	if (now_ns < sender->paced_ns)
		return 0;
	now_ns = MAX(now_ns, sender->announced_ns);
	burst.model = nc_membership_header(&sender->membership, NC_ODATA, sender->transfer);
	burst.model.stamp_us = htonl(nc_stamp_us(now_ns));
	burst.model.hops = 1;
	add_repairs(sender, &burst, &sender->repairs);
	add_backlog(sender, &burst);
	add_new_data(sender, &burst, now_ns);
	*due_ns = NC_NEVER;
	/* Time spent with nothing to send earns nothing, or a burst would follow every pause. */
	if (sender->idle)
		sender->paced_ns = now_ns;
	sender->idle = !burst.packets;
	if (sender->idle)
		return 0;
	nc_pace_on_sent(&sender->pace, burst.packets, now_ns);
	sender->data_sent_ns = now_ns;
	sender->paced_ns = MAX(sender->paced_ns, now_ns - LATE_NS) +
			   (uint64_t)(burst.link_bytes * NC_SEC / bytes_per_s);
	*due_ns = sender->paced_ns;
	return nc_outbox_flush(&sender->outbox, &sender->call->error);
}
