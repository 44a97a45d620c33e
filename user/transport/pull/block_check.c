#include "transport/pull/block_check.h"

#include <endian.h>

/* A compressed block's hash is that of its plain bytes, and a segment kept by place has none. */
static bool gains_from_lanes(const struct nc_block_check *check)
{
	const struct nc_record *record = &check->record;

	return record->encoding != NC_ENCODING_ZSTD && record->bytes >= NC_LEAST_LANE_BYTES &&
	       nc_record_fits(record->encoding, record->bytes, be32toh(check->ref.bytes)) &&
	       !nc_block_is_segment(&check->ref.id);
}

static void on_hashed(struct nc_hash_job *job)
{
	struct nc_block_check *check = container_of(job, struct nc_block_check, hashing);
	const struct nc_block_id *hash = nc_hash_job_digest(job);

	check->verified = hash && nc_block_equal(hash, &check->ref.id);
	nc_pool_submit(check->queue, &check->job, check->stages);
}

void nc_block_check_begin(struct nc_block_check *check, struct nc_hasher *hasher,
			  uint64_t patience_ns)
{
	check->hashing = (struct nc_hash_job){
		.message = { .data = check->record.data,
			     .bytes = gains_from_lanes(check) ? check->record.bytes : 0 },
		.done = on_hashed,
	};
	nc_hasher_add(hasher, &check->hashing, NULL, patience_ns);
}
