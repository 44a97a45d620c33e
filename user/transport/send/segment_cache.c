#include "transport/send/segment_cache.h"

#include <errno.h>
#include <stdlib.h>

/* A stream must hold a receiver's whole window. Files can be read again. */
#define STREAM_BYTES ((NC_WINDOW_SEGMENTS + NC_CACHE_JOBS + 1) * NC_SEGMENT_BYTES)
#define FILES_BYTES  (28 * NC_SEGMENT_BYTES)

/* In an update it cuts on while the sender waits for the answers to a table. */
#define AHEAD_BYTES	   (6 << 20)
#define UPDATE_AHEAD_BYTES (32 << 20)

/* A table waits a little for more to list, as each costs a signature and a round of answers. */
#define TABLE_DATA_BYTES (1 << 20)
#define TABLE_WAIT_NS	 (5 * NC_MS)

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
	const struct nc_cut *cut = &job->making.cut;
	size_t small_bytes = NC_SEGMENT_BYTES / (is_stream(cache) ? 2 : 16);
	struct nc_segment small = held.segment;

	held.undecided = !job->making.format_1 && cut->record.bytes && !cut->form.bytes;
	job->making.segment.data = NULL;
	small.data = small.bytes && small.bytes < small_bytes ? malloc(small.bytes) : NULL;
	if (small.data) {
		memcpy(small.data, held.segment.data, small.bytes);
		release(cache, &held);
		held.segment = small;
	}
	return held;
}

static struct nc_held_segment *recent(struct nc_segment_cache *cache, uint64_t number)
{
	return &cache->recent[number % NC_RECENT_SEGMENTS];
}

static void add_recent(struct nc_segment_cache *cache, struct nc_held_segment held)
{
	held.content_before = cache->content_bytes;
	held.data_before = cache->data_bytes;
	cache->content_bytes += held.data_bytes;
	cache->data_bytes += held.data_bytes;
	*recent(cache, cache->made++) = held;
}

static unsigned int working_jobs(const struct nc_segment_cache *cache)
{
	return cache->busy - nc_cutter_resting(&cache->maker.cutter);
}

static void time_reading(struct nc_segment_cache *cache, uint64_t now_ns)
{
	if (!working_jobs(cache))
		cache->waiting_since_ns = now_ns;
	else if (!is_stream(cache))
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
	job->making.cut.order = (struct nc_record_order){
		.effort = base ? nc_compression_choose(&cache->compression) : (struct nc_effort){},
	};
	job->making.format_1 = !base;
	job->making.packer = NULL;
	job->cache = cache;
	job->base = base;
	job->busy = true;
	time_reading(cache, nc_now_ns());
	cache->busy++;
	return true;
}

static struct nc_cache_job *end_job(struct nc_job *pool_job)
{
	struct nc_cache_job *job = container_of(pool_job, struct nc_cache_job, making.cut.job);
	struct nc_segment_cache *cache = job->cache;
	const struct nc_cut *cut = &job->making.cut;
	uint64_t now_ns = nc_now_ns();

	time_reading(cache, now_ns);
	cache->waiting_since_ns = now_ns;
	cache->busy--;
	job->busy = false;
	if (cut->err && !cache->err) {
		cache->err = cut->err;
		cache->error = cut->error;
	}
	if (!job->making.format_1 && !cut->order.form.bytes && cut->expense.cpu_ns) {
		uint32_t plain_bytes = be32toh(cut->block.ref.bytes);

		/* Of the pool's threads, one is taken up by reading, hashing and sealing. */
		cache->compression.more_cpus = MAX(cut->cutter->pool.thread_count, 2) - 2;
		nc_compression_on_block(&cache->compression, plain_bytes,
					plain_bytes - cut->record.bytes, cut->expense);
	}
	return job;
}

/* Returns the job's segment, which is complete unless the cache has failed. */
static struct nc_held_segment complete(struct nc_cache_job *job)
{
	struct nc_segment_cache *cache = job->cache;

	cache->err =
		cache->err ?: nc_segment_maker_complete(&cache->maker, &job->making, &cache->error);
	return hold(cache, job);
}

/* Its segment gets a head with its number. A run of zeros gets neither. */
static void add_unlisted(struct nc_segment_cache *cache, struct nc_cache_job *job)
{
	const struct nc_cut *cut = &job->making.cut;
	struct nc_held_segment *held = &cache->unlisted[cache->unlisted_count];
	bool zeros = nc_ref_is_zeros(&cut->block.ref);

	job->making.segment.bytes = zeros ? 0 : NC_LEAST_SEGMENT + cut->record.bytes;
	job->making.segment.transfer = cache->maker.transfer;
	*held = hold(cache, job);
	if (zeros)
		release(cache, held);
	else
		cache->last_bytes = held->data_bytes = be32toh(cut->block.ref.bytes);
	cache->held_bytes += footprint(held);
	cache->cut_bytes += held->data_bytes;
	if (!cache->unlisted_count)
		cache->unlisted_since_ns = nc_now_ns();
	cache->unlisted_blocks[cache->unlisted_count++] =
		(struct nc_made_block){ cut->block, cut->form };
}

static void on_next_made(struct nc_job *pool_job)
{
	struct nc_cache_job *job = end_job(pool_job);
	struct nc_segment_cache *cache = job->cache;
	const struct nc_block *block = &job->making.cut.block;
	bool listing = job->making.segment.number < cache->maker.listing_segments;
	bool tabled = cache->base && !is_stream(cache) && !listing;
	struct nc_held_segment held;

	cache->next_busy--;
	cache->held_bytes -= NC_SEGMENT_BYTES;
	if (cache->err || job->base != cache->base || cache->all_cut ||
	    (tabled && !block->ref.bytes)) {
		cache->all_cut |= job->base == cache->base;
		held = hold(cache, job);
		release(cache, &held);
		return;
	}
	if (tabled) {
		add_unlisted(cache, job);
		return;
	}
	held = complete(job);
	held.data_bytes = listing ? 0 : be32toh(block->ref.bytes);
	cache->held_bytes += footprint(&held);
	cache->cut_bytes += held.data_bytes;
	add_recent(cache, held);
	if (is_stream(cache) && !held.data_bytes) {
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

/* Small blocks are quickly made, so more of them are begun at once. */
static bool wants_next_block(struct nc_segment_cache *cache)
{
	unsigned int under_way = cache->next_busy - nc_cutter_resting(&cache->maker.cutter);
	uint64_t coming_bytes =
		under_way * MIN(cache->last_bytes ?: UINT32_MAX, NC_BLOCK_BYTES / 2);
	uint64_t sent_bytes = cache->sending < cache->made
				      ? recent(cache, cache->sending)->data_before
				      : cache->data_bytes;

	return (under_way < NC_CACHE_JOBS || coming_bytes < NC_BLOCK_BYTES / 2) &&
	       cache->cut_bytes + coming_bytes - sent_bytes <
		       (cache->updating ? UPDATE_AHEAD_BYTES : AHEAD_BYTES);
}

static bool is_cutting_files(const struct nc_segment_cache *cache)
{
	return !is_stream(cache) && cache->base &&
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
	struct nc_held_segment *oldest = recent(cache, cache->oldest++);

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

/* Until a stream has begun it may turn to format 1, and it cannot be read again for that. */
static void cut_next(struct nc_segment_cache *cache, struct nc_cache_job *job)
{
	job->making.cut.order.defer = is_stream(cache) ? !cache->sending : cache->deferring;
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
		if (!begin_job(cache, job, cache->base, cache->requested))
			return;
		if (is_stream(cache) || is_cutting_files(cache))
			cut_next(cache, job);
		else
			nc_segment_maker_begin(&cache->maker, &job->making, !cache->base,
					       on_next_made);
		cache->requested++;
		cache->held_bytes += NC_SEGMENT_BYTES;
		cache->next_busy++;
	}
	/* No later block will push out those that rest. */
	if (!working_jobs(cache))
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
		cache->held_bytes -= footprint(&cache->unlisted[--cache->unlisted_count]);
		release(cache, &cache->unlisted[cache->unlisted_count]);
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
		recent(cache, number)->base = 0;
		recent(cache, number)->undecided = false;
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
	if (is_stream(cache)) {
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

	cache->err =
		cache->err
			?: nc_segment_maker_make_index(&cache->maker, &held.segment, &cache->error);
	return held;
}

static void add_table(struct nc_segment_cache *cache)
{
	struct nc_held_segment table;

	if (!nc_segment_maker_plan(&cache->maker, cache->unlisted_blocks, cache->unlisted_count)) {
		check_memory(cache, NULL);
		return;
	}
	table = make_index(cache, cache->made);
	cache->held_bytes += footprint(&table);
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
	return cache->all_cut ||
	       (cache->unlisted_count &&
		(!working_jobs(cache) || cache->cut_bytes - cache->data_bytes >= TABLE_DATA_BYTES ||
		 nc_now_ns() >= cache->unlisted_since_ns + TABLE_WAIT_NS));
}

const struct nc_held_segment *nc_segment_cache_next(struct nc_segment_cache *cache, uint64_t number)
{
	if (!cache->err && cache->base && number == cache->made && number < cache->end &&
	    is_table_due(cache))
		add_table(cache);
	return number < cache->made && !cache->err ? recent(cache, number) : NULL;
}

uint64_t nc_segment_cache_v1_segments(const struct nc_segment_cache *cache, uint64_t sent)
{
	return is_stream(cache) ? sent : cache->maker.v1.layout.segments;
}

bool nc_segment_cache_can_find(const struct nc_segment_cache *cache, uint64_t wire_number)
{
	uint64_t base = wire_number & NC_FORMAT_2_BASE, number = wire_number - base;

	if (base != cache->base && (base || cache->maker.cutter.secret))
		return false;
	if (is_stream(cache))
		return number >= cache->oldest && number < cache->made;
	if (base == cache->base)
		return number < cache->made;
	return cache->maker.v1.digests && number < cache->maker.v1.layout.segments;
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
	struct nc_segment_cache *cache = job->cache;
	struct nc_held_segment made = complete(job), *held = recent(cache, made.segment.number);

	if (job->base != cache->base || made.segment.number < cache->oldest) {
		add_older(cache, made);
		return;
	}
	cache->held_bytes -= footprint(held);
	release(cache, held);
	held->segment = made.segment;
	held->large = made.large;
	held->undecided = false;
	cache->held_bytes += footprint(held);
}

static void on_index_wanted(struct nc_job *pool_job)
{
	struct nc_cache_job *job = container_of(pool_job, struct nc_cache_job, making.cut.job);

	job->busy = false;
	add_older(job->cache, make_index(job->cache, job->making.segment.number));
}

static bool is_under_way(const struct nc_segment_cache *cache, uint64_t base, uint64_t number)
{
	for (const struct nc_cache_job *job = cache->older_jobs;
	     job < cache->older_jobs + NC_CACHE_JOBS; job++) {
		if (job->busy && job->base == base && job->making.segment.number == number)
			return true;
	}
	return false;
}

/* Makes the segment of @base's format that has the same block as @held. */
static void recode(struct nc_segment_cache *cache, struct nc_cache_job *job, uint64_t base,
		   const struct nc_held_segment *held)
{
	struct nc_block block = nc_segment_block(&held->segment);
	struct nc_record record;

	if (nc_segment_record(&held->segment, &record, &block.ref) &&
	    begin_job(cache, job, base, held->segment.number))
		nc_cutter_recode(&cache->maker.cutter, &job->making.cut, &block, &record,
				 on_older_made);
}

/* Even a table goes by way of a job, as segments that have been found must last until the sync. */
static void request_older(struct nc_segment_cache *cache, uint64_t base, uint64_t number)
{
	const struct nc_planned_segment *planned =
		base ? nc_segment_maker_find(&cache->maker, number) : NULL;
	struct nc_cache_job *job = cache->older_jobs;

	while (job < cache->older_jobs + NC_CACHE_JOBS && job->busy)
		job++;
	if (job == cache->older_jobs + NC_CACHE_JOBS || is_under_way(cache, base, number))
		return;
	if (is_stream(cache) || (base == cache->base && number >= cache->oldest)) {
		recode(cache, job, base, recent(cache, number));
	} else if (planned &&
		   (planned->kind == NC_SEGMENT_TABLE || planned->kind == NC_SEGMENT_ROOT)) {
		*job = (struct nc_cache_job){
			.making.segment.number = number, .cache = cache, .base = base, .busy = true
		};
		nc_pool_submit_serial(&cache->maker.cutter.memory_queue, &job->making.cut.job, NULL,
				      on_index_wanted);
	} else if (begin_job(cache, job, base, number)) {
		nc_segment_maker_begin(&cache->maker, &job->making, !base, on_older_made);
	}
}

const struct nc_held_segment *nc_segment_cache_decide(struct nc_segment_cache *cache,
						      const struct nc_held_segment *held)
{
	uint64_t number = held->segment.number;
	struct nc_planned_segment *planned;

	if (!held->undecided)
		return held;
	if (nc_compression_choose(&cache->compression).level ||
	    is_under_way(cache, cache->base, number)) {
		request_older(cache, cache->base, number);
		return NULL;
	}
	planned = nc_segment_maker_find(&cache->maker, number);
	if (planned)
		planned->form = (struct nc_record_form){ .bytes = held->data_bytes };
	recent(cache, number)->undecided = false;
	return held;
}

const struct nc_held_segment *nc_segment_cache_find(struct nc_segment_cache *cache,
						    uint64_t wire_number)
{
	uint64_t base = wire_number & NC_FORMAT_2_BASE, number = wire_number - base;

	if (cache->err)
		return NULL;
	if (base == cache->base && number >= cache->oldest)
		return nc_segment_cache_decide(cache, recent(cache, number));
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
	uint64_t sent_bytes = MIN(at.packet * shape->packet_bytes, held->segment.bytes);

	if (at.segment >= cache->made)
		return cache->content_bytes;
	return held->content_before + sent_bytes * held->data_bytes / MAX(held->segment.bytes, 1);
}
