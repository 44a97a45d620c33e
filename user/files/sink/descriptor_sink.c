#include "files/sink/descriptor_sink.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include "nearcast.h"
#include "util/thread.h"

#define PIPE_BYTES  (1 << 20)
#define WRITE_BYTES (64U << 10) /* at a time, so that a slow reader shows progress */

static int begin(struct nc_sink *sink, struct nc_error *error)
{
	const struct nc_manifest *manifest = sink->manifest;

	if (manifest && (manifest->count != 1 || manifest->files != 1))
		return nc_fail(error, EISDIR,
			       "there is more than a single file, so name a folder to write to");
	return 0;
}

static bool has_callback(const struct nc_sink *sink)
{
	return sink->target.options && sink->target.options->on_data;
}

/* Returns the bytes that were taken, which may be none, or a failure. */
static int put(const struct nc_sink *sink, const uint8_t *data, uint32_t bytes,
	       struct nc_error *error)
{
	const struct nearcast_options *options = sink->target.options;
	int fd = sink->target.fd;
	ssize_t written;

	if (has_callback(sink))
		return options->on_data(options->context, data, bytes)
			       ? (int)bytes
			       : nc_fail(error, ECANCELED, "the reader has stopped");
	written = nc_thread_blocking(write(fd, data, bytes));
	if (written < 0 && errno == EAGAIN)
		nc_thread_blocking(poll(&(struct pollfd){ fd, POLLOUT, 0 }, 1, -1));
	else if (written < 0 && errno != EINTR)
		return nc_fail_errno(error, "cannot write the output");
	return (int)MAX(written, 0);
}

/* A run of a single file has one piece. */
static int write_out(struct nc_sink *sink, const struct nc_run *run, bool recalled UNUSED,
		     struct nc_error *error)
{
	struct nc_monitor *monitor = sink->target.monitor;
	static uint8_t blank[WRITE_BYTES]; /* never written to */

	if (run->first.offset != sink->progress.bytes)
		return nc_fail(error, EPROTO, "a block has come out of its order");
	for (uint32_t done = 0; done < run->bytes;) {
		const uint8_t *data = run->data == nc_zeros ? blank : run->data + done;
		int written;

		monitor->write_ns = nc_now_ns();
		written = put(sink, data, MIN(run->bytes - done, WRITE_BYTES), error);
		if (written < 0)
			return written;
		monitor->write_ns = 0;
		monitor->steps += written > 0;
		done += written;
	}
	return 0;
}

/* Pipes, sockets and terminals have no storage, and give EINVAL. */
static int finish(struct nc_sink *sink, struct nc_error *error)
{
	const struct nc_sink_target *target = &sink->target;

	if (sink->manifest && sink->progress.bytes != sink->progress.total_bytes)
		return nc_fail(error, ENODATA, "the file is not whole");
	if (target->sync && !has_callback(sink) &&
	    nc_monitor_flush(target->monitor, fsync(target->fd)) && errno != EINVAL)
		return nc_fail_errno(error, "cannot flush the output");
	return 0;
}

int nc_descriptor_sink_open(struct nc_sink *sink, struct nc_error *error)
{
	static const struct nc_sink_ops ops = { .begin = begin,
						.write = write_out,
						.finish = finish };

	sink->ops = &ops;
	if (has_callback(sink))
		return 0;
	if (fcntl(sink->target.fd, F_GETFD) < 0)
		return nc_fail_errno(error, "cannot write the output");
	fcntl(sink->target.fd, F_SETPIPE_SZ, PIPE_BYTES);
	return 0;
}
