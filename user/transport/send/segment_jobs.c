#include "transport/send/segment_jobs.h"

#include <errno.h>
#include <stdlib.h>

void *nc_cache_check_memory(struct nc_segment_cache *cache, void *memory)
{
	if (!memory && !cache->err)
		cache->err = nc_fail(&cache->error, ENOMEM, "no memory for a segment");
	return memory;
}

size_t nc_held_footprint(const struct nc_held_segment *held)
{
	return held->large ? NC_SEGMENT_BYTES : held->segment.bytes;
}

void nc_held_release(struct nc_segment_cache *cache, struct nc_held_segment *held)
{
	if (held->large && cache->spare_count < ARRAY_SIZE(cache->spares))
		cache->spares[cache->spare_count++] = held->segment.data;
	else
		free(held->segment.data);
	held->segment = (struct nc_segment){};
	held->large = false;
}

/* A small one gets memory of its own size, so that a slow stream keeps a long history. */
struct nc_held_segment nc_cache_job_hold(struct nc_segment_cache *cache, struct nc_cache_job *job)
{
	struct nc_held_segment held = { .segment = job->making.segment,
					.base = job->base,
					.large = true };
	const struct nc_cut *cut = &job->making.cut;
	size_t small_bytes = NC_SEGMENT_BYTES / (nc_cache_is_stream(cache) ? 2 : 16);
	struct nc_segment small = held.segment;

	held.undecided = !job->making.format_1 && cut->record.bytes && !cut->form.bytes;
	job->making.segment.data = NULL;
	small.data = small.bytes && small.bytes < small_bytes ? malloc(small.bytes) : NULL;
	if (small.data) {
		memcpy(small.data, held.segment.data, small.bytes);
		nc_held_release(cache, &held);
		held.segment = small;
	}
	return held;
}

unsigned int nc_cache_working_jobs(const struct nc_segment_cache *cache)
{
	return cache->busy - nc_cutter_resting(&cache->maker.cutter);
}

void nc_cache_time_reading(struct nc_segment_cache *cache, uint64_t now_ns)
{
	if (!nc_cache_working_jobs(cache))
		cache->waiting_since_ns = now_ns;
	else if (!nc_cache_is_stream(cache))
		cache->slowest_ns = MAX(cache->slowest_ns, now_ns - cache->waiting_since_ns);
}

bool nc_cache_job_begin(struct nc_segment_cache *cache, struct nc_cache_job *job, uint64_t base,
			uint64_t number)
{
	uint8_t *data = cache->spare_count ? cache->spares[--cache->spare_count]
					   : nc_cache_check_memory(cache, malloc(NC_SEGMENT_BYTES));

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
	nc_cache_time_reading(cache, nc_now_ns());
	cache->busy++;
	return true;
}

struct nc_cache_job *nc_cache_job_end(struct nc_job *pool_job)
{
	struct nc_cache_job *job = container_of(pool_job, struct nc_cache_job, making.cut.job);
	struct nc_segment_cache *cache = job->cache;
	const struct nc_cut *cut = &job->making.cut;
	uint64_t now_ns = nc_now_ns();

	nc_cache_time_reading(cache, now_ns);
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

struct nc_held_segment nc_cache_job_complete(struct nc_cache_job *job)
{
	struct nc_segment_cache *cache = job->cache;

	cache->err =
		cache->err ?: nc_segment_maker_complete(&cache->maker, &job->making, &cache->error);
	return nc_cache_job_hold(cache, job);
}

struct nc_held_segment nc_cache_make_index(struct nc_segment_cache *cache, uint64_t number)
{
	struct nc_held_segment held = { .segment.number = number, .base = NC_FORMAT_2_BASE };

	cache->err =
		cache->err
			?: nc_segment_maker_make_index(&cache->maker, &held.segment, &cache->error);
	return held;
}
