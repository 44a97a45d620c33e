#include "transport/recv/window.h"

#include <stdlib.h>
#include <string.h>

#include "util/grow.h"

/* Live data and catching up each leave this many slots to the other. */
#define RESERVED_SLOTS	   4
#define MISSED_SLOTS	   12
#define MISSED_SMALL_SLOTS 48

#define SMALL_RUN_BLOCKS 16 /* in a row widen the window; fewer may be chance */

static bool is_wide(const struct nc_window *window)
{
	return window->map && window->map->small_blocks >= SMALL_RUN_BLOCKS;
}

static unsigned int width_of(const struct nc_window *window)
{
	return is_wide(window) ? NC_WINDOW_SLOTS : NC_WINDOW_SEGMENTS;
}

static uint32_t most_packets(const struct nc_window *window)
{
	return howmany(NC_SEGMENT_BYTES, window->shape.packet_bytes);
}

static uint32_t most_chunks(const struct nc_window *window)
{
	return howmany(most_packets(window), window->shape.chunk_packets);
}

void nc_window_free(struct nc_window *window)
{
	for (size_t i = 0; i < ARRAY_SIZE(window->slots); i++) {
		free(window->slots[i].segment.data);
		free(window->slots[i].chunks);
		free(window->slots[i].times);
	}
	free(window->done);
	free(window->held);
}

struct nc_slot *nc_window_find(struct nc_window *window, uint64_t number)
{
	for (unsigned int i = window->open_count; i--;) {
		if (window->open[i]->segment.number == number)
			return window->open[i];
	}
	return NULL;
}

uint64_t nc_window_lacks(struct nc_window *window, uint64_t chunk)
{
	const struct nc_slot *slot =
		nc_window_find(window, (chunk >> NC_SEGMENT_SHIFT) ^ window->shape.base);
	uint32_t place = chunk % (1 << NC_SEGMENT_SHIFT);

	if (!slot || slot->state != NC_SLOT_FILLING || place >= most_chunks(window))
		return 0;
	return ~slot->chunks[place].have;
}

bool nc_window_is_done(const struct nc_window *window, uint64_t number)
{
	return number < window->done_below ||
	       (number / 64 < window->done_words && window->done[number / 64] >> number % 64 & 1);
}

/* The listing is taken in order, and nothing turns up without it, so it is never held back. */
static bool is_wanted(const struct nc_window *window, uint64_t number)
{
	bool held = number < window->held_end && window->held[number / 64] >> number % 64 & 1 &&
		    (window->any_order || number > window->done_below);

	return !held && !nc_window_is_done(window, number);
}

bool nc_window_make_room(struct nc_slot *slot, uint32_t bytes)
{
	uint8_t *data = bytes > slot->room ? realloc(slot->segment.data, bytes) : NULL;

	if (data) {
		slot->segment.data = data;
		slot->room = bytes;
	}
	return bytes <= slot->room;
}

void nc_window_reset(struct nc_window *window, struct nc_slot *slot)
{
	memset(slot->chunks, 0, most_chunks(window) * sizeof(*slot->chunks));
	slot->state = NC_SLOT_FILLING;
	slot->segment.bytes = slot->received = slot->first_gap = 0;
	slot->packets = 1; /* at least */
	slot->live_from = UINT32_MAX;
}

/*
 * It goes by the sizes of the segments that have come, and not by the width. Blocks may turn large
 * before their table has been read, or after the sender has been told of room for many.
 */
static bool has_room(const struct nc_window *window, uint64_t number, unsigned int spare)
{
	unsigned int slots = window->map ? NC_WINDOW_SLOTS : NC_WINDOW_SEGMENTS, large = 0;

	if (!window->any_order)
		return window->open_count < slots && number < window->done_below + width_of(window);
	for (unsigned int i = 0; i < window->open_count; i++) {
		uint32_t bytes = window->open[i]->segment.bytes;

		large += bytes ? bytes > NC_SMALL_BLOCK_BYTES : !is_wide(window);
	}
	return window->open_count + spare < slots && large + spare < NC_WINDOW_SEGMENTS;
}

/* Takes the first free slot, so that few are ever touched and those stay in the CPU's cache. */
static struct nc_slot *open_slot(struct nc_window *window, uint64_t number, unsigned int spare)
{
	struct nc_slot *slot = window->slots;
	unsigned int at = window->open_count;

	if (number >= window->end || !has_room(window, number, spare))
		return NULL;
	while (slot->state != NC_SLOT_FREE)
		slot++;
	slot->chunks = slot->chunks ?: calloc(most_chunks(window), sizeof(*slot->chunks));
	slot->times = slot->times ?: calloc(most_packets(window), sizeof(*slot->times));
	if (!slot->chunks || !slot->times ||
	    (slot < window->slots + NC_WINDOW_SEGMENTS &&
	     !nc_window_make_room(slot, NC_SEGMENT_BYTES)))
		return NULL;
	nc_window_reset(window, slot);
	slot->segment.transfer = window->transfer;
	slot->segment.number = number;
	slot->failures = 0;
	slot->offered = false;
	for (; at && window->open[at - 1]->segment.number > number; at--)
		window->open[at] = window->open[at - 1];
	window->open[at] = slot;
	window->open_count++;
	return slot;
}

struct nc_slot *nc_window_open_live(struct nc_window *window, uint64_t number)
{
	return is_wanted(window, number) ? open_slot(window, number, RESERVED_SLOTS) : NULL;
}

struct nc_slot *nc_window_open_missed(struct nc_window *window)
{
	struct nc_position next = { .segment = MAX(window->unopened, window->done_below) };
	const struct nc_mapped_segment *mapped;
	unsigned int older = 0;
	struct nc_slot *slot;

	while (nc_position_before(next, window->frontier) &&
	       (!is_wanted(window, next.segment) || nc_window_find(window, next.segment)))
		next.segment++;
	window->unopened = next.segment;
	while (older < window->open_count && window->open[older]->segment.number < next.segment)
		older++;
	if (!nc_position_before(next, window->frontier) ||
	    !nc_window_may_seek(window, next.segment) ||
	    (window->any_order && older >= (is_wide(window) ? MISSED_SMALL_SLOTS : MISSED_SLOTS)))
		return NULL;
	slot = open_slot(window, next.segment, 0);
	mapped = slot && window->map ? nc_block_map_find(window->map, next.segment) : NULL;
	/* That spares asking for its first packet alone, to learn its size. */
	if (mapped && mapped->stored_bytes &&
	    nc_window_make_room(slot, NC_LEAST_SEGMENT + mapped->stored_bytes)) {
		slot->segment.bytes = NC_LEAST_SEGMENT + mapped->stored_bytes;
		slot->packets = howmany(slot->segment.bytes, window->shape.packet_bytes);
	}
	return slot;
}

static void set_done_bit(struct nc_window *window, uint64_t number)
{
	size_t words = window->done_words;
	uint64_t *done = nc_grow(window->done, &window->done_words, number / 64 + 1, sizeof(*done));

	window->out_of_memory |= !done;
	if (!done)
		return;
	window->done = done;
	memset(done + words, 0, (window->done_words - words) * sizeof(*done));
	done[number / 64] |= 1ULL << number % 64;
}

void nc_window_mark_done(struct nc_window *window, uint64_t number)
{
	if (number > window->done_below)
		set_done_bit(window, number);
	if (number == window->done_below)
		window->done_below++;
	while (nc_window_is_done(window, window->done_below))
		window->done_below++;
}

void nc_window_close(struct nc_window *window, struct nc_slot *slot)
{
	unsigned int at = 0;

	while (window->open[at] != slot)
		at++;
	memmove(window->open + at, window->open + at + 1,
		(--window->open_count - at) * sizeof(void *));
	slot->state = NC_SLOT_FREE;
	nc_window_mark_done(window, slot->segment.number);
	/* The next in order may have been passed over as held. */
	if (!window->any_order)
		window->unopened = window->done_below;
}

bool nc_window_hold(struct nc_window *window, uint64_t number)
{
	if (!window->held) {
		window->held = calloc(number / 64 + 1, sizeof(*window->held));
		window->held_end = window->held ? number + 1 : 0;
	}
	if (number >= window->held_end)
		return false;
	window->held[number / 64] |= 1ULL << number % 64;
	return true;
}

void nc_window_release(struct nc_window *window, uint64_t number, bool written)
{
	window->held[number / 64] &= ~(1ULL << number % 64);
	if (written)
		nc_window_mark_done(window, number);
	else
		window->unopened = MIN(window->unopened, number);
}

uint64_t nc_window_limit(const struct nc_window *window)
{
	uint64_t newest =
		window->open_count ? window->open[window->open_count - 1]->segment.number : 0;
	unsigned int usable = width_of(window) - RESERVED_SLOTS;

	if (!window->any_order)
		return window->done_below + usable;
	return MAX(window->frontier.segment, newest + 1) + usable - MIN(window->open_count, usable);
}

bool nc_window_is_current(const struct nc_window *window)
{
	struct nc_position next = { .segment = window->done_below };

	for (unsigned int i = 0; i < window->open_count; i++) {
		const struct nc_slot *slot = window->open[i];

		if (slot->segment.number != next.segment)
			break;
		if (slot->state != NC_SLOT_WHOLE) {
			next.packet = slot->received;
			break;
		}
		next.segment++;
	}
	return !nc_position_before(next, window->frontier);
}
