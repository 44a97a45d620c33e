#include "crypto/hasher.h"

static void give_back(struct nc_hasher *hasher, struct nc_sha256_messages left)
{
	for (struct nc_sha256_message *message; (message = SLIST_FIRST(&left));) {
		struct nc_hash_job *job = container_of(message, struct nc_hash_job, message);

		SLIST_REMOVE_HEAD(&left, link);
		hasher->held--;
		job->done(job);
	}
}

static void feed(struct nc_job *pool_job)
{
	struct nc_hash_job *job = nc_hash_job_of(pool_job);

	if (job->message.bytes && !job->alone)
		nc_sha256_add(&job->hasher->lanes, &job->message, &job->left);
	else
		SLIST_INSERT_HEAD(&job->left, &job->message, link);
}

static void on_fed(struct nc_job *pool_job)
{
	struct nc_hash_job *job = nc_hash_job_of(pool_job);

	job->hasher->feeding--;
	give_back(job->hasher, job->left);
}

static void flush(struct nc_job *job)
{
	struct nc_hasher *hasher = container_of(job, struct nc_hasher, flush);

	SLIST_INIT(&hasher->flushed);
	nc_sha256_flush(&hasher->lanes, &hasher->flushed);
}

static void submit_flush(struct nc_hasher *hasher);

static void on_flushed(struct nc_job *job)
{
	struct nc_hasher *hasher = container_of(job, struct nc_hasher, flush);

	give_back(hasher, hasher->flushed);
	hasher->flushing = false;
	if (hasher->flush_again)
		submit_flush(hasher);
}

static void submit_flush(struct nc_hasher *hasher)
{
	hasher->flush_again = hasher->flushing;
	if (hasher->flushing)
		return;
	hasher->flushing = true;
	nc_pool_submit_serial(hasher->queue, &hasher->flush, flush, on_flushed);
}

static bool may_hold_any(const struct nc_hasher *hasher)
{
	return hasher->held && hasher->unflushed;
}

void nc_hasher_flush(struct nc_hasher *hasher)
{
	if (may_hold_any(hasher))
		submit_flush(hasher);
	hasher->unflushed = false;
}

void nc_hasher_add(struct nc_hasher *hasher, struct nc_hash_job *job, nc_job_fn *read,
		   uint64_t patience_ns)
{
	job->hasher = hasher;
	job->alone = !nc_sha256_has_lanes() || (!patience_ns && !may_hold_any(hasher));
	job->message.hashed = false;
	SLIST_INIT(&job->left);
	if (!read && (job->alone || !job->message.bytes)) {
		job->done(job);
		return;
	}
	hasher->held++;
	hasher->feeding++;
	nc_pool_submit(hasher->queue, &job->job,
		       (struct nc_job_stages){ .read = read, .commit = feed, .done = on_fed });
	if (job->alone)
		return;
	hasher->unflushed = true;
	hasher->due_ns = patience_ns == NC_NEVER ? NC_NEVER : nc_now_ns() + patience_ns;
	if (!patience_ns)
		nc_hasher_flush(hasher);
}
