#include "transport/unpacker.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "transport/worker.h"

#define STREAM_NAME "stdin"
#define PIPE_BYTES  (1 << 20)

int nc_unpacker_open(struct nc_unpacker *unpacker, const struct nearcast_options *options,
		     struct nc_error *error)
{
	*unpacker = (struct nc_unpacker){ .fd = options->fd, .so_far.end = NC_NEVER };
	if (options->folder)
		return nc_output_open(&unpacker->output, options->folder, !options->no_sync, error);
	if (fcntl(unpacker->fd, F_GETFD) < 0)
		return nc_fail_errno(error, "cannot write the output");
	fcntl(unpacker->fd, F_SETPIPE_SZ, PIPE_BYTES);
	return 0;
}

void nc_unpacker_close(struct nc_unpacker *unpacker)
{
	nc_output_close(unpacker->output);
	nc_layout_free(&unpacker->layout);
	nc_manifest_free(&unpacker->manifest);
	free(unpacker->listing);
}

static int write_fd(int fd, const uint8_t *data, size_t left, struct nc_error *error)
{
	while (left) {
		ssize_t bytes = nc_worker_blocking(write(fd, data, left));

		if (bytes < 0 && errno == EAGAIN)
			nc_worker_blocking(poll(&(struct pollfd){ fd, POLLOUT, 0 }, 1, -1));
		else if (bytes < 0 && errno != EINTR)
			return nc_fail_errno(error, "cannot write the output");
		data += MAX(bytes, 0);
		left -= MAX(bytes, 0);
	}
	return 0;
}

static int out_of_place(const struct nc_segment *segment, struct nc_error *error)
{
	return nc_fail(error, EPROTO, "segment %llu makes no sense here; is the sender newer?",
		       (unsigned long long)segment->number);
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
		return nc_output_begin(unpacker->output, manifest, error);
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
	int err = nc_segment_head(segment)->kind == NC_SEGMENT_BLOCKS
			  ? 0
			  : out_of_place(segment, error);

	for (size_t i = 0; !err && i < layout->count; at += layout->sizes[i++] + NC_HASH_BYTES) {
		const struct nc_block_place *place = &layout->places[i];

		if (unpacker->output)
			err = nc_output_write(unpacker->output, place->entry,
					      (uint64_t)place->block * NC_BLOCK_BYTES, at,
					      layout->sizes[i], error);
		else
			err = write_fd(unpacker->fd, at, layout->sizes[i], error);
		unpacker->so_far.bytes += err ? 0 : layout->sizes[i];
	}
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
			     : write_fd(unpacker->fd, nc_segment_body(segment), bytes, error);
	unpacker->so_far.bytes += err ? 0 : bytes;
	return err;
}

int nc_unpacker_take(struct nc_unpacker *unpacker, const struct nc_segment *segment,
		     struct nc_error *error)
{
	struct nc_layout *layout = &unpacker->layout;
	struct nc_unpacked *so_far = &unpacker->so_far;
	int err;

	if (segment->number >= so_far->end)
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
	if (!err && so_far->segments + 1 == so_far->end && unpacker->output)
		err = nc_output_finish(unpacker->output, error);
	so_far->segments += !err;
	return err ?: 1;
}
