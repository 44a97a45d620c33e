#include "transport/recv/recovery.h"

#include <string.h>

#include "transport/recv/nacks.h"

static void mark_lost(struct nc_recovery *recovery, unsigned int stripe, struct nc_slot *slot,
		      uint32_t from, uint32_t to, uint64_t now_ns)
{
	uint32_t chunk_packets = recovery->window->shape.chunk_packets;

	for (uint32_t packet = MAX(from, slot->live_from);
	     !slot->offered && packet < MIN(to, slot->packets); packet++) {
		struct nc_chunk_state *chunk = &slot->chunks[packet / chunk_packets];
		uint64_t bit = 1ULL << packet % chunk_packets;

		if ((chunk->have | chunk->noticed) & bit ||
		    nc_stripe_of(nc_recovery_chunk_id(recovery, slot, packet / chunk_packets),
				 packet % chunk_packets) != stripe)
			continue;
		chunk->noticed |= bit;
		slot->times[packet].noticed_us = nc_stamp_us(now_ns);
		recovery->result->lost_packets++;
		recovery->stripes[stripe].lost_packets++;
	}
}

static struct nc_slot *live_slot(struct nc_window *window, struct nc_position from)
{
	struct nc_slot *slot = nc_window_find(window, from.segment);

	if (!slot && nc_window_may_seek(window, from.segment))
		slot = nc_window_open_live(window, from.segment);
	if (!slot || slot->state != NC_SLOT_FILLING)
		return NULL;
	slot->live_from = MIN(slot->live_from, from.packet);
	return slot;
}

static void move_front(struct nc_recovery *recovery, unsigned int stripe, struct nc_position to)
{
	if (nc_position_before(recovery->stripes[stripe].front, to))
		recovery->stripes[stripe].front = to;
	if (nc_position_before(recovery->window->frontier, to))
		recovery->window->frontier = to;
}

void nc_recovery_advance(struct nc_recovery *recovery, unsigned int stripes,
			 struct nc_position frontier, uint64_t now_ns)
{
	nc_for_each_bit(stripe, stripes) {
		struct nc_position at = recovery->stripes[stripe].front;

		if (!nc_position_before(at, frontier))
			continue;
		move_front(recovery, stripe, frontier);
		/* A longer gap is not loss but absence, and is caught up on. */
		if (!recovery->live || frontier.segment > at.segment + NC_WINDOW_SEGMENTS / 4)
			continue;
		for (; nc_position_before(at, frontier);
		     at = (struct nc_position){ at.segment + 1, 0 }) {
			struct nc_slot *slot = live_slot(recovery->window, at);

			if (slot)
				mark_lost(recovery, stripe, slot, at.packet,
					  at.segment < frontier.segment ? UINT32_MAX
									: frontier.packet,
					  now_ns);
		}
	}
}

static bool is_well_formed(const struct nc_window *window, const struct nc_hdr *hdr,
			   struct nc_position at, size_t bytes)
{
	const struct nc_shape *shape = &window->shape;
	uint64_t segment_bytes = ntohl(hdr->segment_bytes);
	uint64_t offset = (uint64_t)at.packet * shape->packet_bytes;

	return ntohs(hdr->packet_bytes) == shape->packet_bytes &&
	       hdr->chunk_packets == shape->chunk_packets && hdr->index < shape->chunk_packets &&
	       segment_bytes >= NC_LEAST_SEGMENT && segment_bytes <= NC_SEGMENT_BYTES &&
	       offset < segment_bytes &&
	       bytes == MIN(segment_bytes - offset, shape->packet_bytes) &&
	       at.segment < MIN(window->end, NC_FORMAT_2_BASE);
}

/* Only now is it known how much was lost of a segment whose first packets all were. */
static void learn_size(struct nc_recovery *recovery, struct nc_slot *slot, uint32_t bytes,
		       uint32_t packet, uint64_t now_ns)
{
	if (!nc_window_make_room(slot, bytes))
		return;
	slot->segment.bytes = bytes;
	slot->packets = howmany(bytes, recovery->window->shape.packet_bytes);
	for (int stripe = 0; stripe < NC_STRIPES; stripe++) {
		uint32_t passed = nc_recovery_passed(recovery, stripe, slot);

		mark_lost(recovery, stripe, slot, 0, MIN(packet, passed), now_ns);
		mark_lost(recovery, stripe, slot, packet + 1, passed, now_ns);
	}
}

/* A segment that the sender passed over looks lost, until a repair of it says otherwise. */
static void take_back_losses(struct nc_recovery *recovery, struct nc_slot *slot)
{
	slot->offered = true;
	for (uint32_t number = 0; number * recovery->window->shape.chunk_packets < slot->packets;
	     number++) {
		uint64_t noticed = slot->chunks[number].noticed;

		slot->chunks[number].noticed = 0;
		recovery->result->lost_packets -= __builtin_popcountll(noticed);
		for (int stripe = 0; stripe < NC_STRIPES; stripe++)
			recovery->stripes[stripe].lost_packets -= __builtin_popcountll(
				noticed &
				nc_stripe_packets(nc_recovery_chunk_id(recovery, slot, number),
						  stripe));
	}
}

static struct nc_slot_sources *sources_of(struct nc_recovery *recovery, const struct nc_slot *slot)
{
	return &recovery->sources[(slot - recovery->window->slots) % ARRAY_SIZE(recovery->sources)];
}

static const struct nc_channel_sibling *relay_in_hand(const struct nc_recovery *recovery)
{
	return recovery->channel ? recovery->channel->source : NULL;
}

/* A relay can set the flag too, so it counts only on what the node has sent. */
static bool is_from_sender(const struct nc_recovery *recovery, const struct nc_hdr *hdr)
{
	return hdr->flags & NC_F_BYPASS && !relay_in_hand(recovery);
}

/* @packet is UINT32_MAX if it is not stored. */
static void note_source(struct nc_recovery *recovery, const struct nc_slot *slot,
			const struct nc_hdr *hdr, uint32_t packet)
{
	const struct nc_channel_sibling *relay = relay_in_hand(recovery);

	if (relay)
		nc_slot_sources_note(sources_of(recovery, slot), slot,
				     relay - recovery->channel->siblings, &relay->address,
				     ntohl(hdr->segment_bytes), packet);
}

static void judge_sources(struct nc_recovery *recovery, const struct nc_slot *slot, uint32_t packet,
			  bool differs, uint64_t now_ns)
{
	const struct nc_slot_sources *sources = sources_of(recovery, slot);

	nc_for_each_bit(stripe, nc_slot_sources_judge(sources, slot, packet, differs))
		nc_feeds_accuse(recovery->relays, stripe, &sources->stripes[stripe].relay, now_ns);
}

/* Two packets differ on the segment's size. If a relay sent either, only the sender can tell. */
static void dispute_size(struct nc_recovery *recovery, struct nc_slot *slot,
			 const struct nc_hdr *hdr)
{
	recovery->result->malformed_packets++;
	if (slot->state != NC_SLOT_FILLING || slot->failures)
		return;
	note_source(recovery, slot, hdr, UINT32_MAX);
	if (!nc_slot_sources_any(sources_of(recovery, slot), slot))
		return;
	for (uint32_t number = 0; number * hdr->chunk_packets < slot->packets; number++)
		recovery->asked.settled += __builtin_popcountll(slot->chunks[number].asked);
	nc_window_reset(recovery->window, slot);
	slot->failures++;
	recovery->result->bad_segments++;
}

/* Returns whether the packet is new. */
static bool store(struct nc_recovery *recovery, struct nc_slot *slot, const struct nc_hdr *hdr,
		  uint32_t packet, uint64_t now_ns)
{
	struct nc_chunk_state *chunk = &slot->chunks[packet / hdr->chunk_packets];
	const struct nc_packet_times *times = &slot->times[packet];
	uint32_t now_us = nc_stamp_us(now_ns);
	bool repair = hdr->type == NC_RDATA;
	uint64_t bit = 1ULL << hdr->index;

	if (chunk->have & bit)
		return false;
	chunk->have |= bit;
	if (chunk->asked & bit)
		nc_nacks_on_answer(recovery, chunk, hdr,
				   MAX((int32_t)(now_us - times->asked_us), 1) * NC_US);
	if (chunk->noticed & bit && repair) {
		recovery->recovered++;
		recovery->recovery_us += MAX((int32_t)(now_us - times->noticed_us), 0);
	} else if (chunk->noticed & bit) {
		recovery->result->lost_packets--; /* it was only overtaken */
		recovery->stripes[nc_header_stripe(hdr)].lost_packets--;
	}
	return true;
}

/* A slot that has failed keeps its old bytes, to be compared with the sender's. */
uint8_t *nc_recovery_place(const struct nc_recovery *recovery, const struct nc_hdr *hdr,
			   size_t bytes)
{
	struct nc_window *window = recovery->window;
	struct nc_position at = nc_position_read(&window->shape, hdr);
	const struct nc_slot *slot = nc_window_find(window, at.segment);

	if (!slot || slot->state != NC_SLOT_FILLING || slot->failures ||
	    slot->segment.bytes != ntohl(hdr->segment_bytes) ||
	    !is_well_formed(window, hdr, at, bytes) ||
	    slot->chunks[at.packet / hdr->chunk_packets].have >> hdr->index & 1)
		return NULL;
	return slot->segment.data + (size_t)at.packet * window->shape.packet_bytes;
}

struct nc_slot *nc_recovery_on_data(struct nc_recovery *recovery, const struct nc_hdr *hdr,
				    const uint8_t *payload, size_t bytes, uint64_t now_ns)
{
	struct nearcast_result *result = recovery->result;
	struct nc_window *window = recovery->window;
	struct nc_position at = nc_position_read(&window->shape, hdr);
	struct nc_slot *slot;
	uint8_t *place;

	if (!is_well_formed(window, hdr, at, bytes)) {
		result->malformed_packets++;
		return NULL;
	}
	if (hdr->type == NC_ODATA) {
		unsigned int stripes = nc_recovery_stripes_of(recovery, hdr);
		struct nc_position next = { at.segment, at.packet + 1 };

		if (at.packet * window->shape.packet_bytes + bytes == ntohl(hdr->segment_bytes))
			next = (struct nc_position){ at.segment + 1, 0 };
		/* A receiver that had the block already has kept up all the same. */
		if (!nc_window_find(window, at.segment) &&
		    !nc_window_open_live(window, at.segment) &&
		    nc_window_is_done(window, at.segment))
			recovery->received_bytes += bytes;
		nc_recovery_advance(recovery, stripes, at, now_ns);
		slot = live_slot(window, at);
		nc_for_each_bit(stripe, stripes)
			move_front(recovery, stripe, next);
		recovery->stripes[nc_header_stripe(hdr)].packets++;
		nc_nacks_earn_credit(recovery);
		result->data_packets++;
	} else {
		slot = nc_window_find(window, at.segment);
		result->repair_packets++;
		result->repairs_from[MIN(hdr->origin, NEARCAST_REPAIR_ORIGINS - 1)]++;
	}
	/* After a failure, not even the segment's size is taken from anyone but the sender. */
	if (slot && slot->failures && !is_from_sender(recovery, hdr)) {
		result->duplicate_packets++;
		return NULL;
	}
	if (slot && hdr->offered && !slot->offered)
		take_back_losses(recovery, slot);
	if (slot && slot->state == NC_SLOT_FILLING && !slot->segment.bytes)
		learn_size(recovery, slot, ntohl(hdr->segment_bytes), at.packet, now_ns);
	if (slot && slot->segment.bytes != ntohl(hdr->segment_bytes)) {
		dispute_size(recovery, slot, hdr);
		return NULL;
	}
	if (!slot || slot->state != NC_SLOT_FILLING ||
	    !store(recovery, slot, hdr, at.packet, now_ns)) {
		result->duplicate_packets += slot || hdr->type == NC_RDATA;
		return NULL;
	}
	place = slot->segment.data + (size_t)at.packet * window->shape.packet_bytes;
	note_source(recovery, slot, hdr, at.packet);
	if (slot->failures == 1 && nc_slot_sources_any(sources_of(recovery, slot), slot))
		judge_sources(recovery, slot, at.packet, memcmp(place, payload, bytes) != 0,
			      now_ns);
	if (place != payload)
		memcpy(place, payload, bytes);
	recovery->received_bytes += bytes;
	if (++slot->received < slot->packets)
		return NULL;
	slot->state = NC_SLOT_WHOLE;
	return slot;
}

void nc_recovery_distrust(struct nc_recovery *recovery, const struct nc_hdr *hdr)
{
	struct nc_window *window = recovery->window;
	struct nc_position at = nc_position_read(&window->shape, hdr);
	struct nc_slot *slot = nc_window_find(window, at.segment);

	recovery->result->malformed_packets++;
	if (slot && slot->state == NC_SLOT_FILLING && at.packet < slot->packets)
		slot->chunks[at.packet / window->shape.chunk_packets].distrusted = true;
}
