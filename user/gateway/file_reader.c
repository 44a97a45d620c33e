#include "gateway/file_reader.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "gateway/log.h"
#include "gateway/turns.h"
#include "gateway/waiting.h"
#include "util/thread.h"

#define READS_AT_ONCE	 8
#define FINDS_AT_ONCE	 8
#define TURN_NS		 NC_SEC
#define STALL_NS	 (50 * NC_MS) /* of a client that takes nothing; it ends its turn early */
#define LEAST_READ_BYTES (2 << 20)
#define TIMEOUT_MS	 20000

static struct nc_turns reads = NC_TURNS(READS_AT_ONCE), finds = NC_TURNS(FINDS_AT_ONCE);

struct finding {
	struct nc_published_file *file;
	enum nearcast_kind kind; /* 0 until it is found */
};

/* The reader's thread and the connection's each hold it, and the last to let go frees it. */
struct file_reader {
	const struct nc_gateway_settings *settings;
	struct nc_published_file file;
	char *name, *path;
	uint64_t end;

	pthread_mutex_t lock;
	pthread_cond_t changed;
	uint64_t offset;     /* of the next byte for the client */
	const uint8_t *data; /* the library's own, lent for as long as on_data() waits */
	size_t data_bytes;
	uint64_t turn_ends_ns;
	bool hungry; /* the client has asked for bytes since the last turn */
	bool yielded, closed, ended;
	int err;
	struct nc_error error;
};

static struct nearcast_options options_for(const struct nc_gateway_settings *settings,
					   const struct nc_published_file *file, void *context)
{
	struct nearcast_options options = nc_gateway_options(settings, file->name);

	options.trust_file = file->any_signer ? NULL : settings->trust_file;
	options.only = file->path;
	options.timeout_ms = TIMEOUT_MS;
	options.context = context;
	return options;
}

static int fail_as(const struct nearcast_result *result, struct nc_error *error)
{
	enum nearcast_reason reason = nc_result_reason(result);
	int status = reason == NEARCAST_NOT_FOUND		    ? 404
		     : reason == NEARCAST_UNTRUSTED		    ? 403
		     : reason == NEARCAST_CHANGED		    ? NC_STATUS_CHANGED
		     : result && result->status == NEARCAST_INVALID ? 400
								    : 502;

	return nc_fail(error, status, "%s", nc_result_error(result));
}

static bool on_entry(void *context, const struct nearcast_entry *entry)
{
	struct finding *finding = context;
	struct nc_published_file *file = finding->file;

	if (file->path && strcmp(entry->path, file->path) != 0)
		return true;
	finding->kind = entry->kind;
	file->size = entry->bytes;
	snprintf(file->root, sizeof(file->root), "%s", entry->root);
	return false;
}

int nc_published_file_find(struct nc_published_file *file,
			   const struct nc_gateway_settings *settings, struct nc_error *error)
{
	struct finding finding = { .file = file };
	struct nearcast_options options = options_for(settings, file, &finding);
	struct nearcast_result *result;
	int err = 0;

	options.on_entry = on_entry;
	nc_turn_take(&finds);
	result = nearcast_list_files(&options);
	nc_turn_end(&finds);
	if (!finding.kind)
		err = fail_as(result, error);
	else if (finding.kind != NEARCAST_FILE)
		err = nc_fail(error, 404, "that is a %s, and only files are served",
			      finding.kind == NEARCAST_DIRECTORY ? "directory"
			      : finding.kind == NEARCAST_SYMLINK ? "symlink"
								 : "special file");
	nearcast_result_free(result);
	return err;
}

/* Unlocks it too. */
static void let_go(struct file_reader *reader, bool *flag)
{
	bool last;

	*flag = true;
	last = reader->closed && reader->ended;
	pthread_cond_broadcast(&reader->changed);
	pthread_mutex_unlock(&reader->lock);
	if (!last)
		return;
	free(reader->name);
	free(reader->path);
	free(reader);
}

static bool on_data(void *context, const void *data, size_t bytes)
{
	struct file_reader *reader = context;
	bool goes_on;

	pthread_mutex_lock(&reader->lock);
	reader->data = data;
	reader->data_bytes = MIN(bytes, reader->end - reader->offset);
	reader->turn_ends_ns = reader->turn_ends_ns ?: nc_now_ns() + TURN_NS;
	pthread_cond_broadcast(&reader->changed);
	while (reader->data_bytes && !reader->closed && !reader->yielded) {
		size_t before = reader->data_bytes;
		bool stalled;

		nc_wait_until(&reader->changed, &reader->lock, nc_now_ns() + STALL_NS);
		stalled = reader->data_bytes == before && !reader->hungry;
		reader->yielded = (stalled || nc_now_ns() > reader->turn_ends_ns) &&
				  nc_turn_is_awaited(&reads);
	}
	reader->data_bytes = 0;
	goes_on = reader->offset == reader->end || (!reader->closed && !reader->yielded);
	pthread_mutex_unlock(&reader->lock);
	return goes_on;
}

/* Called and returns with the lock held. */
static void read_turn(struct file_reader *reader, uint64_t most_bytes)
{
	struct nearcast_options options = options_for(reader->settings, &reader->file, reader);
	struct nearcast_result *result;
	uint64_t offset = reader->offset;

	options.root = reader->file.root;
	options.ranged = true;
	options.range_offset = offset;
	options.range_bytes = MIN(most_bytes, reader->end - offset);
	options.on_data = on_data;
	/* One that relays stays on for other hosts, and a later turn is too short for that. */
	options.no_relay = most_bytes != UINT64_MAX;
	reader->yielded = false;
	reader->turn_ends_ns = 0;
	pthread_mutex_unlock(&reader->lock);

	nc_turn_take(&reads);
	result = nearcast_get(&options);
	nc_turn_end(&reads);

	pthread_mutex_lock(&reader->lock);
	if (!reader->yielded && !reader->closed &&
	    (!nc_result_is_ok(result) || reader->offset == offset))
		reader->err = fail_as(result, &reader->error);
	nearcast_result_free(result);
}

static void *run(void *context)
{
	struct file_reader *reader = context;
	uint64_t most_bytes = UINT64_MAX;

	pthread_mutex_lock(&reader->lock);
	while (!reader->closed && !reader->err && reader->offset < reader->end) {
		uint64_t offset = reader->offset;

		if (!reader->hungry) {
			pthread_cond_wait(&reader->changed, &reader->lock);
			continue;
		}
		read_turn(reader, most_bytes);
		/* What is fetched ahead of a turn's end is wasted, so the next asks for less. */
		most_bytes = MAX(LEAST_READ_BYTES, 2 * (reader->offset - offset));
	}
	let_go(reader, &reader->ended);
	return NULL;
}

/* With the lock held. */
static void await_data(struct file_reader *reader, uint64_t until_ns)
{
	if (reader->data_bytes)
		return;
	reader->hungry = true;
	pthread_cond_broadcast(&reader->changed);
	while (!reader->data_bytes && !reader->ended &&
	       nc_wait_until(&reader->changed, &reader->lock, until_ns))
		;
}

static ssize_t read_some(void *source, void *data, size_t room)
{
	struct file_reader *reader = source;
	ssize_t bytes;

	pthread_mutex_lock(&reader->lock);
	await_data(reader, nc_now_ns() + NC_SEC);
	bytes = MIN(room, reader->data_bytes);
	if (bytes) {
		memcpy(data, reader->data, bytes);
		reader->data += bytes;
		reader->data_bytes -= bytes;
		reader->offset += bytes;
		reader->hungry = false;
		if (!reader->data_bytes)
			pthread_cond_broadcast(&reader->changed);
	} else if (reader->ended) {
		nc_gateway_log("%s of '%s' was cut short: %s", reader->path, reader->name,
			       reader->error.text);
		bytes = -1;
	}
	pthread_mutex_unlock(&reader->lock);
	return bytes;
}

static void close_reader(void *source)
{
	struct file_reader *reader = source;

	pthread_mutex_lock(&reader->lock);
	let_go(reader, &reader->closed);
}

int nc_file_reader_open(struct nc_body *body, const struct nc_gateway_settings *settings,
			const struct nc_published_file *file,
			const struct nc_byte_answer *selection, struct nc_error *error)
{
	struct file_reader *reader = malloc(sizeof(*reader));
	pthread_t thread;
	int err;

	if (!reader)
		return nc_fail(error, 503, "no memory to read the file");
	*reader = (struct file_reader){
		.settings = settings,
		.file = *file,
		.name = strdup(file->name),
		.path = strdup(file->path),
		.offset = selection->offset,
		.end = selection->offset + selection->bytes,
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.changed = PTHREAD_COND_INITIALIZER,
	};
	reader->file.name = reader->name;
	reader->file.path = reader->path;
	pthread_mutex_lock(&reader->lock);
	if (reader->name && reader->path && nc_thread_start(&thread, run, reader)) {
		pthread_detach(thread);
	} else {
		reader->err = nc_fail(&reader->error, 503, "no memory or thread to read the file");
		reader->ended = true;
	}
	while (!reader->data_bytes && !reader->ended)
		await_data(reader, nc_now_ns() + NC_SEC);
	err = reader->err;
	if (err) {
		*error = reader->error;
		let_go(reader, &reader->closed);
		return err;
	}
	pthread_mutex_unlock(&reader->lock);
	*body = (struct nc_body){ read_some, close_reader, reader };
	return 0;
}
