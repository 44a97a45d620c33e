/*
 * Runs a receiver's disk work on the pool. Whole segments of its window are verified side by side
 * and written one at a time. Between them the sink recalls what it has already, and last it
 * finishes.
 */
#ifndef NC_TRANSPORT_RECV_DELIVERY_H
#define NC_TRANSPORT_RECV_DELIVERY_H

#include "crypto/hasher.h"
#include "transport/recv/provenance.h"
#include "transport/recv/unpacker.h"

struct nc_delivery_job {
	struct nc_job job;
	struct nc_delivery *delivery;
	int (*step)(struct nc_delivery_job *job);  /* its commit; returns the outcome */
	void (*then)(struct nc_delivery_job *job); /* back on the network's thread, or NULL */
	bool busy;

	struct nc_slot *slot;  /* NULL for the sink's own work */
	struct nc_block block; /* that it is to recall */
	uint8_t cut_bits;
	struct nc_hash_job hashing;
	struct nc_provenance provenance;
	struct nc_decoded decoded;
	int decode_err;
	struct nc_error decode_error;
	bool listed, verified;
	int outcome;
	struct nc_unpacked so_far;
};

/* Its owner sets the first four fields, and zeroes the rest. */
struct nc_delivery {
	struct nc_window *window;
	void (*on_bad)(void *owner, struct nc_slot *slot); /* it did not verify; reset the slot */
	void *owner;
	struct nc_call *call; /* for its trust file; may be NULL */

	struct nc_pool pool;
	struct nc_job_queue queue, hasher_queue;
	struct nc_hasher hasher;
	struct nc_delivery_job jobs[NC_WINDOW_SLOTS]; /* one for each of the window's slots */
	struct nc_delivery_job sink_job;
	unsigned int busy;
	uint64_t finished_jobs;
	uint64_t next;	   /* to submit, while segments are taken in order */
	bool recalling;	   /* the sink's job is at the block that the map is to examine next */
	bool may_copy;	   /* older files may have blocks to give up */
	size_t notes_read; /* of the journal */
	struct nc_unpacked so_far;
	struct nc_block_map map;
	int err;
	struct nc_error error;

	/* For the jobs' `commit`. */
	struct nc_unpacker unpacker;
	bool broken;
	struct nc_error commit_error;
};

int nc_delivery_open(struct nc_delivery *delivery, const struct nc_sink_target *target,
		     struct nc_error *error);

/* Once the window has its shape. Returns false without memory. */
bool nc_delivery_start(struct nc_delivery *delivery);

/* Before any segment is taken: a stream is to be taken from segment @first on. */
void nc_delivery_start_at(struct nc_delivery *delivery, uint64_t first);

/* Takes back finished work and begins more. Fails if writing has. */
int nc_delivery_run(struct nc_delivery *delivery, struct nc_error *error);

/* When nc_delivery_run() has more to do, even if nothing happens first. */
static inline uint64_t nc_delivery_due_ns(const struct nc_delivery *delivery)
{
	return nc_hasher_due_ns(&delivery->hasher);
}

/* What this receiver tells the sender that it holds. */
struct nc_holdings nc_delivery_holdings(const struct nc_delivery *delivery);

/* Once it is whole. Returns false if the transfer has none. */
bool nc_delivery_root(const struct nc_delivery *delivery, struct nc_block_id *root);

/* Ends the work, and leaves the files as they are. */
void nc_delivery_stop(struct nc_delivery *delivery);

/*
 * With @keep, a later receiver can resume, unless writing has failed. Safe on a zeroed one, after a
 * failed open, and twice.
 */
void nc_delivery_close(struct nc_delivery *delivery, bool keep);

#endif
