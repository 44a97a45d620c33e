/* Takes a record that has been pulled through a hasher, and then to its owner's job on the pool. */
#ifndef NC_TRANSPORT_PULL_BLOCK_CHECK_H
#define NC_TRANSPORT_PULL_BLOCK_CHECK_H

#include "crypto/hasher.h"
#include "format/record.h"

/* Its owner embeds it, and sets the first four fields. */
struct nc_block_check {
	struct nc_record record;
	struct nc_job_queue *queue;
	struct nc_job_stages stages;
	struct nc_block_ref ref;

	/* If this is false in the `work` stage, the record may just not have been hashed. */
	bool verified;
	struct nc_job job;
	struct nc_hash_job hashing;
};

/* @patience_ns is as for nc_hasher_add(). */
void nc_block_check_begin(struct nc_block_check *check, struct nc_hasher *hasher,
			  uint64_t patience_ns);

#endif
