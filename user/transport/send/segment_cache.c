#include "transport/send/segment_cache.h"

#include <errno.h>
#include <stdlib.h>

/* A stream must hold a receiver's whole window. Files can be read again. */
#define STREAM_BYTES ((NC_WINDOW_SEGMENTS + NC_CACHE_JOBS + 1) * NC_SEGMENT_BYTES)
#define FILES_BYTES  (28 * NC_SEGMENT_BYTES)

/* In an update it cuts on while the sender waits for the answers to a table. */
#define AHEAD_BYTES	   (6 << 20)
#define UPDATE_AHEAD_BYTES (32 << 20)

#define INDEX_BYTES (NC_LEAST_SEGMENT + NC_TABLE_BLOCKS * sizeof(struct nc_block_ref))

static bool is_stream(const struct nc_segment_cache *cache)
{
	return !nc_segment_cache_manifest(cache);
}

static void *check_memory(struct nc_segment_cache *cache, void *memory)
{
	if (!memory && !cache->err)
		cache->err = nc_fail(&cache->error, ENOMEM, "no memory for a segment");
	return memory;
}

static size_t footprint(const struct nc_held_segment *held)
{
	return held->large ? NC_SEGMENT_BYTES : held->segment.bytes;
}

static void release(struct nc_segment_cache *cache, struct nc_held_segment *held)
{
	if (held->large && cache->spare_count < ARRAY_SIZE(cache->spares))
		cache->spares[cache->spare_count++] = held->segment.data;
	else
		free(held->segment.data);
	held->segment = (struct nc_segment){};
	held->large = false;
}

/* A small one gets memory of its own size, so that a slow stream keeps a long history. */
static struct nc_held_segment hold(struct nc_segment_cache *cache, struct nc_cache_job *job)
{
	struct nc_held_segment held = { .segment = job->making.segment,
					.base = job->base,
					.large = true };
	size_t small_bytes = NC_SEGMENT_BYTES / (is_stream(cache) ? 2 : 16);
	struct nc_segment small = held.segment;

	job->making.segment.data = NULL;
	small.data = small.bytes && small.bytes < small_bytes ? malloc(small.bytes) : NULL;
	if (small.data) {
		memcpy(small.data, held.segment.data, small.bytes);
		release(cache, &held);
		held.segment = small;
	}
	return held;
}

static void add_recent(struct nc_segment_cache *cache, struct nc_held_segment held,
		       uint32_t content_bytes)
{
	held.content_before = cache->content_bytes;
	held.content_bytes = content_bytes;
	cache->content_bytes += content_bytes;
	cache->recent[cache->made++ % NC_RECENT_SEGMENTS] = held;
}

static void time_reading(struct nc_segment_cache *cache, uint64_t now_ns)
{
	if (cache->busy && !is_stream(cache))
		cache->slowest_ns = MAX(cache->slowest_ns, now_ns - cache->waiting_since_ns);
}

static bool begin_job(struct nc_segment_cache *cache, struct nc_cache_job *job, uint64_t base,
		      uint64_t number)
{
	uint8_t *data = cache->spare_count ? cache->spares[--cache->spare_count]
					   : check_memory(cache, malloc(NC_SEGMENT_BYTES));

	if (!data)
		return false;
	job->making.segment = (struct nc_segment){ .number = number, .data = data };
	job->making.cut.data = nc_segment_body(&job->making.segment);
	job->making.packer = NULL;
	job->cache = cache;
	job->base = base;
	job->busy = true;
	if (!cache->busy++)
		cache->waiting_since_ns = nc_now_ns();
	return true;
}

/* Returns the job, with its segment complete unless the cache has failed. */
static struct nc_cache_job *end_job(struct nc_job *pool_job)
{
	struct nc_cache_job *job = container_of(pool_job, struct nc_cache_job, making.cut.job);
	struct nc_segment_cache *cache = job->cache;
	uint64_t now_ns = nc_now_ns();

	time_reading(cache, now_ns);
	cache->waiting_since_ns = now_ns;
	cache->busy--;
	job->busy = false;
	cache->err =
		cache->err ?: nc_segment_maker_complete(&cache->maker, &job->making, &cache->error);
	return job;
}

static void on_next_made(struct nc_job *pool_job)
{
	struct nc_cache_job *job = end_job(pool_job);
	struct nc_segment_cache *cache = job->cache;
	const struct nc_block *block = &job->making.cut.block;
	bool listing = job->making.segment.number < cache->maker.listing_segments;
	uint32_t content_bytes = listing ? 0 : be32toh(block->ref.bytes);
	struct nc_held_segment held = hold(cache, job);

	cache->held_bytes -= NC_SEGMENT_BYTES;
	if (cache->err || job->base != cache->base || cache->all_cut ||
	    (cache->base && !block->ref.bytes)) {
		cache->all_cut |= job->base == cache->base;
		release(cache, &held);
		return;
	}
	cache->held_bytes += footprint(&held);
	cache->cut_bytes += content_bytes;
	if (cache->base && !listing) {
		cache->unlisted_blocks[cache->unlisted_count] = *block;
		cache->unlisted[cache->unlisted_count++] = held;
		return;
	}
	add_recent(cache, held, content_bytes);
	if (is_stream(cache) && !content_bytes) {
		cache->end = cache->made;
		cache->all_cut = true;
	}
}

bool nc_segment_cache_is_full(const struct nc_segment_cache *cache)
{
	return cache->made - cache->oldest + 2 * NC_TABLE_BLOCKS >= NC_RECENT_SEGMENTS ||
	       cache->held_bytes + NC_SEGMENT_BYTES >
		       (is_stream(cache) ? STREAM_BYTES : FILES_BYTES);
}

static bool wants_next(const struct nc_segment_cache *cache, unsigned int under_way)
{
	uint64_t ahead_bytes =
		cache->cut_bytes + under_way * (NC_BLOCK_BYTES / 2) -
		nc_segment_cache_content_before(cache, (struct nc_position){ cache->sending, 0 },
						&(struct nc_shape){});

	if (cache->err || cache->all_cut || nc_segment_cache_is_full(cache))
		return false;
	if (!cache->base || cache->requested < cache->maker.listing_segments)
		return cache->requested < MIN(cache->end, cache->sending + NC_CACHE_JOBS);
	return cache->unlisted_count + under_way < NC_TABLE_BLOCKS &&
	       ahead_bytes < (cache->updating ? UPDATE_AHEAD_BYTES : AHEAD_BYTES);
}

static void drop_oldest(struct nc_segment_cache *cache)
{
	struct nc_held_segment *oldest = &cache->recent[cache->oldest++ % NC_RECENT_SEGMENTS];

	cache->held_bytes -= footprint(oldest);
	release(cache, oldest);
}

/* A stream keeps all that it can, for a receiver that comes late. */
static bool may_drop_oldest(const struct nc_segment_cache *cache, uint64_t needed)
{
	bool unneeded = cache->oldest < needed, full = nc_segment_cache_is_full(cache);

	return cache->oldest < cache->sending &&
	       (is_stream(cache) ? unneeded && full : unneeded || full);
}

static void request_next(struct nc_segment_cache *cache, uint64_t needed)
{
	unsigned int under_way = 0;

	for (size_t i = 0; i < NC_CACHE_JOBS; i++)
		under_way += cache->next_jobs[i].busy;
	for (struct nc_cache_job *job = cache->next_jobs; job < cache->next_jobs + NC_CACHE_JOBS;
	     job++) {
		while (may_drop_oldest(cache, needed))
			drop_oldest(cache);
		if (job->busy || !wants_next(cache, under_way) ||
		    !begin_job(cache, job, cache->base, cache->requested))
			continue;
		if (is_stream(cache) ||
		    (cache->base && cache->requested >= cache->maker.listing_segments))
			nc_cutter_next(&cache->maker.cutter, &job->making.cut, on_next_made);
		else
			nc_segment_maker_begin(&cache->maker, &job->making, !cache->base,
					       on_next_made);
		cache->requested++;
		cache->held_bytes += NC_SEGMENT_BYTES;
		under_way++;
	}
}

int nc_segment_cache_open(struct nc_segment_cache *cache, const struct nc_cutter_input *input,
			  uint64_t transfer, struct nc_error *error)
{
	cache->base = input->path_count ? NC_FORMAT_2_BASE : 0;
	cache->end = NC_NEVER;
	return nc_segment_maker_open(&cache->maker, input, transfer, error);
}

static void drop_all(struct nc_segment_cache *cache)
{
	while (cache->oldest < cache->made)
		drop_oldest(cache);
	while (cache->unlisted_count) {
		cache->held_bytes -= footprint(&cache->unlisted[--cache->unlisted_count]);
		release(cache, &cache->unlisted[cache->unlisted_count]);
	}
}

void nc_segment_cache_close(struct nc_segment_cache *cache)
{
	nc_segment_maker_close(&cache->maker);
	drop_all(cache);
	for (size_t i = 0; i < NC_CACHE_JOBS; i++) {
		free(cache->next_jobs[i].making.segment.data);
		free(cache->older_jobs[i].making.segment.data);
	}
	for (size_t i = 0; i < ARRAY_SIZE(cache->older); i++)
		free(cache->older[i].segment.data);
	while (cache->spare_count)
		free(cache->spares[--cache->spare_count]);
}

int nc_segment_cache_use_v1(struct nc_segment_cache *cache, struct nc_error *error)
{
	int err = cache->base ? nc_segment_maker_allow_v1(&cache->maker, error) : 0;

	if (err || !cache->base)
		return err;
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
	time_reading(cache, nc_now_ns());
	cache->sending = sending;
	request_next(cache, needed);
	if (cache->err)
		*error = cache->error;
	return cache->err;
}

static struct nc_held_segment make_index(struct nc_segment_cache *cache, uint64_t number)
{
	struct nc_held_segment held = { .segment.number = number, .base = NC_FORMAT_2_BASE };

	held.segment.data = check_memory(cache, malloc(INDEX_BYTES));
	cache->err =
		cache->err
			?: nc_segment_maker_fill_index(&cache->maker, &held.segment, &cache->error);
	return held;
}

/* A table lists the blocks that are ready when it is due, so sending waits for no more than one. */
static void add_table(struct nc_segment_cache *cache)
{
	struct nc_held_segment table;

	if (!nc_segment_maker_plan(&cache->maker, cache->unlisted_blocks, cache->unlisted_count)) {
		check_memory(cache, NULL);
		return;
	}
	table = make_index(cache, cache->made);
	cache->held_bytes += footprint(&table);
	add_recent(cache, table, 0);
	if (!cache->unlisted_count)
		cache->end = cache->made;
	for (unsigned int i = 0; i < cache->unlisted_count; i++) {
		const struct nc_block *block = &cache->unlisted_blocks[i];
		struct nc_held_segment *held = &cache->unlisted[i];

		held->segment.number = cache->made;
		if (!nc_segment_describe(&held->segment, NC_SEGMENT_BLOCK, block, 0))
			cache->err = nc_block_fail_hash(&cache->error);
		add_recent(cache, *held, be32toh(block->ref.bytes));
	}
	cache->unlisted_count = 0;
}

const struct nc_held_segment *nc_segment_cache_next(struct nc_segment_cache *cache, uint64_t number)
{
	if (!cache->err && cache->base && number == cache->made && number < cache->end &&
	    (cache->unlisted_count || cache->all_cut))
		add_table(cache);
	return number < cache->made && !cache->err ? &cache->recent[number % NC_RECENT_SEGMENTS]
						   : NULL;
}

bool nc_segment_cache_can_find(const struct nc_segment_cache *cache, uint64_t wire_number)
{
	uint64_t base = wire_number & NC_FORMAT_2_BASE, number = wire_number - base;

	if (base == cache->base)
		return number < cache->made && (number >= cache->oldest || !is_stream(cache));
	return !base && cache->maker.v1.digests && number < cache->maker.v1.layout.segments;
}

/* Takes the place of the one that has rested longest. */
static void add_older(struct nc_segment_cache *cache, struct nc_held_segment held)
{
	struct nc_held_segment *place = cache->older;

	for (size_t i = 1; i < ARRAY_SIZE(cache->older); i++) {
		if (cache->older[i].used < place->used)
			place = &cache->older[i];
	}
	release(cache, place);
	*place = held;
	place->used = ++cache->clock;
}

static void on_older_made(struct nc_job *pool_job)
{
	struct nc_cache_job *job = end_job(pool_job);

	add_older(job->cache, hold(job->cache, job));
}

static void on_index_wanted(struct nc_job *pool_job)
{
	struct nc_cache_job *job = container_of(pool_job, struct nc_cache_job, making.cut.job);

	job->busy = false;
	add_older(job->cache, make_index(job->cache, job->making.segment.number));
}

/* Even a table goes by way of a job, since segments that have been found must last until the sync.
 */
static void request_older(struct nc_segment_cache *cache, uint64_t base, uint64_t number)
{
	const struct nc_planned_segment *planned =
		base ? nc_segment_maker_find(&cache->maker, number) : NULL;
	struct nc_cache_job *job = NULL;

	for (struct nc_cache_job *other = cache->older_jobs;
	     other < cache->older_jobs + NC_CACHE_JOBS; other++) {
		if (other->busy && other->base == base && other->making.segment.number == number)
			return;
		job = other->busy ? job : other;
	}
	if (job && planned && planned->kind != NC_SEGMENT_BLOCK) {
		*job = (struct nc_cache_job){
			.making.segment.number = number, .cache = cache, .base = base, .busy = true
		};
		nc_pool_submit_serial(&cache->maker.cutter.queue, &job->making.cut.job, NULL,
				      on_index_wanted);
	} else if (job && begin_job(cache, job, base, number)) {
		nc_segment_maker_begin(&cache->maker, &job->making, !base, on_older_made);
	}
}

const struct nc_held_segment *nc_segment_cache_find(struct nc_segment_cache *cache,
						    uint64_t wire_number)
{
	uint64_t base = wire_number & NC_FORMAT_2_BASE, number = wire_number - base;

	if (cache->err)
		return NULL;
	if (base == cache->base && number >= cache->oldest)
		return &cache->recent[number % NC_RECENT_SEGMENTS];
	for (struct nc_held_segment *held = cache->older;
	     held < cache->older + ARRAY_SIZE(cache->older); held++) {
		if (held->segment.data && held->base == base && held->segment.number == number) {
			held->used = ++cache->clock;
			return held;
		}
	}
	request_older(cache, base, number);
	return NULL;
}

uint64_t nc_segment_cache_content_before(const struct nc_segment_cache *cache,
					 struct nc_position at, const struct nc_shape *shape)
{
	const struct nc_held_segment *held = &cache->recent[at.segment % NC_RECENT_SEGMENTS];

	if (at.segment >= cache->made)
		return cache->content_bytes;
	return held->content_before + MIN(at.packet * shape->packet_bytes, held->content_bytes);
}
