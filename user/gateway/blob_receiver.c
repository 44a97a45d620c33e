#include "gateway/blob_receiver.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "gateway/log.h"
#include "gateway/stepping.h"

#define LOOK_UP_MS	 2000
#define FIRST_LOOK_NS	 (50 * NC_MS) /* the time between look-ups doubles from here */
#define LAST_LOOK_NS	 NC_SEC
#define READ_TIMEOUT_MS	 10000
#define VERIFY_FIRST_NS	 NC_SEC /* a publication that is read within this is verified unseen */
#define STREAM_TIMEOUT_S 4
#define QUIET_NS	 (2 * NC_SEC) /* of a stream, before its sender's lock is tried again */
#define REST_NS		 (2 * NC_SEC) /* after all streams have been tried */
#define FAREWELL_NS	 NC_SEC
#define STEP_NS		 (50 * NC_MS)
#define BUFFER_BYTES	 (256 << 10)

struct blob_receiver {
	struct nc_blob *blob;
	const struct nc_gateway_settings *settings;
	struct nc_blob_lock *lock;

	/* Bytes that come buy time, at the settings' least rate. */
	uint64_t began_ns, deadline_ns, paid_bytes;

	struct nc_blob_name name;
	char tried_root[NC_SHA256_DIGITS + 1];
	uint64_t look_due_ns, look_gap_ns;
	sig_atomic_t cancel;

	struct nearcast_transfer *stream;
	unsigned int stream_index;
	struct nc_blob_name group;
	int pipe[2];
	uint64_t stream_offset, stream_due_ns, joined_ns, heard_ns;
	uint8_t *buffer;
};

static uint64_t worth_ns(const struct blob_receiver *receiver, uint64_t bytes)
{
	return MIN(bytes * 8e9 / receiver->settings->least_bits_per_s, 1e18);
}

/* A stream may start over once, as when its sender has died, and still be paid for. */
static bool has_patience(struct blob_receiver *receiver)
{
	uint64_t offered = receiver->blob->offered, now_ns = nc_now_ns();
	uint64_t bytes = MIN(offered, 2 * receiver->blob->size);
	uint64_t bought_ns =
		receiver->deadline_ns + worth_ns(receiver, bytes - receiver->paid_bytes);

	receiver->paid_bytes = bytes;
	receiver->deadline_ns = MAX(receiver->deadline_ns,
				    MIN(bought_ns, now_ns + receiver->settings->patience_ns));
	return now_ns < receiver->deadline_ns;
}

/* Whether the name stands for something that has not been tried. No root is all zeros. */
static bool is_published(struct blob_receiver *receiver)
{
	struct nearcast_options options =
		nc_gateway_options(receiver->settings, receiver->name.text);
	char zeros[sizeof(receiver->tried_root)] = "";
	struct nearcast_result *result;
	bool is_new;

	options.root = memset(zeros, '0', NC_SHA256_DIGITS);
	options.timeout_ms = LOOK_UP_MS;
	result = nearcast_list_files(&options);
	is_new = result && result->root && strcmp(result->root, receiver->tried_root) != 0;
	if (is_new)
		snprintf(receiver->tried_root, sizeof(receiver->tried_root), "%s", result->root);
	nearcast_result_free(result);
	receiver->look_gap_ns = CLAMP(2 * receiver->look_gap_ns, FIRST_LOOK_NS, LAST_LOOK_NS);
	receiver->look_due_ns = nc_now_ns() + receiver->look_gap_ns;
	return is_new;
}

static bool on_entry(void *context, const struct nearcast_entry *entry)
{
	struct blob_receiver *receiver = context;

	return entry->kind == NEARCAST_FILE && entry->bytes == receiver->blob->size;
}

static bool on_data(void *context, const void *data, size_t bytes)
{
	struct blob_receiver *receiver = context;

	return nc_blob_put(receiver->blob, receiver->blob->filled, data, bytes) ||
	       receiver->blob->state == NC_BLOB_VERIFIED;
}

static void on_progress(void *context, const struct nearcast_progress *progress UNUSED)
{
	struct blob_receiver *receiver = context;

	receiver->cancel = !has_patience(receiver);
}

static void read_publication(struct blob_receiver *receiver)
{
	struct nearcast_options options =
		nc_gateway_options(receiver->settings, receiver->name.text);
	struct nc_blob *blob = receiver->blob;
	struct nearcast_result *result;

	options.timeout_ms = READ_TIMEOUT_MS;
	options.ranged = true;
	options.range_offset = blob->filled;
	options.range_bytes = blob->size - blob->filled;
	options.on_entry = on_entry;
	options.on_data = on_data;
	options.on_progress = on_progress;
	options.context = receiver;
	options.cancel = &receiver->cancel;
	nc_blob_hide(blob, nc_now_ns() + VERIFY_FIRST_NS);
	result = nearcast_get(&options);
	if (blob->state == NC_BLOB_FILLING)
		nc_gateway_log("cannot read '%s': %s", receiver->name.text,
			       nc_result_error(result));
	nearcast_result_free(result);
}

static void join_stream(struct blob_receiver *receiver)
{
	struct nearcast_options options =
		nc_gateway_options(receiver->settings, receiver->group.text);

	receiver->group = nc_blob_stream_name(receiver->settings, &receiver->blob->digest,
					      receiver->stream_index);
	receiver->stream_offset = 0;
	receiver->joined_ns = nc_now_ns();
	receiver->stream_due_ns = receiver->joined_ns + REST_NS;
	if (pipe2(receiver->pipe, O_CLOEXEC | O_NONBLOCK))
		return;
	options.fd = receiver->pipe[1];
	options.timeout_ms = STREAM_TIMEOUT_S * 1000;
	receiver->stream = nearcast_recv_begin(&options);
	if (!receiver->stream) {
		close(receiver->pipe[0]);
		close(receiver->pipe[1]);
	}
}

/* Returns whether there was anything to take. */
static bool take_from_pipe(struct blob_receiver *receiver)
{
	ssize_t got = read(receiver->pipe[0], receiver->buffer, BUFFER_BYTES);

	if (got <= 0)
		return false;
	nc_blob_put(receiver->blob, receiver->stream_offset, receiver->buffer, got);
	receiver->stream_offset += got;
	receiver->heard_ns = nc_now_ns();
	return true;
}

static void leave_stream(struct blob_receiver *receiver)
{
	if (!receiver->stream)
		return;
	nearcast_result_free(nearcast_transfer_finish(receiver->stream));
	receiver->stream = NULL;
	while (take_from_pipe(receiver))
		;
	close(receiver->pipe[0]);
	close(receiver->pipe[1]);
}

/*
 * A stream that refuses at once has gone past its start. Its sender is at work, then, and may need
 * as long as the whole blob takes.
 */
static void on_stream_ended(struct blob_receiver *receiver)
{
	uint64_t now_ns = nc_now_ns();
	bool passed;

	leave_stream(receiver);
	passed = !receiver->stream_offset &&
		 now_ns < receiver->joined_ns + STREAM_TIMEOUT_S * NC_SEC / 2;
	if (passed)
		receiver->deadline_ns = receiver->began_ns + receiver->settings->patience_ns +
					worth_ns(receiver, receiver->blob->size);
	receiver->stream_index =
		receiver->stream_offset ? 0 : (receiver->stream_index + 1) % NC_BLOB_STREAMS;
	receiver->stream_due_ns = passed && !receiver->stream_index ? now_ns + REST_NS : now_ns;
	receiver->heard_ns = 0;
}

static void step(struct blob_receiver *receiver)
{
	struct nc_poll_set set = { .timeout_ns = STEP_NS };

	nc_poll_add_transfer(&set, receiver->lock->transfer);
	nc_poll_add_transfer(&set, receiver->stream);
	if (receiver->stream)
		nc_poll_add(&set, receiver->pipe[0], POLLIN);
	nc_poll_wait(&set);
	nc_blob_lock_step(receiver->lock);
	if (!receiver->stream)
		return;
	take_from_pipe(receiver);
	if (!nearcast_transfer_step(receiver->stream))
		on_stream_ended(receiver);
}

/* The lock's last holder published the blob before letting go, so a new one looks once more. */
static int advance(struct blob_receiver *receiver, struct nc_error *error)
{
	struct nc_blob_lock *lock = receiver->lock;
	bool held = lock->state == NC_LOCK_HELD;
	uint64_t now_ns = nc_now_ns();
	bool quiet = !receiver->heard_ns || now_ns > receiver->heard_ns + QUIET_NS;

	if ((held || (quiet && now_ns >= receiver->look_due_ns)) && is_published(receiver)) {
		nc_blob_lock_release(lock);
		leave_stream(receiver);
		read_publication(receiver);
	} else if (held) {
		return nc_fail(error, EBUSY, "no other gateway is fetching it");
	} else if (lock->state == NC_LOCK_BROKEN) {
		return nc_fail(error, EIO, "it cannot be shared: %s", lock->error.text);
	} else {
		if (quiet && lock->state == NC_LOCK_IDLE)
			nc_blob_lock_ask(lock, receiver->blob);
		if (!receiver->stream && now_ns >= receiver->stream_due_ns)
			join_stream(receiver);
		step(receiver);
	}
	if (!has_patience(receiver) && lock->state != NC_LOCK_HELD)
		return nc_fail(error, ETIMEDOUT,
			       "the host that has its lock or its name is too slow");
	return 0;
}

void nc_blob_receive(struct nc_blob *blob, struct nc_blob_lock *lock, struct nc_error *error)
{
	const struct nc_gateway_settings *settings = blob->repository.settings;
	struct blob_receiver receiver = {
		.blob = blob,
		.settings = settings,
		.lock = lock,
		.began_ns = nc_now_ns(),
		.deadline_ns = nc_now_ns() + settings->patience_ns,
		.name = nc_blob_name(settings, &blob->digest, ""),
		.buffer = malloc(BUFFER_BYTES),
	};
	int err = receiver.buffer ? 0 : nc_fail(error, ENOMEM, "no memory to receive it");
	uint64_t until_ns;

	while (!err && blob->state == NC_BLOB_FILLING)
		err = advance(&receiver, error);
	if (blob->state != NC_BLOB_FILLING || lock->state != NC_LOCK_HELD)
		nc_blob_lock_release(lock);
	/* A stream ends well only if this host tells its result, and feeds those that it relays to.
	 */
	until_ns = nc_now_ns() + FAREWELL_NS;
	while (blob->state == NC_BLOB_VERIFIED && receiver.stream && nc_now_ns() < until_ns)
		step(&receiver);
	leave_stream(&receiver);
	free(receiver.buffer);
}
