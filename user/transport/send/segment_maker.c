#include "transport/send/segment_maker.h"

#include <endian.h>
#include <errno.h>

#include "format/cut.h"
#include "util/grow.h"

/* Returns the first of @count more, or NULL without memory. */
static struct nc_planned_segment *make_room(struct nc_segment_maker *maker, size_t count)
{
	struct nc_planned_segment *plan =
		nc_grow(maker->plan, &maker->room, maker->planned + count, sizeof(*plan));

	if (!plan)
		return NULL;
	maker->plan = plan;
	return plan + maker->planned;
}

int nc_segment_maker_open(struct nc_segment_maker *maker, const struct nc_cutter_input *input,
			  uint64_t transfer, struct nc_error *error)
{
	int err = nc_cutter_open(&maker->cutter, input, error);

	maker->transfer = transfer;
	if (err || !maker->cutter.manifest)
		return err;
	maker->listing_segments = nc_listing_segments(maker->cutter.manifest->encoded_bytes);
	if (!make_room(maker, maker->listing_segments))
		return nc_fail(error, ENOMEM, "no memory for the list of segments");
	while (maker->planned < maker->listing_segments)
		maker->plan[maker->planned++] =
			(struct nc_planned_segment){ .kind = NC_SEGMENT_LISTING };
	return 0;
}

void nc_segment_maker_close(struct nc_segment_maker *maker)
{
	nc_cutter_close(&maker->cutter);
	nc_v1_packer_close(&maker->v1);
	for (size_t i = 0; i < maker->planned; i++) {
		if (maker->plan[i].kind == NC_SEGMENT_TABLE)
			free(maker->plan[i].entries);
	}
	free(maker->plan);
}

int nc_segment_maker_allow_v1(struct nc_segment_maker *maker, struct nc_error *error)
{
	const struct nc_manifest *manifest = maker->cutter.manifest;

	if (maker->cutter.secret)
		return nc_fail(
			error, EPROTONOSUPPORT,
			"it runs an older release, which cannot take content under --secret");
	return maker->v1.digests || !manifest ? 0 : nc_v1_packer_open(&maker->v1, manifest, error);
}

struct nc_planned_segment *nc_segment_maker_find(const struct nc_segment_maker *maker,
						 uint64_t number)
{
	return number < maker->planned ? &maker->plan[number] : NULL;
}

bool nc_segment_maker_plan(struct nc_segment_maker *maker, const struct nc_made_block *entries,
			   size_t count)
{
	struct nc_planned_segment *index = make_room(maker, 1 + count);

	if (!index)
		return false;
	*index = (struct nc_planned_segment){ .kind = NC_SEGMENT_ROOT };
	if (count) {
		*index = (struct nc_planned_segment){
			.block.at = entries->block.at,
			.entries = malloc(count * sizeof(*index->entries)),
			.kind = NC_SEGMENT_TABLE,
			.entry_count = count,
		};
		if (!index->entries)
			return false;
	}
	maker->planned++;
	for (size_t i = 0; i < count; i++) {
		const struct nc_made_block *made = &entries[i];

		index->entries[i] =
			(struct nc_table_entry){ made->block.ref, htobe32(made->form.bytes) };
		if (!nc_ref_is_zeros(&made->block.ref))
			maker->plan[maker->planned++] = (struct nc_planned_segment){
				.block = made->block, .form = made->form, .kind = NC_SEGMENT_BLOCK
			};
	}
	return true;
}

int nc_segment_maker_make_index(const struct nc_segment_maker *maker, struct nc_segment *segment,
				struct nc_error *error)
{
	const struct nc_planned_segment *planned = nc_segment_maker_find(maker, segment->number);
	const void *body = &maker->cutter.catalog.refs.root;
	size_t bytes = sizeof(struct nc_block_ref);
	struct nc_block block = planned->block;
	int err;

	if (planned->kind == NC_SEGMENT_TABLE) {
		body = planned->entries;
		bytes = planned->entry_count * sizeof(*planned->entries);
	}
	segment->transfer = maker->transfer;
	segment->data = malloc(NC_LEAST_SEGMENT + bytes + NC_TRAILER_BYTES);
	if (!segment->data)
		return nc_fail(error, ENOMEM, "no memory for a segment");
	memcpy(nc_segment_body(segment), body, bytes);
	err = nc_block_make_ref(&block.ref, body, bytes, error);
	if (!err && !nc_segment_describe(segment, planned->kind, &block, NC_CUT_BITS))
		err = nc_block_fail_hash(error);
	return err ?: nc_segment_sign(segment, &maker->signing, error);
}

void nc_segment_maker_begin(struct nc_segment_maker *maker, struct nc_segment_job *job,
			    bool format_1, nc_job_fn *done)
{
	const struct nc_manifest *manifest = maker->cutter.manifest;
	uint64_t number = job->segment.number, offset = number * NC_BLOCK_BYTES;

	job->format_1 = format_1;
	job->segment.transfer = maker->transfer;
	job->cut.data = nc_segment_body(&job->segment);
	job->cut.order.defer = false;
	if (format_1)
		job->cut.order = (struct nc_record_order){};
	else
		job->cut.order.form = maker->plan[number].form;
	if (number < maker->listing_segments)
		nc_cutter_name(&maker->cutter, &job->cut, manifest->encoded + offset,
			       MIN(manifest->encoded_bytes - offset, NC_BLOCK_BYTES), done);
	else if (format_1)
		nc_v1_packer_make(&maker->v1, &maker->cutter, job, done);
	else
		nc_cutter_again(&maker->cutter, &job->cut, &maker->plan[number].block, done);
}

int nc_segment_maker_complete(struct nc_segment_maker *maker, struct nc_segment_job *job,
			      struct nc_error *error)
{
	struct nc_planned_segment *planned =
		job->format_1 ? NULL : nc_segment_maker_find(maker, job->segment.number);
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
	if (planned)
		planned->form = job->cut.form;
	job->segment.transfer = maker->transfer;
	if (!nc_segment_describe_record(&job->segment, kind, &block, &job->cut.record, 0))
		return nc_block_fail_hash(error);
	return job->format_1 || kind == NC_SEGMENT_BLOCK
		       ? 0
		       : nc_segment_sign(&job->segment, &maker->signing, error);
}
