/* Makes a segment again: one that has left the cache, is in the other format, or is undecided. */
#include "transport/send/segment_jobs.h"

bool nc_segment_cache_can_find(const struct nc_segment_cache *cache, uint64_t wire_number)
{
	uint64_t base = wire_number & NC_FORMAT_2_BASE, number = wire_number - base;

	if (base != cache->base && (base || cache->maker.cutter.secret))
		return false;
	if (nc_cache_is_stream(cache))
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
	nc_held_release(cache, place);
	*place = held;
	place->used = ++cache->clock;
}

static void on_older_made(struct nc_job *pool_job)
{
	struct nc_cache_job *job = nc_cache_job_end(pool_job);
	struct nc_segment_cache *cache = job->cache;
	struct nc_held_segment made = nc_cache_job_complete(job),
			       *held = nc_cache_recent(cache, made.segment.number);

	if (job->base != cache->base || made.segment.number < cache->oldest) {
		add_older(cache, made);
		return;
	}
	cache->held_bytes -= nc_held_footprint(held);
	nc_held_release(cache, held);
	held->segment = made.segment;
	held->large = made.large;
	held->undecided = false;
	cache->held_bytes += nc_held_footprint(held);
}

static void on_index_wanted(struct nc_job *pool_job)
{
	struct nc_cache_job *job = container_of(pool_job, struct nc_cache_job, making.cut.job);

	job->busy = false;
	add_older(job->cache, nc_cache_make_index(job->cache, job->making.segment.number));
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
	    nc_cache_job_begin(cache, job, base, held->segment.number))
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
	if (nc_cache_is_stream(cache) || (base == cache->base && number >= cache->oldest)) {
		recode(cache, job, base, nc_cache_recent(cache, number));
	} else if (planned &&
		   (planned->kind == NC_SEGMENT_TABLE || planned->kind == NC_SEGMENT_ROOT)) {
		*job = (struct nc_cache_job){
			.making.segment.number = number, .cache = cache, .base = base, .busy = true
		};
		nc_pool_submit_serial(&cache->maker.cutter.memory_queue, &job->making.cut.job, NULL,
				      on_index_wanted);
	} else if (nc_cache_job_begin(cache, job, base, number)) {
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
	nc_cache_recent(cache, number)->undecided = false;
	return held;
}

const struct nc_held_segment *nc_segment_cache_find(struct nc_segment_cache *cache,
						    uint64_t wire_number)
{
	uint64_t base = wire_number & NC_FORMAT_2_BASE, number = wire_number - base;

	if (cache->err)
		return NULL;
	if (base == cache->base && number >= cache->oldest)
		return nc_segment_cache_decide(cache, nc_cache_recent(cache, number));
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
