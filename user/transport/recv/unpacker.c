#include "transport/recv/unpacker.h"

#include <errno.h>
#include <stdlib.h>

#include "files/sink/draft.h"
#include "files/sink/output.h"
#include "format/root.h"
#include "transport/recv/block_map.h"

int nc_unpacker_open(struct nc_unpacker *unpacker, const struct nc_sink_target *target,
		     struct nc_error *error)
{
	*unpacker = (struct nc_unpacker){ .so_far.end = NC_NEVER };
	return nc_sink_open(&unpacker->sink, target, error);
}

void nc_unpacker_close(struct nc_unpacker *unpacker, bool keep)
{
	nc_journal_close(&unpacker->journal, keep && nc_sink_suspend(&unpacker->sink));
	nc_sink_close(&unpacker->sink);
	nc_v1_layout_free(&unpacker->layout);
	nc_manifest_free(&unpacker->manifest);
	free(unpacker->recalled.data);
	free(unpacker->listing);
	*unpacker = (struct nc_unpacker){};
}

int nc_unpacker_follow(struct nc_unpacker *unpacker, const char *group, uint64_t transfer,
		       bool stream, __be64 receiver, struct nc_error *error)
{
	struct nc_output *output = unpacker->sink.output;
	struct nc_journal *journal = &unpacker->journal;
	struct nc_claim *claim;
	int err = 0;

	if (!output)
		return 0;
	claim = &nc_output_drafts(output)->claim;
	unpacker->recalled.transfer = transfer;
	nc_journal_close(journal, false);
	if (!claim->walk)
		err = nc_output_claim(output, "group", group, error);
	err = err ?: nc_journal_open(journal, claim, transfer, receiver, error);
	if (err || stream) {
		nc_journal_close(journal, false);
		nc_claim_release(claim, false);
	} else if (!journal->resumed) {
		nc_claim_sweep(claim);
	}
	return stream ? 0 : err;
}

struct nc_unpacked nc_unpacker_progress(struct nc_unpacker *unpacker)
{
	unpacker->so_far.sink = unpacker->sink.progress;
	unpacker->so_far.any_order = unpacker->so_far.listed && unpacker->sink.any_order;
	unpacker->so_far.may_reuse = unpacker->sink.may_reuse;
	return unpacker->so_far;
}

static int fail_damaged(const struct nc_segment *segment, struct nc_error *error)
{
	return nc_fail(error, EBADMSG, "segment %llu is damaged",
		       (unsigned long long)segment->number);
}

int nc_unpacker_decode(const struct nc_unpacker *unpacker, const struct nc_segment *segment,
		       bool listed, const struct nc_block_id *hash, struct nc_decoded *decoded,
		       struct nc_error *error)
{
	decoded->segment = *segment;
	if (listed && nc_v1_layout_run(&unpacker->layout, segment->number))
		return nc_v1_segment_verify(&unpacker->layout, segment)
			       ? 0
			       : fail_damaged(segment, error);
	if (!nc_segment_verify_head(segment))
		return fail_damaged(segment, error);
	if (nc_segment_head(segment)->encoding != NC_ENCODING_PLAIN) {
		size_t bytes = NC_LEAST_SEGMENT + be32toh(nc_segment_block(segment).ref.bytes);

		if (bytes > decoded->room_bytes) {
			free(decoded->room);
			decoded->room = malloc(bytes);
			decoded->room_bytes = decoded->room ? bytes : 0;
		}
		if (!decoded->room)
			return nc_fail(error, ENOMEM, "no memory to decode a segment");
	}
	return nc_segment_decode(unpacker->sink.target.secret, segment, hash, decoded->room,
				 &decoded->segment, error);
}

static int begin_files(struct nc_unpacker *unpacker, struct nc_error *error)
{
	struct nc_manifest *manifest = &unpacker->manifest;
	int err = nc_manifest_decode(manifest, unpacker->listing, unpacker->listing_bytes, error);

	unpacker->listing = NULL;
	if (!err && unpacker->format_1) {
		err = nc_v1_layout_build(&unpacker->layout, manifest, error);
		unpacker->so_far.end = err ? NC_NEVER : unpacker->layout.segments;
	}
	err = err ?: nc_sink_begin(&unpacker->sink, manifest, error);
	unpacker->so_far.listed = !err;
	return err;
}

static int take_listing(struct nc_unpacker *unpacker, const struct nc_segment *segment,
			struct nc_error *error)
{
	uint64_t total = be64toh(nc_segment_head(segment)->value);
	size_t offset = segment->number * NC_BLOCK_BYTES, bytes = segment->bytes - NC_LEAST_SEGMENT;

	if (total > NC_MANIFEST_MAX_BYTES)
		return nc_fail(error, EFBIG, "the sender's listing is over the limit of 1 GiB");
	if (unpacker->so_far.stream || (segment->number && total != unpacker->listing_bytes) ||
	    offset >= total || bytes != MIN(total - offset, NC_BLOCK_BYTES))
		return nc_fail_out_of_place(segment->number, error);
	unpacker->listing_bytes = total;
	unpacker->so_far.listing_segments = nc_listing_segments(total);
	unpacker->listing = unpacker->listing ?: malloc(total);
	if (!unpacker->listing)
		return nc_fail(error, ENOMEM, "no memory for the listing");
	memcpy(unpacker->listing + offset, nc_segment_body(segment), bytes);
	return offset + bytes == total ? begin_files(unpacker, error) : 0;
}

static int take_stream(struct nc_unpacker *unpacker, const struct nc_segment *segment,
		       struct nc_error *error)
{
	struct nc_block block = nc_segment_block(segment);
	struct nc_unpacked *so_far = &unpacker->so_far;
	int err = 0;

	if (unpacker->midway && !so_far->stream)
		unpacker->stream_start = block.at.offset;
	block.at.offset -= unpacker->stream_start;
	if (unpacker->listing_bytes || block.at.offset != unpacker->sink.progress.bytes ||
	    nc_segment_head(segment)->kind !=
		    (block.ref.bytes ? NC_SEGMENT_STREAM : NC_SEGMENT_END))
		return nc_fail_out_of_place(segment->number, error);
	if (!so_far->stream)
		err = nc_sink_begin(&unpacker->sink, NULL, error);
	so_far->stream = true;
	if (!block.ref.bytes)
		so_far->end = segment->number + 1;
	if (err || !block.ref.bytes)
		return err;
	if (!nc_root_extend(&so_far->stream_root, &block.ref.id))
		return nc_block_fail_hash(error);
	return nc_sink_write(&unpacker->sink, &block, nc_segment_body(segment), error);
}

static struct nc_run v1_run(const struct nc_unpacker *unpacker, const struct nc_segment *segment)
{
	const struct nc_v1_run *run = nc_v1_layout_run(&unpacker->layout, segment->number);

	return (struct nc_run){
		.first = run->first,
		.bytes = run->bytes,
		.data = nc_segment_body(segment),
		.gap = NC_HASH_BYTES,
		.hash = nc_segment_body(segment) - NC_HASH_BYTES,
	};
}

static int take_v1_pieces(struct nc_unpacker *unpacker, const struct nc_segment *segment,
			  struct nc_error *error)
{
	const struct nc_segment_head *head = nc_segment_head(segment);
	struct nc_run run;
	int err;

	if (head->kind != NC_SEGMENT_V1_PIECES ||
	    !nc_v1_layout_run(&unpacker->layout, segment->number))
		return nc_fail_out_of_place(segment->number, error);
	run = v1_run(unpacker, segment);
	err = nc_sink_write_run(&unpacker->sink, &run, error);
	if (!err)
		nc_journal_add(&unpacker->journal, segment->number, head->digest);
	return err;
}

/* A table's runs of zeros have no segments, so they are written from here. */
static int take_table(struct nc_unpacker *unpacker, const struct nc_segment *segment,
		      struct nc_error *error)
{
	const struct nc_table_entry *entries = (const void *)nc_segment_body(segment);
	struct nc_block_place next = nc_segment_block(segment).at;
	int err = 0;

	for (size_t i = 0; !err && i < nc_table_entry_count(segment); i++) {
		const struct nc_block block = { entries[i].ref, next };

		if (!nc_place_pass_ref(&unpacker->manifest, &next, &block.ref))
			return nc_fail_out_of_place(segment->number, error);
		if (nc_ref_is_zeros(&block.ref))
			err = nc_sink_write_zeros(&unpacker->sink, &block, error);
	}
	return err;
}

/* Each of these goes on to the block map, which is all that the root is for. */
static int take_block(struct nc_unpacker *unpacker, const struct nc_segment *segment,
		      struct nc_error *error)
{
	struct nc_block block = nc_segment_block(segment);
	struct nc_block_place end = block.at;

	if (nc_segment_head(segment)->kind == NC_SEGMENT_TABLE)
		return take_table(unpacker, segment, error);
	if (nc_segment_head(segment)->kind != NC_SEGMENT_BLOCK)
		return 0;
	if (!nc_place_pass_block(&unpacker->manifest, &end, be32toh(block.ref.bytes)))
		return nc_fail_out_of_place(segment->number, error);
	return nc_sink_write(&unpacker->sink, &block, nc_segment_body(segment), error);
}

int nc_unpacker_take(struct nc_unpacker *unpacker, const struct nc_segment *segment,
		     struct nc_error *error)
{
	struct nc_unpacked *so_far = &unpacker->so_far;
	int err;

	if (!(so_far->listed && unpacker->sink.any_order) && segment->number != so_far->next)
		return 0;
	if (segment->number >= so_far->end)
		err = nc_fail_out_of_place(segment->number, error);
	else if (so_far->listed)
		err = (unpacker->format_1 ? take_v1_pieces : take_block)(unpacker, segment, error);
	else if (nc_segment_head(segment)->kind == NC_SEGMENT_LISTING)
		err = take_listing(unpacker, segment, error);
	else
		err = take_stream(unpacker, segment, error);
	unpacker->sink.target.monitor->steps++;
	so_far->next += !err;
	return err ?: 1;
}

struct noted_segment {
	struct nc_unpacker *unpacker;
	const struct nc_note *note;
};

/* Hashes what was read back as the sender did. The journal must have the same digest. */
static bool has_noted_digest(const struct nc_run *run)
{
	const struct noted_segment *noted = run->owner;
	struct nc_segment *segment = &noted->unpacker->recalled;

	return nc_v1_segment_hash(&noted->unpacker->layout, segment) &&
	       !memcmp(nc_segment_head(segment)->digest, noted->note->digest, NC_HASH_BYTES);
}

int nc_unpacker_recall_note(struct nc_unpacker *unpacker, const struct nc_note *note,
			    struct nc_error *error)
{
	struct nc_segment *segment = &unpacker->recalled;
	struct noted_segment noted = { unpacker, note };
	struct nc_run run;

	if (!nc_v1_layout_run(&unpacker->layout, note->segment))
		return 0;
	segment->data = segment->data ?: malloc(NC_SEGMENT_BYTES);
	if (!segment->data)
		return nc_fail(error, ENOMEM, "no memory to read back segments");
	segment->number = note->segment;
	run = v1_run(unpacker, segment);
	run.verify = has_noted_digest;
	run.owner = &noted;
	return nc_sink_recall_run(&unpacker->sink, &run, error);
}
