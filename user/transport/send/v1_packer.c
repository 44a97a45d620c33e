#include "transport/send/v1_packer.h"

#include <endian.h>
#include <errno.h>
#include <stdlib.h>

int nc_v1_packer_open(struct nc_v1_packer *packer, const struct nc_manifest *manifest,
		      struct nc_error *error)
{
	int err = nc_v1_layout_build(&packer->layout, manifest, error);

	if (err)
		return err;
	packer->digests = calloc(packer->layout.segments, sizeof(*packer->digests));
	return packer->digests ? 0 : nc_fail(error, ENOMEM, "no memory for the list of segments");
}

void nc_v1_packer_close(struct nc_v1_packer *packer)
{
	free(packer->digests);
	nc_v1_layout_free(&packer->layout);
}

static struct nc_segment_job *job_of(struct nc_job *job)
{
	return container_of(nc_cut_of(job), struct nc_segment_job, cut);
}

static void read_pieces(struct nc_job *job)
{
	struct nc_cut *cut = nc_cut_of(job);

	cut->err = nc_source_read_run(cut->cutter->source, cut->block.at,
				      be32toh(cut->block.ref.bytes), cut->data, NC_HASH_BYTES,
				      &cut->error);
}

static void hash_pieces(struct nc_job *pool_job)
{
	struct nc_segment_job *job = job_of(pool_job);

	if (!job->cut.err && !nc_v1_segment_hash(&job->packer->layout, &job->segment))
		job->cut.err = nc_block_fail_hash(&job->cut.error);
}

static void check_unchanged(struct nc_job *pool_job)
{
	struct nc_segment_job *job = job_of(pool_job);
	uint64_t *first = &job->packer->digests[job->segment.number], digest;

	if (job->cut.err)
		return;
	memcpy(&digest, nc_segment_head(&job->segment)->digest, sizeof(digest));
	if (*first && *first != digest)
		job->cut.err =
			nc_cutter_fail_changed(job->cut.cutter, job->cut.block.at, &job->cut.error);
	*first = *first ?: digest;
}

void nc_v1_packer_make(struct nc_v1_packer *packer, struct nc_cutter *cutter,
		       struct nc_segment_job *job, nc_job_fn *done)
{
	const struct nc_v1_run *run = nc_v1_layout_run(&packer->layout, job->segment.number);

	job->packer = packer;
	job->cut.cutter = cutter;
	job->cut.block = (struct nc_block){ { .bytes = htobe32(run->bytes) }, run->first };
	nc_pool_submit(&cutter->queue, &job->cut.job,
		       (struct nc_job_stages){ read_pieces, hash_pieces, check_unchanged, done });
}
