#include "transport/send/segment_cache.h"

#include <stdlib.h>

#include "transport/send/segment_jobs.h"

/* A stream must hold a receiver's whole window. Files can be read again. */
#define STREAM_BYTES ((NC_WINDOW_SEGMENTS + NC_CACHE_JOBS + 1) * NC_SEGMENT_BYTES)
#define FILES_BYTES  (28 * NC_SEGMENT_BYTES)

/* In an update it cuts on while the sender waits for the answers to a table. */
#define AHEAD_BYTES	   (6 << 20)
#define UPDATE_AHEAD_BYTES (32 << 20)

/* A table waits a little for more to list, as each costs a signature and a round of answers. */
#define TABLE_DATA_BYTES (1 << 20)
#define TABLE_WAIT_NS	 (5 * NC_MS)

static void add_recent(struct nc_segment_cache *cache, struct nc_held_segment held)
{
	held.content_before = cache->content_bytes;
	held.data_before = cache->data_bytes;
	cache->content_bytes += held.data_bytes;
	cache->data_bytes += held.data_bytes;
	*nc_cache_recent(cache, cache->made++) = held;
}

/* Its segment gets a head with its number. A run of zeros gets neither. */
static void add_unlisted(struct nc_segment_cache *cache, struct nc_cache_job *job)
{
	const struct nc_cut *cut = &job->making.cut;
	struct nc_held_segment *held = &cache->unlisted[cache->unlisted_count];
	bool zeros = nc_ref_is_zeros(&cut->block.ref);

	job->making.segment.bytes = zeros ? 0 : NC_LEAST_SEGMENT + cut->record.bytes;
	job->making.segment.transfer = cache->maker.transfer;
	*held = nc_cache_job_hold(cache, job);
	if (zeros)
		nc_held_release(cache, held);
	else
		cache->last_bytes = held->data_bytes = be32toh(cut->block.ref.bytes);
	cache->held_bytes += nc_held_footprint(held);
	cache->cut_bytes += held->data_bytes;
	if (!cache->unlisted_count)
		cache->unlisted_since_ns = nc_now_ns();
	cache->unlisted_blocks[cache->unlisted_count++] =
		(struct nc_made_block){ cut->block, cut->form };
}

static void on_next_made(struct nc_job *pool_job)
{
	struct nc_cache_job *job = nc_cache_job_end(pool_job);
	struct nc_segment_cache *cache = job->cache;
	const struct nc_block *block = &job->making.cut.block;
	bool listing = job->making.segment.number < cache->maker.listing_segments;
	bool tabled = cache->base && !nc_cache_is_stream(cache) && !listing;
	struct nc_held_segment held;

	cache->next_busy--;
	cache->held_bytes -= NC_SEGMENT_BYTES;
	if (cache->err || job->base != cache->base || cache->all_cut ||
	    (tabled && !block->ref.bytes)) {
		cache->all_cut |= job->base == cache->base;
		held = nc_cache_job_hold(cache, job);
		nc_held_release(cache, &held);
		return;
	}
	if (tabled) {
		add_unlisted(cache, job);
		return;
	}
	held = nc_cache_job_complete(job);
	held.data_bytes = listing ? 0 : be32toh(block->ref.bytes);
	cache->held_bytes += nc_held_footprint(&held);
	cache->cut_bytes += held.data_bytes;
	add_recent(cache, held);
	if (nc_cache_is_stream(cache) && !held.data_bytes) {
		cache->end = cache->made;
		cache->all_cut = true;
	}
}

bool nc_segment_cache_is_full(const struct nc_segment_cache *cache)
{
	return cache->made - cache->oldest + 2 * NC_TABLE_BLOCKS >= NC_RECENT_SEGMENTS ||
	       cache->held_bytes + NC_SEGMENT_BYTES >
		       (nc_cache_is_stream(cache) ? STREAM_BYTES : FILES_BYTES);
}

/* Small blocks are quickly made, so more of them are begun at once. */
static bool wants_next_block(struct nc_segment_cache *cache)
{
	unsigned int under_way = cache->next_busy - nc_cutter_resting(&cache->maker.cutter);
	uint64_t coming_bytes =
		under_way * MIN(cache->last_bytes ?: UINT32_MAX, NC_BLOCK_BYTES / 2);
	uint64_t sent_bytes = cache->sending < cache->made
				      ? nc_cache_recent(cache, cache->sending)->data_before
				      : cache->data_bytes;

	return (under_way < NC_CACHE_JOBS || coming_bytes < NC_BLOCK_BYTES / 2) &&
	       cache->cut_bytes + coming_bytes - sent_bytes <
		       (cache->updating ? UPDATE_AHEAD_BYTES : AHEAD_BYTES);
}

static bool is_cutting_files(const struct nc_segment_cache *cache)
{
	return !nc_cache_is_stream(cache) && cache->base &&
	       cache->requested >= cache->maker.listing_segments;
}

static bool wants_next(struct nc_segment_cache *cache)
{
	if (cache->err || cache->all_cut)
		return false;
	return is_cutting_files(cache)
		       ? wants_next_block(cache)
		       : cache->requested < MIN(cache->end, cache->sending + NC_CACHE_JOBS);
}

static bool has_room_for_next(const struct nc_segment_cache *cache)
{
	return !nc_segment_cache_is_full(cache) && cache->next_busy < NC_SMALL_CACHE_JOBS &&
	       cache->unlisted_count + cache->next_busy < NC_TABLE_BLOCKS;
}

static void drop_oldest(struct nc_segment_cache *cache)
{
	struct nc_held_segment *oldest = nc_cache_recent(cache, cache->oldest++);

	cache->held_bytes -= nc_held_footprint(oldest);
	nc_held_release(cache, oldest);
}

/* A stream keeps all that it can, for a receiver that comes late. */
static bool may_drop_oldest(const struct nc_segment_cache *cache, uint64_t needed)
{
	bool unneeded = cache->oldest < needed, full = nc_segment_cache_is_full(cache);

	return cache->oldest < cache->sending &&
	       (nc_cache_is_stream(cache) ? unneeded && full : unneeded || full);
}

/* Until a stream has begun it may turn to format 1, and it cannot be read again for that. */
static void cut_next(struct nc_segment_cache *cache, struct nc_cache_job *job)
{
	job->making.cut.order.defer =
		nc_cache_is_stream(cache) ? !cache->sending : cache->deferring;
	job->making.cut.may_rest = true;
	nc_cutter_next(&cache->maker.cutter, &job->making.cut, on_next_made);
}

static void request_next(struct nc_segment_cache *cache, uint64_t needed)
{
	struct nc_cache_job *job = cache->next_jobs;

	for (;;) {
		while (may_drop_oldest(cache, needed))
			drop_oldest(cache);
		if (!wants_next(cache))
			return;
		if (!has_room_for_next(cache))
			break;
		while (job->busy)
			job++;
		if (!nc_cache_job_begin(cache, job, cache->base, cache->requested))
			return;
		if (nc_cache_is_stream(cache) || is_cutting_files(cache))
			cut_next(cache, job);
		else
			nc_segment_maker_begin(&cache->maker, &job->making, !cache->base,
					       on_next_made);
		cache->requested++;
		cache->held_bytes += NC_SEGMENT_BYTES;
		cache->next_busy++;
	}
	/* No later block will push out those that rest. */
	if (!nc_cache_working_jobs(cache))
		nc_hasher_flush(&cache->maker.cutter.hasher);
}

int nc_segment_cache_open(struct nc_segment_cache *cache, const struct nc_cutter_input *input,
			  uint64_t transfer, struct nc_error *error)
{
	const struct nearcast_options *options = input->options;
	bool plain_stream = !input->path_count && !input->secret && options &&
			    options->no_compress && !options->sign_file;

	cache->base = plain_stream ? 0 : NC_FORMAT_2_BASE;
	cache->end = NC_NEVER;
	return nc_segment_maker_open(&cache->maker, input, transfer, error);
}

static void drop_all(struct nc_segment_cache *cache)
{
	while (cache->oldest < cache->made)
		drop_oldest(cache);
	while (cache->unlisted_count) {
		cache->held_bytes -= nc_held_footprint(&cache->unlisted[--cache->unlisted_count]);
		nc_held_release(cache, &cache->unlisted[cache->unlisted_count]);
	}
}

void nc_segment_cache_close(struct nc_segment_cache *cache)
{
	nc_segment_maker_close(&cache->maker);
	drop_all(cache);
	for (size_t i = 0; i < ARRAY_SIZE(cache->next_jobs); i++) {
		free(cache->next_jobs[i].making.segment.data);
		nc_cut_free(&cache->next_jobs[i].making.cut);
	}
	for (size_t i = 0; i < ARRAY_SIZE(cache->older_jobs); i++)
		free(cache->older_jobs[i].making.segment.data);
	for (size_t i = 0; i < ARRAY_SIZE(cache->older); i++)
		free(cache->older[i].segment.data);
	while (cache->spare_count)
		free(cache->spares[--cache->spare_count]);
}

/* All that has been read so far is plain, and so the same in either format. */
static void turn_stream_to_v1(struct nc_segment_cache *cache)
{
	cache->base = 0;
	for (uint64_t number = 0; number < cache->made; number++) {
		nc_cache_recent(cache, number)->base = 0;
		nc_cache_recent(cache, number)->undecided = false;
	}
	for (size_t i = 0; i < ARRAY_SIZE(cache->next_jobs); i++) {
		cache->next_jobs[i].base = 0;
		cache->next_jobs[i].making.format_1 = true;
	}
}

int nc_segment_cache_use_v1(struct nc_segment_cache *cache, struct nc_error *error)
{
	int err;

	if (!cache->base || cache->maker.cutter.secret || cache->maker.signing.signer)
		return 0;
	if (nc_cache_is_stream(cache)) {
		turn_stream_to_v1(cache);
		return 0;
	}
	err = nc_segment_maker_allow_v1(&cache->maker, error);
	if (err)
		return err;
	nc_hasher_flush(&cache->maker.cutter.hasher);
	drop_all(cache);
	cache->base = cache->oldest = cache->made = cache->requested = 0;
	cache->all_cut = false;
	cache->end = cache->maker.v1.layout.segments;
	return 0;
}

int nc_segment_cache_sync(struct nc_segment_cache *cache, uint64_t needed, uint64_t sending,
			  struct nc_error *error)
{
	nc_pool_collect(&cache->maker.cutter.pool);
	nc_cache_time_reading(cache, nc_now_ns());
	cache->sending = sending;
	request_next(cache, needed);
	if (cache->err)
		*error = cache->error;
	return cache->err;
}

static void add_table(struct nc_segment_cache *cache)
{
	struct nc_held_segment table;

	if (!nc_segment_maker_plan(&cache->maker, cache->unlisted_blocks, cache->unlisted_count)) {
		nc_cache_check_memory(cache, NULL);
		return;
	}
	table = nc_cache_make_index(cache, cache->made);
	cache->held_bytes += nc_held_footprint(&table);
	add_recent(cache, table);
	if (!cache->unlisted_count)
		cache->end = cache->made;
	for (unsigned int i = 0; i < cache->unlisted_count; i++) {
		const struct nc_made_block *made = &cache->unlisted_blocks[i];
		struct nc_held_segment *held = &cache->unlisted[i];
		struct nc_record record = { .encoding = made->form.encoding };

		if (nc_ref_is_zeros(&made->block.ref)) {
			cache->content_bytes += nc_ref_length(&made->block.ref);
			continue;
		}
		record.bytes = held->segment.bytes - NC_LEAST_SEGMENT;
		held->segment.number = cache->made;
		if (!nc_segment_describe_record(&held->segment, NC_SEGMENT_BLOCK, &made->block,
						&record, 0))
			cache->err = nc_block_fail_hash(&cache->error);
		add_recent(cache, *held);
	}
	cache->unlisted_count = 0;
}

static bool is_table_due(const struct nc_segment_cache *cache)
{
	return cache->all_cut || (cache->unlisted_count &&
				  (!nc_cache_working_jobs(cache) ||
				   cache->cut_bytes - cache->data_bytes >= TABLE_DATA_BYTES ||
				   nc_now_ns() >= cache->unlisted_since_ns + TABLE_WAIT_NS));
}

const struct nc_held_segment *nc_segment_cache_next(struct nc_segment_cache *cache, uint64_t number)
{
	if (!cache->err && cache->base && number == cache->made && number < cache->end &&
	    is_table_due(cache))
		add_table(cache);
	return number < cache->made && !cache->err ? nc_cache_recent(cache, number) : NULL;
}

uint64_t nc_segment_cache_v1_segments(const struct nc_segment_cache *cache, uint64_t sent)
{
	return nc_cache_is_stream(cache) ? sent : cache->maker.v1.layout.segments;
}

uint64_t nc_segment_cache_content_before(const struct nc_segment_cache *cache,
					 struct nc_position at, const struct nc_shape *shape)
{
	const struct nc_held_segment *held = &cache->recent[at.segment % NC_RECENT_SEGMENTS];
	uint64_t sent_bytes = MIN(at.packet * shape->packet_bytes, held->segment.bytes);

	if (at.segment >= cache->made)
		return cache->content_bytes;
	return held->content_before + sent_bytes * held->data_bytes / MAX(held->segment.bytes, 1);
}
