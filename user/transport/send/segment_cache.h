/*
 * The segments that a sender has in memory. A worker makes them a little ahead of need, and reads
 * a file's older ones again for receivers that are behind. A stream has only what is still here.
 */
#ifndef NC_TRANSPORT_SEND_SEGMENT_CACHE_H
#define NC_TRANSPORT_SEND_SEGMENT_CACHE_H

#include "transport/send/packer.h"
#include "util/thread.h"

#define NC_RECENT_SEGMENTS 8192

struct nc_held_segment {
	struct nc_segment segment;
	uint64_t content_before; /* bytes of content in the segments before it */
	uint32_t content_bytes;
};

/* As of the last nc_supply_sync(). */
struct nc_supply_view {
	uint64_t oldest, made;	/* the segments between them are in memory */
	uint64_t end;		/* the number of segments, or NC_NEVER while a stream goes on */
	uint64_t content_bytes; /* made so far */
	uint64_t slowest_ns;	/* that a segment of files has taken to read, finished or not */
	bool full;		/* nothing more can be made until the oldest is let go */
};

struct nc_supply {
	struct nc_supply_view view;
	struct nc_packer packer;
	struct nc_worker worker;
	uint64_t transfer;

	/* Under the worker's lock. */
	struct nc_supply_view shared;
	uint64_t sending;
	uint64_t making_ns; /* since when the worker has been at a segment, or 0 */
	uint64_t recent_bytes;
	uint64_t wanted;	   /* an older segment to read again, or NC_NEVER */
	struct nc_segment fetched; /* and that segment, until the next sync */
	uint8_t *spares[4];
	unsigned int spare_count;
	int err;
	struct nc_error error;

	uint8_t *filling; /* the worker's buffer */
	struct nc_segment recalled[12];
	unsigned int next_recalled;
	struct nc_held_segment recent[NC_RECENT_SEGMENTS];
};

int nc_supply_open(struct nc_supply *supply, const struct nearcast_options *options,
		   uint64_t transfer, struct nc_monitor *monitor, struct nc_error *error);

/* Safe on a zeroed one and after a failed open. */
void nc_supply_close(struct nc_supply *supply);

/*
 * Updates the view, and fails if reading has. Receivers may still need the segments from @needed,
 * and @sending is the one being sent. Segments that were found before may be freed.
 */
int nc_supply_sync(struct nc_supply *supply, uint64_t needed, uint64_t sending,
		   struct nc_error *error);

/* Returns NULL if it is not in memory. An older one of files then soon will be. */
const struct nc_segment *nc_supply_find(struct nc_supply *supply, uint64_t number);

/* How long an older segment may take to be found: the worker first finishes the one that it is at.
 */
static inline uint64_t nc_supply_longest_wait_ns(const struct nc_supply *supply)
{
	return 2 * supply->view.slowest_ns;
}

/* Content before @at, for showing progress. */
uint64_t nc_supply_content_before(const struct nc_supply *supply, struct nc_position at,
				  const struct nc_shape *shape);

#endif
