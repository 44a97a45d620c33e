#include "gateway/blob_sender.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "gateway/stepping.h"
#include "util/thread.h"

#define STEP_NS	     (20 * NC_MS)
#define REOPEN_NS    (200 * NC_MS)
#define LAST_CALL_NS NC_SEC
#define CRAWL_NS     (10 * NC_SEC) /* for streams to end, where there is a publication instead */
#define BUFFER_BYTES (256 << 10)
#define PIPE_BYTES   (1 << 20)

/* Each stream holds its last 72 MiB, so all blobs together have only this many for latecomers. */
#define MOST_EXTRA_STREAMS 4

struct blob_stream {
	struct nearcast_transfer *transfer;
	struct nc_blob_name group;
	struct nc_blob_reader reader;
	int pipe[2]; /* the second is -1 once all has been written */
	bool started, is_extra;
	size_t written, buffered;
	uint8_t buffer[BUFFER_BYTES];
};

struct nc_blob_sender {
	struct nc_blob *blob;
	struct nc_blob_lock *lock;
	pthread_t thread;
	_Atomic uint64_t open_until_ns; /* it keeps the lock and takes newcomers until then */
	_Atomic uint64_t run_until_ns;
	uint64_t reopen_ns;
	struct blob_stream streams[NC_BLOB_STREAMS];
};

static _Atomic unsigned int extra_streams;

static void on_progress(void *context, const struct nearcast_progress *progress)
{
	struct blob_stream *stream = context;

	stream->started = progress->started;
}

static void close_stream(struct blob_stream *stream)
{
	if (stream->transfer)
		nearcast_result_free(nearcast_transfer_finish(stream->transfer));
	stream->transfer = NULL;
	for (int i = 0; i < 2; i++) {
		if (stream->pipe[i] >= 0)
			close(stream->pipe[i]);
	}
	extra_streams -= stream->is_extra;
}

static void open_stream(struct nc_blob_sender *sender, struct blob_stream *stream, bool is_extra)
{
	struct nc_blob *blob = sender->blob;
	const struct nc_gateway_settings *settings = blob->repository.settings;
	struct nearcast_options options = nc_gateway_options(settings, stream->group.text);

	stream->group = nc_blob_stream_name(settings, &blob->digest, stream - sender->streams);
	stream->reader = (struct nc_blob_reader){ .blob = blob, .end = blob->size };
	stream->pipe[0] = stream->pipe[1] = -1;
	stream->written = stream->buffered = 0;
	stream->started = false;
	stream->is_extra = is_extra;
	if ((!is_extra || ++extra_streams <= MOST_EXTRA_STREAMS) &&
	    !pipe2(stream->pipe, O_CLOEXEC) && !fcntl(stream->pipe[1], F_SETFL, O_NONBLOCK)) {
		fcntl(stream->pipe[1], F_SETPIPE_SZ, PIPE_BYTES);
		options.fd = stream->pipe[0];
		options.sign_file = settings->sign_file;
		options.no_compress = true; /* layers are compressed already */
		options.on_progress = on_progress;
		options.context = stream;
		stream->transfer = nearcast_send_begin(&options);
	}
	if (!stream->transfer)
		close_stream(stream);
}

/* Keeps one stream waiting for receivers, for as long as a group is free for it. */
static void offer(struct nc_blob_sender *sender, uint64_t now_ns)
{
	struct blob_stream *unused = NULL;
	bool has_first = false;

	for (size_t i = 0; i < NC_BLOB_STREAMS; i++) {
		struct blob_stream *stream = &sender->streams[i];

		if (stream->transfer && !stream->started)
			return;
		has_first |= stream->transfer && !stream->is_extra;
		if (!stream->transfer && !unused)
			unused = stream;
	}
	if (unused && now_ns >= sender->reopen_ns) {
		sender->reopen_ns = now_ns + REOPEN_NS;
		open_stream(sender, unused, has_first);
	}
}

/* Returns false if the stream must be given up. */
static bool feed(struct blob_stream *stream)
{
	struct nc_error error;
	ssize_t bytes;

	if (!stream->started || stream->pipe[1] < 0)
		return true;
	bytes = write(stream->pipe[1], stream->buffer + stream->written,
		      stream->buffered - stream->written);
	stream->written += MAX(bytes, 0);
	if (stream->written < stream->buffered)
		return true;
	if (stream->reader.offset == stream->reader.end) {
		close(stream->pipe[1]);
		stream->pipe[1] = -1;
		return true;
	}
	bytes = nc_blob_read(&stream->reader, stream->buffer, BUFFER_BYTES, 0, &error);
	stream->written = 0;
	stream->buffered = MAX(bytes, 0);
	return bytes >= 0;
}

/* Returns whether any stream is left. */
static bool step(struct nc_blob_sender *sender)
{
	struct nc_poll_set set = { .timeout_ns = STEP_NS };
	uint64_t now_ns = nc_now_ns();
	bool is_open = now_ns < sender->open_until_ns, any = is_open;

	if (is_open)
		offer(sender, now_ns);
	else
		nc_blob_lock_release(sender->lock);
	nc_blob_lock_step(sender->lock);
	nc_poll_add_transfer(&set, sender->lock->transfer);
	for (size_t i = 0; i < NC_BLOB_STREAMS; i++) {
		struct blob_stream *stream = &sender->streams[i];

		if (!stream->transfer)
			continue;
		if ((!is_open && !stream->started) || now_ns >= sender->run_until_ns ||
		    !feed(stream) || !nearcast_transfer_step(stream->transfer)) {
			close_stream(stream);
			continue;
		}
		any = true;
		nc_poll_add_transfer(&set, stream->transfer);
		if (stream->written < stream->buffered)
			nc_poll_add(&set, stream->pipe[1], POLLOUT);
	}
	if (any)
		nc_poll_wait(&set);
	return any;
}

static void *run(void *sender)
{
	while (step(sender))
		;
	return NULL;
}

struct nc_blob_sender *nc_blob_sender_start(struct nc_blob *blob, struct nc_blob_lock *lock)
{
	struct nc_blob_sender *sender = calloc(1, sizeof(*sender));

	if (!sender)
		return NULL;
	sender->blob = blob;
	sender->lock = lock;
	sender->open_until_ns = sender->run_until_ns = NC_NEVER;
	if (nc_thread_start(&sender->thread, run, sender))
		return sender;
	free(sender);
	return NULL;
}

void nc_blob_sender_end(struct nc_blob_sender *sender, bool published)
{
	const struct nc_gateway_settings *settings;
	uint64_t now_ns = nc_now_ns();

	if (!sender)
		return;
	settings = sender->blob->repository.settings;
	if (sender->blob->state != NC_BLOB_VERIFIED) {
		sender->open_until_ns = sender->run_until_ns = now_ns;
	} else if (published) {
		sender->open_until_ns = now_ns;
		sender->run_until_ns = now_ns + CRAWL_NS;
	} else {
		sender->open_until_ns = now_ns + LAST_CALL_NS;
		sender->run_until_ns = now_ns + LAST_CALL_NS + settings->patience_ns +
				       sender->blob->size * 8 / settings->least_bits_per_s * NC_SEC;
	}
	pthread_join(sender->thread, NULL);
	free(sender);
}
