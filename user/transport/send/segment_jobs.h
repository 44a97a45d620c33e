/* The jobs and the memory of a segment cache, for its new segments and its older ones alike. */
#ifndef NC_TRANSPORT_SEND_SEGMENT_JOBS_H
#define NC_TRANSPORT_SEND_SEGMENT_JOBS_H

#include "transport/send/segment_cache.h"

static inline bool nc_cache_is_stream(const struct nc_segment_cache *cache)
{
	return !nc_segment_cache_manifest(cache);
}

static inline struct nc_held_segment *nc_cache_recent(struct nc_segment_cache *cache,
						      uint64_t number)
{
	return &cache->recent[number % NC_RECENT_SEGMENTS];
}

/* Returns @memory, and fails the cache if that is NULL. */
void *nc_cache_check_memory(struct nc_segment_cache *cache, void *memory);

size_t nc_held_footprint(const struct nc_held_segment *held);
void nc_held_release(struct nc_segment_cache *cache, struct nc_held_segment *held);

/* Those that do not rest in the cutter. */
unsigned int nc_cache_working_jobs(const struct nc_segment_cache *cache);

/* Brings `slowest_ns` up to date. */
void nc_cache_time_reading(struct nc_segment_cache *cache, uint64_t now_ns);

/* Gives @job memory for segment @number of @base's format, or fails the cache. */
bool nc_cache_job_begin(struct nc_segment_cache *cache, struct nc_cache_job *job, uint64_t base,
			uint64_t number);

/* For one that has come back from the pool. */
struct nc_cache_job *nc_cache_job_end(struct nc_job *pool_job);

/* Takes an ended job's segment as it is. */
struct nc_held_segment nc_cache_job_hold(struct nc_segment_cache *cache, struct nc_cache_job *job);

/* Likewise, but first gives it its head, unless the cache has failed. */
struct nc_held_segment nc_cache_job_complete(struct nc_cache_job *job);

/* Makes a table or the root, or fails the cache. */
struct nc_held_segment nc_cache_make_index(struct nc_segment_cache *cache, uint64_t number);

#endif
