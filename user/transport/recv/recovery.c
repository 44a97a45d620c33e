#include "transport/recv/recovery.h"

#include <string.h>

/*
 * One NACK in so many for the same packets goes past the caches. Below relays it goes past them
 * too, and comes later, so that the relays above have had time to try again.
 */
#define TRIES_FOR_BYPASS   6
#define TRIES_BELOW_RELAYS 8

#define TRIES_NEARBY	   2 /* after these, the answer may have to come from the sender */
#define MOST_CREDIT	   8192
#define MOST_RELAY_CREDIT  64
#define FIRST_RETRY_NS	   (100 * NC_MS)
#define RETRY_MARGIN_NS	   (8 * NC_MS) /* for a node's daemon to be scheduled */
#define NEW_ORIGIN_PACKETS 256
#define MOST_RETRY_NS	   (2 * NC_SEC)

static uint64_t retry_ns(const struct nc_recovery *recovery)
{
	uint64_t wait_ns = recovery->rtt_ns + MAX(4 * recovery->rtt_spread_ns,
						  MAX(recovery->rtt_ns / 2, RETRY_MARGIN_NS));

	if (!recovery->rtt_ns)
		wait_ns = MAX(3 * recovery->path_rtt_ns, FIRST_RETRY_NS);
	return MIN(MAX(wait_ns, recovery->backed_off_ns), MOST_RETRY_NS);
}

/* RFC 6298, with slower gains, as one NACK brings many samples. */
static void time_repair(struct nc_recovery *recovery, uint64_t sample_ns)
{
	uint64_t rtt_ns = recovery->rtt_ns ?: sample_ns;
	uint64_t error_ns = MAX(rtt_ns, sample_ns) - MIN(rtt_ns, sample_ns);

	recovery->rtt_spread_ns = (31 * recovery->rtt_spread_ns + error_ns) / 32;
	recovery->rtt_ns = (15 * rtt_ns + sample_ns) / 16;
	recovery->backed_off_ns = 0;
}

/* Beside a near cache's round trip, a far one's would pass for a queue that never drains. */
static void time_pull(struct nc_recovery *recovery, uint64_t sample_ns, uint8_t origin)
{
	if (origin != recovery->pull_origin && recovery->pull.sample_count) {
		if (++recovery->other_origins < NEW_ORIGIN_PACKETS)
			return;
		recovery->asked.rtt_ns = 0;
		nc_congestion_init(&recovery->pull, &recovery->asked);
	}
	recovery->pull_origin = origin;
	recovery->other_origins = 0;
	/* Of a burst, the first has waited least behind the others. */
	recovery->asked.rtt_ns = MIN(recovery->asked.rtt_ns ?: sample_ns, sample_ns);
}

static void on_awaited(struct nc_recovery *recovery, struct nc_chunk_state *chunk,
		       const struct nc_hdr *hdr, uint64_t waited_ns)
{
	uint64_t bit = 1ULL << hdr->index;

	chunk->asked &= ~bit;
	recovery->asked.settled++;
	if (hdr->type != NC_RDATA)
		return;
	recovery->silent_tries = 0;
	/* Karn: the answer to a repeated NACK cannot be timed, but the wait may be too short. */
	if (!(chunk->retried & bit)) {
		time_repair(recovery, waited_ns);
		time_pull(recovery, waited_ns, hdr->origin);
	} else if (waited_ns < recovery->rtt_ns / 2) {
		recovery->backed_off_ns =
			MIN(2 * retry_ns(recovery), 8 * recovery->rtt_ns + FIRST_RETRY_NS);
	}
}

static uint64_t chunk_id(const struct nc_recovery *recovery, const struct nc_slot *slot,
			 uint32_t number)
{
	return (recovery->window->shape.base + slot->segment.number) << NC_SEGMENT_SHIFT | number;
}

static void mark_lost(struct nc_recovery *recovery, unsigned int stripe, struct nc_slot *slot,
		      uint32_t from, uint32_t to, uint64_t now_ns)
{
	uint32_t chunk_packets = recovery->window->shape.chunk_packets;

	for (uint32_t packet = MAX(from, slot->live_from);
	     !slot->offered && packet < MIN(to, slot->packets); packet++) {
		struct nc_chunk_state *chunk = &slot->chunks[packet / chunk_packets];
		uint64_t bit = 1ULL << packet % chunk_packets;

		if ((chunk->have | chunk->noticed) & bit ||
		    nc_stripe_of(chunk_id(recovery, slot, packet / chunk_packets),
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

/* How many of a segment's packets lie before the stripe's front. */
static uint32_t passed_packets(const struct nc_recovery *recovery, unsigned int stripe,
			       const struct nc_slot *slot)
{
	struct nc_position front = recovery->stripes[stripe].front;

	if (slot->segment.number != front.segment)
		return slot->segment.number < front.segment ? slot->packets : 0;
	return MIN(front.packet, slot->packets);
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
		uint32_t passed = passed_packets(recovery, stripe, slot);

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
				nc_stripe_packets(chunk_id(recovery, slot, number), stripe));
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
		on_awaited(recovery, chunk, hdr,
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

/* A relay's link is full already, and a burst of repairs there would cost its other child dear. */
static void earn_credit(struct nc_recovery *recovery)
{
	if (!recovery->apart)
		recovery->credit = MIN(recovery->credit + 1, MOST_CREDIT);
	else if (recovery->result->data_packets % 2)
		recovery->credit = MIN(recovery->credit + 1, MOST_RELAY_CREDIT);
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
		earn_credit(recovery);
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

/* The kernel silently drops a cached packet whose checksum fails, so silence is suspect too. */
static bool is_distrusted(const struct nc_recovery *recovery, const struct nc_chunk_state *chunk)
{
	unsigned int tries = recovery->apart ? TRIES_BELOW_RELAYS : TRIES_FOR_BYPASS;

	return chunk->distrusted || chunk->tries % tries == tries - 1;
}

static uint64_t chunk_retry_ns(const struct nc_recovery *recovery,
			       const struct nc_chunk_state *chunk)
{
	/*
	 * What was not lost just now may be in no cache. Nor may what two tries have not brought,
	 * and if all receivers went past their relays and caches for it, each would cost a copy.
	 */
	bool far = chunk->asked & ~chunk->noticed || chunk->tries >= TRIES_NEARBY;
	uint64_t least_ns = far ? 3 * recovery->path_rtt_ns / 2 : 0;

	if (recovery->fixed_retry_ns)
		return recovery->fixed_retry_ns;
	/* Under heavy random loss tries fail for no reason, so back off only while none succeeds.
	 */
	return MIN(MAX(retry_ns(recovery), least_ns)
			   << MIN(MIN(chunk->tries, recovery->silent_tries) / 2, 8),
		   MOST_RETRY_NS);
}

static void give_up_overdue(struct nc_recovery *recovery, struct nc_chunk_state *chunk,
			    const struct nc_packet_times *times, uint64_t now_ns)
{
	uint64_t wait_ns = chunk_retry_ns(recovery, chunk), overdue = 0;

	chunk->retry_ns = NC_NEVER;
	nc_for_each_bit(index, chunk->asked) {
		uint64_t waited_ns = (nc_stamp_us(now_ns) - times[index].asked_us) * NC_US;

		if (waited_ns >= wait_ns)
			overdue |= 1ULL << index;
		else
			chunk->retry_ns = MIN(chunk->retry_ns, now_ns + wait_ns - waited_ns);
	}
	chunk->asked &= ~overdue;
	chunk->retried |= overdue;
	chunk->tries += !!overdue;
	if (overdue && now_ns >= recovery->counted_ns + wait_ns / 2) {
		recovery->silent_tries++;
		recovery->counted_ns = now_ns;
	}
	recovery->asked.settled += __builtin_popcountll(overdue);
	recovery->asked.lost += __builtin_popcountll(overdue);
}

/* The part of @wanted that may be asked for now. */
static uint64_t afford(struct nc_recovery *recovery, uint64_t wanted, uint64_t live)
{
	uint64_t awaited = recovery->asked.sent - recovery->asked.settled, granted = 0;
	uint64_t window = nc_congestion_window(&recovery->pull);
	uint64_t room = window - MIN(awaited, window);

	/* Wait for room for a NACK's worth, rather than send one for each packet that comes. */
	if (room < MIN((uint64_t)__builtin_popcountll(wanted), window / 4))
		room = 0;
	nc_for_each_bit(index, wanted) {
		if (live >> index & 1 && recovery->credit)
			recovery->credit--;
		else if (room)
			room--;
		else
			continue;
		granted |= 1ULL << index;
	}
	return granted;
}

/* The chunk's packets in @sent should have come. Returns when to look at it again. */
static uint64_t ask_chunk(struct nc_recovery *recovery, struct nc_slot *slot, uint32_t number,
			  uint64_t sent, bool whole, uint64_t now_ns)
{
	struct nc_packet_times *times =
		&slot->times[number * recovery->window->shape.chunk_packets];
	struct nc_chunk_state *chunk = &slot->chunks[number];
	uint64_t wanted, due_ns = NC_NEVER;

	if (chunk->asked && now_ns >= chunk->retry_ns)
		give_up_overdue(recovery, chunk, times, now_ns);
	wanted = sent & ~chunk->have & ~chunk->asked;
	/* One NACK for a chunk is best, so a gap waits a little for the chunk's end. */
	if (!whole && wanted && !(wanted & ~chunk->noticed)) {
		uint64_t age_ns =
			(nc_stamp_us(now_ns) - times[__builtin_ctzll(wanted)].noticed_us) * NC_US;

		if (age_ns < recovery->reorder_ns) {
			due_ns = now_ns + recovery->reorder_ns - age_ns;
			wanted = 0;
		}
	}
	wanted = wanted ? afford(recovery, wanted, chunk->noticed) : 0;
	if (wanted) {
		nc_for_each_bit(index, wanted)
			times[index].asked_us = nc_stamp_us(now_ns);
		chunk->asked |= wanted;
		if (chunk->asked == wanted)
			chunk->retry_ns = now_ns + chunk_retry_ns(recovery, chunk);
		recovery->asked.sent += __builtin_popcountll(wanted);
		recovery->result->nacks++;
		recovery->nack(recovery->owner, chunk_id(recovery, slot, number), wanted,
			       chunk->noticed, slot->failures || is_distrusted(recovery, chunk));
	}
	return MIN(due_ns, chunk->asked ? chunk->retry_ns : NC_NEVER);
}

static uint64_t ask_slot(struct nc_recovery *recovery, struct nc_slot *slot, uint64_t now_ns)
{
	uint32_t size = recovery->window->shape.chunk_packets, passed[NC_STRIPES], most = 0;
	uint64_t due_ns = NC_NEVER;

	if (slot->state != NC_SLOT_FILLING)
		return NC_NEVER;
	if (slot->failures && recovery->relays)
		nc_feeds_note_bad_segment(recovery->relays, now_ns);
	for (int stripe = 0; stripe < NC_STRIPES; stripe++) {
		passed[stripe] = passed_packets(recovery, stripe, slot);
		most = MAX(most, passed[stripe]);
	}
	for (uint32_t number = slot->first_gap; number * size < most; number++) {
		uint32_t first = number * size;
		uint64_t all = nc_chunk_mask(MIN(size, slot->packets - first)), sent = 0;
		uint64_t chunk_due_ns;

		if (slot->chunks[number].have == all) {
			slot->first_gap += number == slot->first_gap;
			continue;
		}
		for (int stripe = 0; stripe < NC_STRIPES; stripe++)
			sent |= nc_chunk_mask(passed[stripe] - MIN(first, passed[stripe])) & all &
				nc_stripe_packets(chunk_id(recovery, slot, number), stripe);
		chunk_due_ns = ask_chunk(recovery, slot, number, sent, sent == all, now_ns);
		due_ns = MIN(due_ns, chunk_due_ns);
	}
	return due_ns;
}

uint64_t nc_recovery_ask(struct nc_recovery *recovery, uint64_t now_ns)
{
	struct nc_window *window = recovery->window;
	uint64_t due_ns = NC_NEVER;

	/* One that is too slow for the live data has no room for a flood of repairs either. */
	if (!recovery->live)
		recovery->credit = 0;
	recovery->asked.now_ns = now_ns;
	if (!recovery->asked.sent)
		nc_congestion_init(&recovery->pull, &recovery->asked);
	nc_congestion_update(&recovery->pull, &recovery->asked);
	recovery->asked.rtt_ns = 0;
	while (nc_window_open_missed(window))
		;
	for (unsigned int i = 0; i < window->open_count; i++) {
		uint64_t slot_due_ns = ask_slot(recovery, window->open[i], now_ns);

		due_ns = MIN(due_ns, slot_due_ns);
	}
	return due_ns;
}
