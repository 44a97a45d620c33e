#include "files/sink/device_sink.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "files/device.h"
#include "files/sink/block_finder.h"
#include "nearcast.h"
#include "util/io.h"

#define WRITE_BEHIND_BYTES (4U << 20)
#define ZEROING_BYTES	   (64U << 20) /* in one call, so that a slow device shows progress */

/* Of zeros that are read to see whether they are there already. Past this, zeroing is quicker. */
#define MOST_CHECKED_BYTES (1ULL << 30)

struct nc_device_sink {
	struct nc_device device;
	bool changed;	    /* something has been written */
	bool cannot_unmap;  /* the device has no quick way to zeros */
	bool seems_blank;   /* it had only zeros where a block was last looked for */
	uint64_t unflushed; /* bytes written since write-back was last started */
	uint64_t checked_bytes;

	struct nc_overwritten *overwritten; /* if it had an image, in which blocks may have moved */
	struct nc_block_finder finder;

	/* What the device has where a run is to go. */
	_Alignas(NC_PAGE_BYTES) uint8_t present[NC_BLOCK_BYTES];
};

static int begin(struct nc_sink *sink, struct nc_error *error)
{
	const struct nc_manifest *manifest = sink->manifest;
	uint64_t room = sink->device->device.bytes;

	sink->any_order = sink->may_reuse = manifest;
	if (manifest && (manifest->count != 1 || manifest->files != 1))
		return nc_fail(
			error, EISDIR,
			"there is more than a single file, so it cannot go onto the device %s; name a folder",
			sink->target.folder);
	if (manifest && manifest->content_bytes > room)
		return nc_fail(error, ENOSPC,
			       "the image has %" PRIu64 " bytes, and the device %s only %" PRIu64
			       "; nothing was written",
			       manifest->content_bytes, sink->target.folder, room);
	/* Without memory, blocks are only looked for in their own places. */
	if (manifest && nc_device_has_image(sink->device->device.fd, room))
		sink->device->overwritten = nc_overwritten_new();
	return 0;
}

/* Reads past the page cache, as filling that would cost several times as much as the reading. */
static bool has_zeros(struct nc_sink *sink, uint64_t offset, uint64_t end)
{
	struct nc_device_sink *state = sink->device;
	uint64_t sector = state->device.sector_bytes;
	int fd = state->device.fd;
	bool zeros = !fcntl(fd, F_SETFL, O_DIRECT);

	for (size_t step; zeros && offset < end; offset += step) {
		step = MIN(end - offset, sizeof(state->present));
		sink->target.monitor->steps++;
		state->checked_bytes += step;
		zeros = !nc_read_at(fd, offset, state->present, howmany(step, sector) * sector) &&
			nc_is_zeros(state->present, step);
	}
	return !fcntl(fd, F_SETFL, 0) && zeros;
}

/*
 * Zeros are worth finding if they are dear to write, or if the device may have an older version.
 * That shows before any block has been found: the first ones are the likeliest to have changed.
 */
static bool should_check_zeros(const struct nc_device_sink *state)
{
	return state->cannot_unmap ||
	       (!state->seems_blank && state->checked_bytes < MOST_CHECKED_BYTES);
}

/* A part that cannot be read is lacking, and writing may mend it. A blank one is not hashed. */
static bool has_block(struct nc_device_sink *state, const struct nc_run *run)
{
	if (nc_read_at(state->device.fd, run->first.offset, run->data, run->bytes))
		return false;
	state->seems_blank = nc_is_zeros(run->data, run->bytes);
	return !state->seems_blank && run->verify(run);
}

static int find(struct nc_sink *sink, const struct nc_run *run, struct nc_error *error UNUSED)
{
	struct nc_device_sink *state = sink->device;
	struct nc_older_content older = { state->device.fd, state->overwritten,
					  state->device.bytes };
	uint64_t offset = run->first.offset;
	bool found;

	sink->target.monitor->steps++;
	if (run->data == nc_zeros)
		found = should_check_zeros(state) && has_zeros(sink, offset, offset + run->bytes);
	else if (older.overwritten && run->cut_bits)
		return nc_block_finder_find(&state->finder, &older, run);
	else
		found = has_block(state, run);
	return found ? NC_RECALL_WRITTEN : NC_RECALL_LACKS;
}

/* Writes the pages of @data that the device lacks. These return 0, or -1 with errno set. */
static int write_changes(struct nc_device_sink *state, uint64_t offset, const uint8_t *data,
			 size_t bytes)
{
	int fd = state->device.fd;
	bool known = !nc_read_at(fd, offset, state->present, bytes);

	for (size_t start = 0, at = 0, step; start < bytes; at += step) {
		step = MIN(NC_PAGE_BYTES - (offset + at) % NC_PAGE_BYTES, bytes - at);
		if (step && (!known || memcmp(state->present + at, data + at, step) != 0)) {
			if (known && step == NC_PAGE_BYTES && state->overwritten)
				nc_overwritten_keep(state->overwritten, offset + at,
						    state->present + at);
			continue;
		}
		state->changed |= at > start;
		state->unflushed += at - start;
		if (nc_write_at(fd, offset + start, data + start, at - start))
			return -1;
		start = at + step;
	}
	/* Starts the device without waiting for it. Its errors are kept for fdatasync(). */
	if (state->unflushed >= WRITE_BEHIND_BYTES) {
		state->unflushed = 0;
		sync_file_range(fd, 0, 0, SYNC_FILE_RANGE_WRITE);
	}
	return 0;
}

/*
 * On a block device, punching a hole asks the hardware for zeros and fails if it cannot promise
 * them, which a discard does not. With ZERO_RANGE the kernel writes them if it must.
 */
static int zero_sectors(struct nc_device_sink *state, uint64_t offset, uint64_t bytes)
{
	int fd = state->device.fd;

	state->changed = true;
	state->cannot_unmap =
		state->cannot_unmap ||
		fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, bytes);
	return state->cannot_unmap
		       ? fallocate(fd, FALLOC_FL_ZERO_RANGE | FALLOC_FL_KEEP_SIZE, offset, bytes)
		       : 0;
}

/* Zeroing drops the cached pages that it touches, so it is kept to whole pages of memory too. */
static int write_zeros(struct nc_sink *sink, uint64_t offset, uint64_t end)
{
	struct nc_device_sink *state = sink->device;
	uint64_t unit = MAX(state->device.sector_bytes, (uint64_t)getpagesize());

	for (uint64_t step; offset < end; offset += step) {
		int err;

		step = offset % unit ? 0 : MIN(end - offset, ZEROING_BYTES) / unit * unit;
		if (step) {
			err = zero_sectors(state, offset, step);
		} else {
			step = MIN(end - offset, NC_PAGE_BYTES - offset % NC_PAGE_BYTES);
			err = write_changes(state, offset, nc_zeros, step);
		}
		if (err)
			return err;
		sink->target.monitor->steps++;
	}
	return 0;
}

/* A run of a single file has one piece. A block that was recalled may come from another place. */
static int write_run(struct nc_sink *sink, const struct nc_run *run, bool recalled,
		     struct nc_error *error)
{
	uint64_t offset = run->first.offset, room = sink->device->device.bytes;

	if (offset > room || run->bytes > room - offset)
		return nc_fail(error, ENOSPC,
			       "the stream is longer than the %" PRIu64 " bytes of the device %s",
			       room, sink->target.folder);
	sink->target.monitor->steps++;
	if ((recalled && run->data == nc_zeros) ||
	    !(run->data == nc_zeros ? write_zeros(sink, offset, offset + run->bytes)
				    : write_changes(sink->device, offset, run->data, run->bytes)))
		return 0;
	return nc_fail_errno(error, "cannot write the device %s at byte %" PRIu64,
			     sink->target.folder, offset);
}

/* Even if syncing is off: only the flush tells whether the device has taken the writes. */
static int finish(struct nc_sink *sink, struct nc_error *error)
{
	if (sink->manifest && sink->progress.bytes != sink->progress.total_bytes)
		return nc_fail(error, ENODATA, "the image is not whole");
	if (nc_monitor_flush(sink->target.monitor, fdatasync(sink->device->device.fd)))
		return nc_fail_errno(error, "cannot flush the device %s", sink->target.folder);
	return 0;
}

static void close_device(struct nc_sink *sink)
{
	if (sink->device->changed && !sink->progress.whole)
		nc_warn(sink->target.monitor, NC_WARNING_INCOMPLETE,
			"the device %s is incomplete, and must not be used; receive the image again to finish it",
			sink->target.folder);
	if (sink->device->device.fd >= 0)
		close(sink->device->device.fd);
	nc_block_finder_clear(&sink->device->finder);
	free(sink->device->overwritten);
	free(sink->device);
}

int nc_device_sink_open(struct nc_sink *sink, struct nc_error *error)
{
	static const struct nc_sink_ops ops = {
		.begin = begin,
		.write = write_run,
		.finish = finish,
		.close = close_device,
		.find = find,
	};
	const struct nearcast_options *options = sink->target.options;

	if (options && (options->delete_others || options->atomic))
		return nc_fail(
			error, EINVAL,
			"%s is a device, which is written in place; do without --delete and --atomic",
			sink->target.folder);
	sink->device = aligned_alloc(NC_PAGE_BYTES, sizeof(*sink->device));
	if (!sink->device)
		return nc_fail(error, ENOMEM, "no memory to write a device");
	memset(sink->device, 0, offsetof(struct nc_device_sink, present));
	sink->ops = &ops;
	sink->may_reuse = true;
	return nc_device_open(&sink->device->device, sink->target.folder, true, error);
}
