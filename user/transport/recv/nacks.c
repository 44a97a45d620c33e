#include "transport/recv/nacks.h"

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

void nc_nacks_on_answer(struct nc_recovery *recovery, struct nc_chunk_state *chunk,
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

/* A relay's link is full already, and a burst of repairs there would cost its other child dear. */
void nc_nacks_earn_credit(struct nc_recovery *recovery)
{
	if (!recovery->apart)
		recovery->credit = MIN(recovery->credit + 1, MOST_CREDIT);
	else if (recovery->result->data_packets % 2)
		recovery->credit = MIN(recovery->credit + 1, MOST_RELAY_CREDIT);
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
		uint64_t waited_ns = nc_stamp_age_ns(times[index].asked_us, now_ns);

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

/*
 * A receiver that was too slow for the live data has asked in vain for most of what it lacks, and a
 * repeated request cannot be timed. So it forgets each try to which no answer can be on its way.
 */
static void forget_old_tries(const struct nc_recovery *recovery, struct nc_chunk_state *chunk,
			     const struct nc_packet_times *times, uint64_t wanted, uint64_t now_ns)
{
	uint64_t trip_ns = MAX(recovery->rtt_ns, recovery->path_rtt_ns);
	uint64_t answered_ns = MAX(2 * trip_ns + 4 * recovery->rtt_spread_ns, FIRST_RETRY_NS);

	if (!recovery->rtt_ns)
		answered_ns = MOST_RETRY_NS;
	nc_for_each_bit(index, wanted & chunk->retried) {
		if (nc_stamp_age_ns(times[index].asked_us, now_ns) > answered_ns)
			chunk->retried &= ~(1ULL << index);
	}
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
			nc_stamp_age_ns(times[__builtin_ctzll(wanted)].noticed_us, now_ns);

		if (age_ns < recovery->reorder_ns) {
			due_ns = now_ns + recovery->reorder_ns - age_ns;
			wanted = 0;
		}
	}
	wanted = wanted ? afford(recovery, wanted, chunk->noticed) : 0;
	if (wanted) {
		recovery->asked.sent += __builtin_popcountll(wanted);
		if (recovery->live)
			recovery->asked_while_live = recovery->asked.sent;
		else
			forget_old_tries(recovery, chunk, times, wanted, now_ns);
		nc_for_each_bit(index, wanted)
			times[index].asked_us = nc_stamp_us(now_ns);
		chunk->asked |= wanted;
		if (chunk->asked == wanted)
			chunk->retry_ns = now_ns + chunk_retry_ns(recovery, chunk);
		recovery->result->nacks++;
		recovery->nack(recovery->owner, nc_recovery_chunk_id(recovery, slot, number),
			       wanted, chunk->noticed,
			       slot->failures || is_distrusted(recovery, chunk));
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
		passed[stripe] = nc_recovery_passed(recovery, stripe, slot);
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
				nc_stripe_packets(nc_recovery_chunk_id(recovery, slot, number),
						  stripe);
		chunk_due_ns = ask_chunk(recovery, slot, number, sent, sent == all, now_ns);
		due_ns = MIN(due_ns, chunk_due_ns);
	}
	return due_ns;
}

/*
 * Returns true once, when a receiver has left the live data and its requests from before have
 * ended. That data caused their losses, so they say nothing of what the path can carry without it.
 */
static bool has_cleared(struct nc_recovery *recovery)
{
	if (recovery->live || !recovery->asked_while_live ||
	    recovery->asked.settled < recovery->asked_while_live)
		return false;
	recovery->asked_while_live = 0;
	return true;
}

uint64_t nc_nacks_send_due(struct nc_recovery *recovery, uint64_t now_ns)
{
	struct nc_window *window = recovery->window;
	uint64_t due_ns = NC_NEVER;

	/* One that is too slow for the live data has no room for a flood of repairs either. */
	if (!recovery->live)
		recovery->credit = 0;
	recovery->asked.now_ns = now_ns;
	if (has_cleared(recovery) || !recovery->asked.sent)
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
