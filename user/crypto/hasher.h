/*
 * Runs sha256.h's lanes on a pool. A block *rests* in its lane until later blocks have pushed it
 * out or the lanes are flushed, so blocks come back in any order.
 */
#ifndef NC_CRYPTO_HASHER_H
#define NC_CRYPTO_HASHER_H

#include "crypto/sha256.h"
#include "util/pool.h"

#define NC_LEAST_LANE_BYTES (64U << 10) /* a smaller block is not worth the wait */

/* Its owner embeds it. */
struct nc_hash_job {
	struct nc_job job;
	struct nc_sha256_message message; /* an empty one passes the lanes by */
	void (*done)(struct nc_hash_job *job);

	struct nc_hasher *hasher;
	bool alone; /* it would have no company, so it passes them by too */
	struct nc_sha256_messages left;
};

/* Starts as zeros. Its owner sets `queue`, whose `commit` stage it uses. */
struct nc_hasher {
	struct nc_job_queue *queue;

	unsigned int held;    /* jobs that have yet to come back */
	unsigned int feeding; /* of those, the ones that have yet to reach the lanes */
	bool unflushed;	      /* one may have been put in a lane since the last flush */
	uint64_t due_ns;
	struct nc_job flush;
	bool flushing, flush_again;

	/* For the pool. */
	struct nc_sha256_lanes lanes;
	struct nc_sha256_messages flushed;
};

/*
 * @read, unless it is NULL, runs first and sets the message. `done` runs on the owner's thread,
 * perhaps at once. The lanes are due to be flushed if no other job follows within @patience_ns,
 * which may be 0 or NC_NEVER.
 */
void nc_hasher_add(struct nc_hasher *hasher, struct nc_hash_job *job, nc_job_fn *read,
		   uint64_t patience_ns);

/* Brings back every job that has been added so far. */
void nc_hasher_flush(struct nc_hasher *hasher);

/* When the owner is to call that. */
static inline uint64_t nc_hasher_due_ns(const struct nc_hasher *hasher)
{
	return hasher->held && hasher->unflushed ? hasher->due_ns : NC_NEVER;
}

/* After the pool has been closed. Safe twice. */
static inline void nc_hasher_free(struct nc_hasher *hasher)
{
	nc_sha256_free(&hasher->lanes);
}

static inline struct nc_hash_job *nc_hash_job_of(struct nc_job *job)
{
	return container_of(job, struct nc_hash_job, job);
}

/* For a job that has come back: its message's digest, or NULL if that has yet to be worked out. */
static inline const void *nc_hash_job_digest(const struct nc_hash_job *job)
{
	return job->message.hashed ? job->message.digest : NULL;
}

#endif
