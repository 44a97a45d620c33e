#include "transport/pull/hash_batch.h"

#include <endian.h>

#include "crypto/sha256.h"

#define LEAST_BATCHED_BYTES (64U << 10)

/* A compressed block's hash is that of its plain bytes, and a segment kept by place has none. */
static bool gains_from_batch(const struct nc_hash_job *job)
{
	const struct nc_record *record = &job->record;

	return record->encoding != NC_ENCODING_ZSTD && record->bytes >= LEAST_BATCHED_BYTES &&
	       nc_record_fits(record->encoding, record->bytes, be32toh(job->ref.bytes)) &&
	       !nc_block_is_segment(&job->ref.id) && nc_sha256_has_lanes();
}

static void hash_together(struct nc_job *const *pool_jobs, unsigned int count)
{
	struct nc_sha256_message messages[NC_POOL_BATCH];
	struct nc_block_id ids[NC_POOL_BATCH];

	for (unsigned int i = 0; i < count; i++) {
		const struct nc_hash_job *job = container_of(pool_jobs[i], struct nc_hash_job, job);

		messages[i] = (struct nc_sha256_message){ job->record.data, job->record.bytes,
							  ids[i].bytes };
	}
	if (!nc_sha256_each(messages, count))
		return;
	for (unsigned int i = 0; i < count; i++) {
		struct nc_hash_job *job = container_of(pool_jobs[i], struct nc_hash_job, job);

		job->verified = nc_block_equal(&ids[i], &job->ref.id);
	}
}

void nc_hash_batch_submit(struct nc_hash_batch *batch)
{
	nc_pool_begin_batch(batch->queue);
	for (unsigned int i = 0; i < batch->count; i++)
		nc_pool_submit(batch->queue, &batch->jobs[i]->job, batch->jobs[i]->job.stages);
	nc_pool_end_batch(batch->queue);
	batch->count = 0;
}

void nc_hash_batch_add(struct nc_hash_batch *batch, struct nc_hash_job *job, nc_job_fn *work,
		       nc_job_fn *done, uint64_t due_ns)
{
	job->verified = false;
	job->job.stages = (struct nc_job_stages){ .work = work, .done = done };
	if (!gains_from_batch(job)) {
		nc_pool_submit(batch->queue, &job->job, job->job.stages);
		return;
	}
	job->job.stages.batch = hash_together;
	batch->due_ns = batch->count ? MIN(batch->due_ns, due_ns) : due_ns;
	batch->jobs[batch->count++] = job;
	if (batch->count == NC_POOL_BATCH || batch->due_ns <= nc_now_ns())
		nc_hash_batch_submit(batch);
}
