/*
 * The segments that a sender has in memory. They are made a little ahead of need, and older ones of
 * files are read again for receivers that ask for them. A stream has only what is still here.
 *
 * A block that may never be sent is not compressed until it is due. It is "undecided" so long, and
 * none of it goes out, since a segment's number must stand for one run of bytes.
 */
#ifndef NC_TRANSPORT_SEND_SEGMENT_CACHE_H
#define NC_TRANSPORT_SEND_SEGMENT_CACHE_H

#include "transport/send/segment_maker.h"
#include "wire/position.h"

#define NC_RECENT_SEGMENTS  131072
#define NC_CACHE_JOBS	    3  /* for new segments; as many again are for older ones */
#define NC_SMALL_CACHE_JOBS 16 /* for new ones while they are small */

struct nc_held_segment {
	struct nc_segment segment;
	uint64_t base; /* of its number on the wire */
	bool large;    /* its memory has room for any segment */
	bool undecided;
	uint32_t data_bytes;	 /* of its block, when plain */
	uint64_t data_before;	 /* the same, of the segments before it */
	uint64_t content_before; /* that, and their runs of zeros */
	uint64_t used;		 /* of an older one: when, by the cache's clock */
};

struct nc_cache_job {
	struct nc_segment_job making;
	struct nc_segment_cache *cache;
	uint64_t base;
	bool busy;
};

struct nc_segment_cache {
	struct nc_segment_maker maker;
	uint64_t base;	/* of the live data's numbers: NC_FORMAT_2_BASE, or 0 */
	bool updating;	/* the owner sets it while receivers are asked what they hold */
	bool deferring; /* and this while blocks are being offered */
	struct nc_compression compression; /* the owner tells it of the link */
	uint64_t oldest, made;		   /* the segments between them are in memory */
	uint64_t end; /* the number of segments, or NC_NEVER while it is unknown */
	uint64_t content_bytes, data_bytes; /* made so far, with and without runs of zeros */
	uint64_t slowest_ns; /* that a segment of files has taken to read, finished or not */
	bool all_cut;

	uint64_t sending, requested;
	uint64_t waiting_since_ns;    /* for the oldest job that is under way */
	unsigned int busy, next_busy; /* jobs; those for new segments */
	uint32_t last_bytes;	      /* of the newest block of files, when plain */
	size_t held_bytes; /* the memory of `recent`, `unlisted` and the jobs for new segments */
	struct nc_cache_job next_jobs[NC_SMALL_CACHE_JOBS], older_jobs[NC_CACHE_JOBS];
	int err;
	struct nc_error error;

	/* Blocks and runs of zeros that have been cut, and wait for the next table. */
	struct nc_held_segment unlisted[NC_TABLE_BLOCKS];
	struct nc_made_block unlisted_blocks[NC_TABLE_BLOCKS];
	unsigned int unlisted_count;
	uint64_t unlisted_since_ns;
	uint64_t cut_bytes; /* as `data_bytes`, those included */

	uint8_t *spares[NC_SMALL_CACHE_JOBS];
	unsigned int spare_count;
	uint64_t clock;
	struct nc_held_segment older[12];
	struct nc_held_segment recent[NC_RECENT_SEGMENTS];
};

/* @cache is zeroed. Close it after a failure too. */
int nc_segment_cache_open(struct nc_segment_cache *cache, const struct nc_cutter_input *input,
			  uint64_t transfer, struct nc_error *error);
void nc_segment_cache_close(struct nc_segment_cache *cache);

/*
 * Before anything has been sent: the live data is to be in format 1. It stays as it is if it is
 * signed or under a secret, which that format cannot carry.
 */
int nc_segment_cache_use_v1(struct nc_segment_cache *cache, struct nc_error *error);

/*
 * Takes in what has been made and begins more, and fails if reading has. Receivers may still need
 * the segments from @needed, and @sending is the one being sent. Those found before may be freed.
 */
int nc_segment_cache_sync(struct nc_segment_cache *cache, uint64_t needed, uint64_t sending,
			  struct nc_error *error);

/* The live data's segment @number, if it is ready. Asking for the next may make a table of it. */
const struct nc_held_segment *nc_segment_cache_next(struct nc_segment_cache *cache,
						    uint64_t number);

/*
 * For the live data's @held, before any of it is sent. Returns it, or NULL until it has been
 * compressed.
 */
const struct nc_held_segment *nc_segment_cache_decide(struct nc_segment_cache *cache,
						      const struct nc_held_segment *held);

/* How many segments a receiver of format 1 may ask for, once @sent of the live data have gone. */
uint64_t nc_segment_cache_v1_segments(const struct nc_segment_cache *cache, uint64_t sent);

/* Whether a repair can ever come from the segment with this number on the wire. */
bool nc_segment_cache_can_find(const struct nc_segment_cache *cache, uint64_t wire_number);

/* For one that can be found. Returns NULL if it is not in memory; it then soon will be. */
const struct nc_held_segment *nc_segment_cache_find(struct nc_segment_cache *cache,
						    uint64_t wire_number);

/* Nothing more can be made until the oldest is let go. */
bool nc_segment_cache_is_full(const struct nc_segment_cache *cache);

/* NULL for a stream. */
static inline const struct nc_manifest *
nc_segment_cache_manifest(const struct nc_segment_cache *cache)
{
	return cache->maker.cutter.manifest;
}

/* How long an older segment may take to be found: the jobs before it are read first. */
static inline uint64_t nc_segment_cache_longest_wait_ns(const struct nc_segment_cache *cache)
{
	return (NC_CACHE_JOBS + 1) * cache->slowest_ns;
}

/* Content before @at, for showing progress. */
uint64_t nc_segment_cache_content_before(const struct nc_segment_cache *cache,
					 struct nc_position at, const struct nc_shape *shape);

#endif
