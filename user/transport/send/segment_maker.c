#include "transport/send/segment_maker.h"

#include <endian.h>

#include "format/cut.h"
#include "util/grow.h"

int nc_segment_maker_open(struct nc_segment_maker *maker, const struct nc_cutter_input *input,
			  uint64_t transfer, struct nc_error *error)
{
	int err = nc_cutter_open(&maker->cutter, input, error);

	maker->transfer = transfer;
	if (!err && maker->cutter.manifest)
		maker->listing_segments =
			nc_listing_segments(maker->cutter.manifest->encoded_bytes);
	return err;
}

void nc_segment_maker_close(struct nc_segment_maker *maker)
{
	nc_cutter_close(&maker->cutter);
	nc_v1_packer_close(&maker->v1);
	free(maker->plan);
}

int nc_segment_maker_allow_v1(struct nc_segment_maker *maker, struct nc_error *error)
{
	return maker->v1.digests ? 0 : nc_v1_packer_open(&maker->v1, maker->cutter.manifest, error);
}

struct nc_planned_segment *nc_segment_maker_find(const struct nc_segment_maker *maker,
						 uint64_t number)
{
	uint64_t index = number - maker->listing_segments;

	return index < maker->planned ? &maker->plan[index] : NULL;
}

bool nc_segment_maker_plan(struct nc_segment_maker *maker, const struct nc_block *blocks,
			   size_t count)
{
	struct nc_planned_segment *plan =
		nc_grow(maker->plan, &maker->room, maker->planned + 1 + count, sizeof(*plan));

	if (!plan)
		return false;
	maker->plan = plan;
	plan[maker->planned++] = (struct nc_planned_segment){
		.block.at = count ? blocks->at : (struct nc_block_place){},
		.kind = count ? NC_SEGMENT_TABLE : NC_SEGMENT_ROOT,
		.listed = count,
	};
	for (size_t i = 0; i < count; i++)
		plan[maker->planned++] =
			(struct nc_planned_segment){ .block = blocks[i], .kind = NC_SEGMENT_BLOCK };
	return true;
}

int nc_segment_maker_fill_index(const struct nc_segment_maker *maker, struct nc_segment *segment,
				struct nc_error *error)
{
	const struct nc_planned_segment *planned = nc_segment_maker_find(maker, segment->number);
	struct nc_block_ref *refs = (void *)nc_segment_body(segment);
	struct nc_block block = planned->block;
	int err;

	if (planned->kind == NC_SEGMENT_ROOT)
		*refs = maker->cutter.catalog.refs.root;
	for (unsigned int i = 0; i < planned->listed; i++)
		refs[i] = planned[1 + i].block.ref;
	segment->transfer = maker->transfer;
	err = nc_block_make_ref(&block.ref, refs, (planned->listed ?: 1) * sizeof(*refs), error);
	if (!err && !nc_segment_describe(segment, planned->kind, &block, NC_CUT_BITS))
		err = nc_block_fail_hash(error);
	return err;
}

void nc_segment_maker_begin(struct nc_segment_maker *maker, struct nc_segment_job *job,
			    bool format_1, nc_job_fn *done)
{
	const struct nc_manifest *manifest = maker->cutter.manifest;
	uint64_t number = job->segment.number, offset = number * NC_BLOCK_BYTES;

	job->segment.transfer = maker->transfer;
	job->cut.data = nc_segment_body(&job->segment);
	if (number < maker->listing_segments)
		nc_cutter_name(&maker->cutter, &job->cut, manifest->encoded + offset,
			       MIN(manifest->encoded_bytes - offset, NC_BLOCK_BYTES), done);
	else if (format_1)
		nc_v1_packer_make(&maker->v1, &maker->cutter, job, done);
	else
		nc_cutter_again(&maker->cutter, &job->cut,
				&nc_segment_maker_find(maker, number)->block, done);
}

int nc_segment_maker_complete(const struct nc_segment_maker *maker, struct nc_segment_job *job,
			      struct nc_error *error)
{
	struct nc_block block = job->cut.block;
	enum nc_segment_kind kind = NC_SEGMENT_BLOCK;

	if (job->cut.err) {
		*error = job->cut.error;
		return job->cut.err;
	}
	if (job->packer)
		return 0;
	if (!maker->cutter.manifest) {
		kind = block.ref.bytes ? NC_SEGMENT_STREAM : NC_SEGMENT_END;
	} else if (job->segment.number < maker->listing_segments) {
		kind = NC_SEGMENT_LISTING;
		block.at.offset = maker->cutter.manifest->encoded_bytes;
	}
	job->segment.transfer = maker->transfer;
	return nc_segment_describe(&job->segment, kind, &block, 0) ? 0 : nc_block_fail_hash(error);
}
