#include "transport/send/packer.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "util/thread.h"

#define FLUSH_NS   (10 * NC_MS) /* the longest that a stream's byte waits for more */
#define PIPE_BYTES (1 << 20)

int nc_packer_open(struct nc_packer *packer, const struct nearcast_options *options,
		   struct nc_monitor *monitor, struct nc_error *error)
{
	int err;

	*packer = (struct nc_packer){ .fd = options->fd };
	if (!options->path_count) {
		if (fcntl(packer->fd, F_GETFD) < 0)
			return nc_fail_errno(error, "cannot read the stream");
		fcntl(packer->fd, F_SETPIPE_SZ, PIPE_BYTES);
		return 0;
	}
	err = nc_source_open(&packer->source, options->paths, options->path_count,
			     options->dereference, monitor, error);
	err = err ?: nc_layout_build(&packer->layout, nc_source_manifest(packer->source), error);
	if (err)
		return err;
	packer->seals = calloc(packer->layout.segments, sizeof(*packer->seals));
	return packer->seals ? 0 : nc_fail(error, ENOMEM, "no memory for the list of segments");
}

void nc_packer_close(struct nc_packer *packer)
{
	free(packer->seals);
	nc_layout_free(&packer->layout);
	if (packer->source)
		nc_source_close(packer->source);
}

static void set_head(struct nc_segment *segment, enum nc_segment_kind kind, uint64_t value,
		     uint32_t bytes)
{
	*nc_segment_head(segment) =
		(struct nc_segment_head){ .kind = kind, .value = htobe64(value) };
	segment->bytes = bytes;
}

static int fill_stream(struct nc_packer *packer, struct nc_segment *segment, struct nc_error *error)
{
	struct pollfd input = { .fd = packer->fd, .events = POLLIN };
	uint64_t flush_ns = NC_NEVER, now_ns;
	uint32_t used = 0;

	while (!packer->stream_ended && used < NC_BLOCK_BYTES &&
	       (now_ns = nc_now_ns()) < flush_ns) {
		int wait_ms = used ? (int)howmany(flush_ns - now_ns, NC_MS) : -1;
		ssize_t bytes;

		if (nc_thread_blocking(poll(&input, 1, wait_ms)) <= 0)
			continue;
		bytes = nc_thread_blocking(
			read(input.fd, nc_segment_body(segment) + used, NC_BLOCK_BYTES - used));
		if (bytes < 0 && errno != EAGAIN && errno != EINTR)
			return nc_fail_errno(error, "cannot read the stream");
		packer->stream_ended = !bytes;
		if (bytes > 0 && !used)
			flush_ns = nc_now_ns() + FLUSH_NS;
		used += MAX(bytes, 0);
	}
	set_head(segment, used ? NC_SEGMENT_STREAM : NC_SEGMENT_END, packer->stream_bytes,
		 NC_LEAST_SEGMENT + used);
	packer->stream_bytes += used;
	return used;
}

static int fill_listing(struct nc_packer *packer, struct nc_segment *segment)
{
	const struct nc_manifest *manifest = packer->layout.manifest;
	size_t offset = segment->number * NC_BLOCK_BYTES;
	size_t bytes = MIN(manifest->encoded_bytes - offset, NC_BLOCK_BYTES);

	set_head(segment, NC_SEGMENT_LISTING, manifest->encoded_bytes, NC_LEAST_SEGMENT + bytes);
	memcpy(nc_segment_body(segment), manifest->encoded + offset, bytes);
	packer->layout.count = 0;
	return 0;
}

static int fill_blocks(struct nc_packer *packer, struct nc_segment *segment, struct nc_error *error)
{
	struct nc_layout *layout = &packer->layout;
	uint8_t *at = nc_segment_body(segment);
	int content_bytes = 0;

	set_head(segment, NC_SEGMENT_BLOCKS, 0, nc_layout_select(layout, segment->number));
	for (size_t i = 0; i < layout->count; at += layout->sizes[i++] + NC_HASH_BYTES) {
		const struct nc_block_place *place = &layout->places[i];
		int err = nc_source_read(packer->source, place->entry,
					 (uint64_t)place->block * NC_BLOCK_BYTES, at,
					 layout->sizes[i], error);

		if (err)
			return err;
		content_bytes += layout->sizes[i];
	}
	return content_bytes;
}

static int check_unchanged(struct nc_packer *packer, const struct nc_segment *segment,
			   struct nc_error *error)
{
	uint64_t *first = &packer->seals[segment->number], seal;

	memcpy(&seal, nc_segment_head(segment)->digest, sizeof(seal));
	if (*first && *first != seal)
		return nc_fail(error, ESTALE, "%s, or a file after it, changed while it was sent",
			       packer->layout.manifest->entries[packer->layout.places->entry].name);
	*first = seal;
	return 0;
}

int nc_packer_fill(struct nc_packer *packer, struct nc_segment *segment, struct nc_error *error)
{
	const struct nc_layout *layout = &packer->layout;
	int content_bytes;

	if (!packer->source)
		content_bytes = fill_stream(packer, segment, error);
	else if (segment->number < layout->listing_segments)
		content_bytes = fill_listing(packer, segment);
	else
		content_bytes = fill_blocks(packer, segment, error);
	if (content_bytes < 0)
		return content_bytes;
	if (!nc_segment_hash(segment, layout->sizes, layout->count))
		return nc_fail(error, ENOSYS, "OpenSSL cannot compute SHA-256");
	return (packer->source ? check_unchanged(packer, segment, error) : 0) ?: content_bytes;
}
