#include "transport/recv/unpacker.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "files/sink/draft.h"
#include "util/thread.h"

#define STREAM_NAME "stdin"
#define PIPE_BYTES  (1 << 20)

int nc_unpacker_open(struct nc_unpacker *unpacker, const struct nearcast_options *options,
		     struct nc_monitor *monitor, struct nc_error *error)
{
	*unpacker = (struct nc_unpacker){
		.fd = options->fd,
		.sync = !options->no_sync,
		.monitor = monitor,
		.so_far.end = NC_NEVER,
	};
	if (options->folder)
		return nc_output_open(&unpacker->output, options->folder, unpacker->sync, monitor,
				      error);
	if (fcntl(unpacker->fd, F_GETFD) < 0)
		return nc_fail_errno(error, "cannot write the output");
	fcntl(unpacker->fd, F_SETPIPE_SZ, PIPE_BYTES);
	return 0;
}

void nc_unpacker_close(struct nc_unpacker *unpacker, bool keep)
{
	nc_reuse_close(unpacker->reuse);
	free(unpacker->recalled.data);
	nc_journal_close(&unpacker->journal,
			 keep && unpacker->output && nc_output_suspend(unpacker->output));
	nc_output_close(unpacker->output);
	nc_layout_free(&unpacker->layout);
	nc_manifest_free(&unpacker->manifest);
	free(unpacker->listing);
}

int nc_unpacker_follow(struct nc_unpacker *unpacker, const char *group, uint64_t transfer,
		       bool stream, __be64 receiver, struct nc_error *error)
{
	struct nc_journal *journal = &unpacker->journal;
	struct nc_claim *claim;
	int err = 0;

	if (!unpacker->output)
		return 0;
	claim = &nc_output_drafts(unpacker->output)->claim;
	unpacker->recalled.transfer = transfer;
	nc_journal_close(journal, false);
	if (!claim->walk)
		err = nc_output_claim(unpacker->output, "group", group, error);
	err = err ?: nc_journal_open(journal, claim, transfer, receiver, error);
	if (err || stream) {
		nc_journal_close(journal, false);
		nc_claim_release(claim, false);
	} else if (!journal->resumed) {
		nc_claim_sweep(claim);
	}
	return stream ? 0 : err;
}

static int out_of_place(const struct nc_segment *segment, struct nc_error *error)
{
	return nc_fail(error, EPROTO, "segment %llu makes no sense here; is the sender newer?",
		       (unsigned long long)segment->number);
}

static int begin_output(struct nc_unpacker *unpacker, struct nc_error *error)
{
	int err = nc_output_begin(unpacker->output, &unpacker->manifest, error);
	bool reusable = unpacker->journal.resumed;

	for (uint32_t i = 0; !err && !reusable && i < unpacker->manifest.count; i++)
		reusable = nc_output_has_older(unpacker->output, i);
	if (err || !reusable)
		return err;
	unpacker->recalled.data = malloc(NC_SEGMENT_BYTES);
	if (!unpacker->recalled.data)
		return nc_fail(error, ENOMEM, "no memory to read back segments");
	return nc_reuse_open(&unpacker->reuse, unpacker->output, &unpacker->manifest, error);
}

static int begin_files(struct nc_unpacker *unpacker, struct nc_error *error)
{
	struct nc_manifest *manifest = &unpacker->manifest;
	int err = nc_manifest_decode(manifest, unpacker->listing, unpacker->listing_bytes, error);

	unpacker->listing = NULL;
	err = err ?: nc_layout_build(&unpacker->layout, manifest, error);
	if (err)
		return err;
	unpacker->so_far.end = unpacker->layout.segments;
	unpacker->so_far.total_bytes = manifest->content_bytes;
	unpacker->so_far.files = manifest->files;
	unpacker->so_far.any_order = unpacker->output;
	if (unpacker->output)
		return begin_output(unpacker, error);
	if (manifest->count != 1 || manifest->files != 1)
		return nc_fail(
			error, EISDIR,
			"the sender has more than a single file, so name a folder to write to");
	return 0;
}

static int take_listing(struct nc_unpacker *unpacker, const struct nc_segment *segment,
			struct nc_error *error)
{
	uint64_t total = be64toh(nc_segment_head(segment)->value);
	size_t offset = segment->number * NC_BLOCK_BYTES, bytes = segment->bytes - NC_LEAST_SEGMENT;

	if (total > NC_MANIFEST_MAX_BYTES)
		return nc_fail(error, EFBIG, "the sender's listing is over the limit of 1 GiB");
	if (unpacker->stream || (segment->number && total != unpacker->listing_bytes) ||
	    offset >= total || bytes != MIN(total - offset, NC_BLOCK_BYTES))
		return out_of_place(segment, error);
	unpacker->listing_bytes = total;
	unpacker->listing = unpacker->listing ?: malloc(total);
	if (!unpacker->listing)
		return nc_fail(error, ENOMEM, "no memory for the listing");
	memcpy(unpacker->listing + offset, nc_segment_body(segment), bytes);
	return offset + bytes == total ? begin_files(unpacker, error) : 0;
}

static int take_blocks(struct nc_unpacker *unpacker, const struct nc_segment *segment,
		       struct nc_error *error)
{
	const struct nc_layout *layout = &unpacker->layout;
	const uint8_t *at = nc_segment_body(segment);
	bool recalled = segment == &unpacker->recalled;
	int err = nc_segment_head(segment)->kind == NC_SEGMENT_BLOCKS
			  ? 0
			  : out_of_place(segment, error);

	for (size_t i = 0; !err && i < layout->count; at += layout->sizes[i++] + NC_HASH_BYTES) {
		const struct nc_block_place *place = &layout->places[i];

		if (unpacker->reuse)
			err = nc_reuse_write(unpacker->reuse, *place, at, at - NC_HASH_BYTES,
					     recalled, error);
		else if (unpacker->output)
			err = nc_output_write(unpacker->output, place->entry,
					      nc_piece_offset(*place), at, layout->sizes[i], error);
		else
			err = nc_worker_write(unpacker->fd, at, layout->sizes[i], unpacker->monitor,
					      error);
		unpacker->so_far.bytes += err ? 0 : layout->sizes[i];
		unpacker->so_far.reused_bytes += err || !recalled ? 0 : layout->sizes[i];
	}
	if (!err && !recalled)
		nc_journal_add(&unpacker->journal, segment->number,
			       nc_segment_head(segment)->digest);
	return err;
}

static int take_stream(struct nc_unpacker *unpacker, const struct nc_segment *segment,
		       struct nc_error *error)
{
	const struct nc_segment_head *head = nc_segment_head(segment);
	size_t bytes = segment->bytes - NC_LEAST_SEGMENT;
	struct nc_output *output = unpacker->output;
	int err = 0;

	if (unpacker->listing_bytes || be64toh(head->value) != unpacker->so_far.bytes ||
	    head->kind != (bytes ? NC_SEGMENT_STREAM : NC_SEGMENT_END))
		return out_of_place(segment, error);
	if (!unpacker->stream && output)
		err = nc_output_begin_stream(output, STREAM_NAME, error);
	unpacker->stream = true;
	if (!bytes)
		unpacker->so_far.end = segment->number + 1;
	else if (!err)
		err = output ? nc_output_append(output, nc_segment_body(segment), bytes, error)
			     : nc_worker_write(unpacker->fd, nc_segment_body(segment), bytes,
					       unpacker->monitor, error);
	unpacker->so_far.bytes += err ? 0 : bytes;
	return err;
}

static int finish(struct nc_unpacker *unpacker, struct nc_error *error)
{
	if (unpacker->reuse)
		return nc_reuse_finish(unpacker->reuse, error);
	if (unpacker->output)
		return nc_output_finish(unpacker->output, error);
	return unpacker->sync ? nc_worker_flush(unpacker->fd, unpacker->monitor, error) : 0;
}

/* The last segment also completes the output. */
static int count_written(struct nc_unpacker *unpacker, struct nc_error *error)
{
	int err =
		unpacker->so_far.segments + 1 == unpacker->so_far.end ? finish(unpacker, error) : 0;

	unpacker->monitor->steps++;
	unpacker->so_far.segments += !err;
	return err;
}

int nc_unpacker_take(struct nc_unpacker *unpacker, const struct nc_segment *segment,
		     struct nc_error *error)
{
	struct nc_layout *layout = &unpacker->layout;
	int err;

	if (segment->number >= unpacker->so_far.end)
		return out_of_place(segment, error);
	if (layout->segments)
		nc_layout_select(layout, segment->number);
	if (!nc_segment_verify(segment, layout->sizes, layout->segments ? layout->count : 0))
		return 0;
	if (layout->segments)
		err = take_blocks(unpacker, segment, error);
	else if (nc_segment_head(segment)->kind == NC_SEGMENT_LISTING)
		err = take_listing(unpacker, segment, error);
	else
		err = take_stream(unpacker, segment, error);
	return err ?: count_written(unpacker, error) ?: 1;
}

/* Seals what was read back as the sender did. The journal must have the same seal. */
static bool has_noted_seal(void *owner)
{
	struct nc_unpacker *unpacker = owner;
	const struct nc_note *note = &unpacker->journal.notes[unpacker->so_far.notes_read];
	struct nc_segment *segment = &unpacker->recalled;

	*nc_segment_head(segment) = (struct nc_segment_head){ .kind = NC_SEGMENT_BLOCKS };
	return nc_segment_hash(segment, unpacker->layout.sizes, unpacker->layout.count) &&
	       !memcmp(nc_segment_head(segment)->digest, note->seal, sizeof(note->seal));
}

/* Returns 1 if the folder has the segment. */
static int recall(struct nc_unpacker *unpacker, uint64_t number, struct nc_error *error)
{
	struct nc_segment *segment = &unpacker->recalled;
	struct nc_layout *layout = &unpacker->layout;
	struct nc_run run = {
		.data = nc_segment_body(segment),
		.gap = NC_HASH_BYTES,
		.verify = has_noted_seal,
		.owner = unpacker,
	};

	if (number < layout->listing_segments || number >= layout->segments)
		return 0;
	segment->number = number;
	segment->bytes = nc_layout_select(layout, number);
	run.first = layout->places[0];
	run.bytes = segment->bytes - sizeof(struct nc_segment_head) - layout->count * NC_HASH_BYTES;
	return nc_reuse_recall(unpacker->reuse, &run, error);
}

int nc_unpacker_read_back(struct nc_unpacker *unpacker, struct nc_error *error)
{
	struct nc_unpacked *so_far = &unpacker->so_far;
	struct nc_note *note;
	int ret;

	if (!unpacker->reuse || so_far->segments == so_far->end)
		return 0;
	ret = nc_reuse_copy(unpacker->reuse, error);
	if (ret || so_far->notes_read == unpacker->journal.count)
		return ret;
	note = &unpacker->journal.notes[so_far->notes_read];
	ret = recall(unpacker, note->segment, error);
	note->intact = ret > 0;
	so_far->notes_read++;
	if (note->intact)
		ret = take_blocks(unpacker, &unpacker->recalled, error)
			      ?: count_written(unpacker, error);
	return ret ?: 1;
}
