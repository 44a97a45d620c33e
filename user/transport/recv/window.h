/* The segments that a receiver is putting together, and which it has finished with. */
#ifndef NC_TRANSPORT_RECV_WINDOW_H
#define NC_TRANSPORT_RECV_WINDOW_H

#include "transport/recv/block_map.h"
#include "wire/position.h"

/* While blocks are small it holds this many, and otherwise NC_WINDOW_SEGMENTS. */
#define NC_WINDOW_SLOTS 256

struct nc_chunk_state {
	uint64_t have;
	uint64_t noticed; /* missing, and counted as lost */
	uint64_t asked;	  /* missing, and awaited */
	uint64_t retried;
	uint64_t retry_ns; /* the earliest that an awaited one is overdue */
	uint32_t tries;
	bool distrusted; /* a repair would not open, so the next comes from the sender */
};

struct nc_packet_times {
	uint32_t noticed_us, asked_us;
};

enum nc_slot_state {
	NC_SLOT_FREE,
	NC_SLOT_FILLING,
	NC_SLOT_PULLING, /* catchup.c is filling it from a replica */
	NC_SLOT_WHOLE,	 /* delivery.c has it */
};

struct nc_slot {
	struct nc_segment segment; /* its size is 0 until a packet has come */
	uint32_t room;		   /* in its memory */
	enum nc_slot_state state;
	uint32_t packets, received;
	uint32_t first_gap;    /* no earlier chunk lacks anything */
	uint32_t live_from;    /* packets from here on were sent to this receiver unasked */
	bool offered;	       /* none was: its packets come only when they are asked for */
	unsigned int failures; /* of verification; after one, no cache is trusted */
	struct nc_chunk_state *chunks;
	struct nc_packet_times *times;
};

struct nc_window {
	uint64_t transfer;
	struct nc_shape shape;
	struct nc_position frontier; /* the first packet that is not known to have been sent */

	uint64_t done_below; /* all before this are written */
	uint64_t end;	     /* the number of segments, or NC_NEVER while it is unknown */
	bool any_order;	     /* a segment need not wait for those before it */
	uint64_t *done;	     /* a bit for each later one that is written */
	size_t done_words;
	bool out_of_memory; /* for that */
	uint64_t unopened;  /* each earlier segment is done, is held or has a slot */
	uint64_t *held;	    /* a bit for each that may turn up elsewhere, and is not fetched */
	uint64_t held_end;
	uint64_t sought_below; /* if not 0, a later segment gets a slot only when its data comes */
	const struct nc_block_map *map; /* in format 2 */

	struct nc_slot slots[NC_WINDOW_SLOTS];
	struct nc_slot *open[NC_WINDOW_SLOTS]; /* in order of number */
	unsigned int open_count;
};

void nc_window_free(struct nc_window *window);

struct nc_slot *nc_window_find(struct nc_window *window, uint64_t number);
bool nc_window_is_done(const struct nc_window *window, uint64_t number);

/* The packets of a chunk that are wanted and have not come, as a bitmap. */
uint64_t nc_window_lacks(struct nc_window *window, uint64_t chunk);

/* A slot for a segment that is being sent now, or NULL if there is no room for it. */
struct nc_slot *nc_window_open_live(struct nc_window *window, uint64_t number);

/* Whether a segment of which nothing has come may be given a slot. */
static inline bool nc_window_may_seek(const struct nc_window *window, uint64_t number)
{
	return !window->sought_below || number < window->sought_below;
}

/* A slot for the oldest segment that has been sent and has none, if there is room. */
struct nc_slot *nc_window_open_missed(struct nc_window *window);

/*
 * Before anything is put in a slot: gives it memory for a segment of @bytes. The slots that only a
 * wide window uses have no more than they need. Returns false without memory.
 */
bool nc_window_make_room(struct nc_slot *slot, uint32_t bytes);

/* Empties a slot, so that its segment is fetched afresh. */
void nc_window_reset(struct nc_window *window, struct nc_slot *slot);

/* For a segment that has no slot. */
void nc_window_mark_done(struct nc_window *window, uint64_t number);

/* What the sender is told. The last segment counts only with the result, as finishing may stall. */
static inline uint64_t nc_window_done_count(const struct nc_window *window)
{
	return MIN(window->done_below, window->end - 1);
}

/* Frees the slot of a segment that has been written. */
void nc_window_close(struct nc_window *window, struct nc_slot *slot);

/* Keeps a segment from being fetched. Hold the highest first. Returns false without memory. */
bool nc_window_hold(struct nc_window *window, uint64_t number);

/* Ends a hold, once segments are taken in any order. Unless it is @written, it will be fetched. */
void nc_window_release(struct nc_window *window, uint64_t number, bool written);

/* The first segment that the sender should not send yet. */
uint64_t nc_window_limit(const struct nc_window *window);

/* Whether every packet that has been sent is here. */
bool nc_window_is_current(const struct nc_window *window);

#endif
