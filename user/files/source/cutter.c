#include "files/source/cutter.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

#define FLUSH_NS   (10 * NC_MS) /* the longest that a stream's byte waits for more */
#define BULK_BYTES (64 << 10)	/* after a block of this size, the next is worth waiting for */
#define PIPE_BYTES (1 << 20)

#define LEAST_COMPRESSED_BYTES 256

#define SMALL_BLOCK_LEVEL 3 /* makes up for a short history, at little more cost */

static int open_files(struct nc_cutter *cutter, const struct nc_cutter_input *input,
		      struct nc_error *error)
{
	int err = nc_source_open_with(&cutter->source, input->paths, input->path_count,
				      input->dereference, input->options, input->monitor, error);

	if (err)
		return err;
	cutter->catalog.manifest = cutter->manifest = nc_source_manifest(cutter->source);
	cutter->catalog.publishing = input->publishing;
	cutter->catalog.secret = input->secret;
	return nc_block_reader_open(&cutter->reader, cutter->source, error);
}

static int open_stream(struct nc_cutter *cutter, int fd, struct nc_error *error)
{
	cutter->fd = fd;
	if (fcntl(fd, F_GETFD) < 0)
		return nc_fail_errno(error, "cannot read the stream");
	fcntl(fd, F_SETPIPE_SZ, PIPE_BYTES);
	return 0;
}

int nc_cutter_open(struct nc_cutter *cutter, const struct nc_cutter_input *input,
		   struct nc_error *error)
{
	int err = input->path_count ? open_files(cutter, input, error)
				    : open_stream(cutter, input->fd, error);

	cutter->secret = input->secret;
	cutter->compressing = !input->secret && !(input->options && input->options->no_compress);
	nc_pool_add_queue(&cutter->pool, &cutter->queue);
	nc_pool_add_queue(&cutter->pool, &cutter->hashed_queue);
	nc_pool_add_queue(&cutter->pool, &cutter->memory_queue);
	cutter->hasher.queue = &cutter->queue;
	STAILQ_INIT(&cutter->hashing);
	return err ?: nc_pool_open(&cutter->pool, NULL, error);
}

void nc_cutter_close(struct nc_cutter *cutter)
{
	nc_pool_close(&cutter->pool);
	nc_hasher_free(&cutter->hasher);
	nc_catalog_free(&cutter->catalog);
	nc_block_reader_close(&cutter->reader);
	nc_source_close(cutter->source);
	*cutter = (struct nc_cutter){};
}

void nc_cut_free(struct nc_cut *cut)
{
	free(cut->plain);
	cut->plain = NULL;
}

/* A line after a pause goes at once. Bytes that follow closely wait, so that blocks stay few. */
static int read_stream(struct nc_cutter *cutter, struct nc_cut *cut)
{
	struct pollfd input = { .fd = cutter->fd, .events = POLLIN };
	uint64_t flush_ns = NC_NEVER, now_ns;
	uint32_t used = 0;

	while (!cutter->stream_ended && used < NC_BLOCK_BYTES &&
	       (now_ns = nc_now_ns()) < flush_ns) {
		uint64_t until_ns = used >= BULK_BYTES ? flush_ns : cutter->next_cut_ns;
		struct timespec wait = { .tv_nsec = until_ns - MIN(now_ns, until_ns) };
		ssize_t bytes = nc_thread_blocking(ppoll(&input, 1, used ? &wait : NULL, NULL));

		if (!bytes)
			break;
		if (bytes < 0)
			continue;
		bytes = nc_thread_blocking(read(input.fd, cut->data + used, NC_BLOCK_BYTES - used));
		if (bytes < 0 && errno != EAGAIN && errno != EINTR)
			return nc_fail_errno(&cut->error, "cannot read the stream");
		cutter->stream_ended = !bytes;
		if (bytes > 0 && !used)
			flush_ns = nc_now_ns() + FLUSH_NS;
		used += MAX(bytes, 0);
	}
	cutter->next_cut_ns =
		nc_now_ns() + (used >= BULK_BYTES ? FLUSH_NS : MIN(cutter->gap_ns, FLUSH_NS));
	cut->block = (struct nc_block){ { .bytes = htobe32(used) }, { 0, cutter->stream_bytes } };
	cutter->stream_bytes += used;
	return 0;
}

static void read_from_stream(struct nc_job *job)
{
	struct nc_cut *cut = nc_cut_of(job);

	cut->err = read_stream(cut->cutter, cut);
}

static bool has_record(const struct nc_cut *cut)
{
	return !cut->err && !nc_ref_is_zeros(&cut->block.ref);
}

static void read_from_files(struct nc_job *job)
{
	struct nc_cut *cut = container_of(job, struct nc_cut, hashing.job);

	cut->err = nc_block_reader_next(&cut->cutter->reader, &cut->block, cut->data, &cut->error);
	cut->hashing.message.data = cut->data;
	cut->hashing.message.bytes = has_record(cut) ? be32toh(cut->block.ref.bytes) : 0;
}

static uint64_t thread_time_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
	return now.tv_sec * NC_SEC + now.tv_nsec;
}

/* The block's ID stands for the plain bytes. This need only show that zstd has done otherwise. */
static uint64_t checksum_of(const struct nc_record *record)
{
	uint64_t sum = 0, word;

	for (size_t at = 0; at < record->bytes; at += sizeof(word)) {
		word = 0;
		if (at + sizeof(word) <= record->bytes)
			memcpy(&word, record->data + at, sizeof(word));
		else
			memcpy(&word, record->data + at, record->bytes - at);
		sum = (sum ^ word) * 0x9e3779b97f4a7c15;
		sum ^= sum >> 32;
	}
	return sum;
}

/* Returns 0 for a block that is not worth trying. */
static int level_at(const struct nc_cut *cut, struct nc_effort effort)
{
	uint32_t bytes = cut->record.bytes;

	if (!effort.level || !cut->cutter->compressing || bytes < LEAST_COMPRESSED_BYTES ||
	    (!effort.thorough && !nc_record_may_shrink(cut->data, bytes)))
		return 0;
	return bytes <= NC_SMALL_BLOCK_BYTES ? MAX(effort.level, SMALL_BLOCK_LEVEL) : effort.level;
}

static int level_for(const struct nc_cut *cut)
{
	const struct nc_record_order *order = &cut->order;
	struct nc_effort effort = { order->effort.level, order->effort.thorough && !order->defer };

	return order->form.bytes ? order->form.level : level_at(cut, effort);
}

static void compress(struct nc_cut *cut, int level)
{
	struct nc_record *record = &cut->record;

	if (level) {
		uint64_t began_ns = nc_now_ns(), began_cpu_ns = thread_time_ns();

		nc_record_compress(record, level);
		cut->expense.cpu_ns = thread_time_ns() - began_cpu_ns;
		cut->expense.waited_ns =
			MAX(nc_now_ns() - began_ns, cut->expense.cpu_ns) - cut->expense.cpu_ns;
	}
	cut->form = (struct nc_record_form){ .bytes = record->bytes, .encoding = record->encoding };
	if (record->encoding == NC_ENCODING_ZSTD) {
		cut->form.level = level;
		cut->form.checksum = checksum_of(record);
	}
}

/* Other bytes under the same packet numbers would reuse those packets' nonces. */
static void follow_order(struct nc_cut *cut, int level)
{
	const struct nc_record_form *ordered = &cut->order.form;

	if (level && cut->order.defer)
		return;
	compress(cut, level);
	if (ordered->bytes &&
	    (ordered->bytes != cut->form.bytes || ordered->checksum != cut->form.checksum))
		cut->err = nc_fail(&cut->error, ESTALE,
				   "block %s cannot be compressed again as it was first sent",
				   nc_block_format(&cut->block.ref.id).text);
}

/* Makes its record, plain or encrypted, and sets its ID. Returns whether there is a record. */
static bool name_block(struct nc_cut *cut)
{
	struct nc_block_ref *ref = &cut->block.ref;

	if (!has_record(cut))
		return false;
	cut->record = (struct nc_record){ cut->data, be32toh(ref->bytes), NC_ENCODING_PLAIN };
	cut->err = nc_record_encode(cut->cutter->secret, &cut->record,
				    nc_hash_job_digest(&cut->hashing), ref, &cut->error);
	return !cut->err;
}

static void make_next(struct nc_job *job)
{
	struct nc_cut *cut = nc_cut_of(job);
	int level;

	if (!name_block(cut))
		return;
	level = level_for(cut);
	/* The blocks of version 1 are named in the commit, from the plain bytes. */
	if (level && cut->cutter->catalog.publishing) {
		cut->plain = cut->plain ?: malloc(NC_BLOCK_BYTES);
		if (cut->plain)
			memcpy(cut->plain, cut->data, cut->record.bytes);
		else
			level = 0;
	}
	follow_order(cut, level);
}

static void add_block(struct nc_job *job)
{
	struct nc_cut *cut = nc_cut_of(job);
	struct nc_cutter *cutter = cut->cutter;

	if (cut->err || cutter->finished)
		return;
	cutter->finished = !cut->block.ref.bytes;
	if (!cutter->manifest) {
		if (!cutter->finished && !nc_root_extend(&cutter->root, &cut->block.ref.id))
			cut->err = nc_block_fail_hash(&cut->error);
	} else if (!cutter->finished) {
		cut->err = nc_catalog_add(&cutter->catalog, &cut->block,
					  cut->record.encoding == NC_ENCODING_ZSTD ? cut->plain
										   : cut->data,
					  &cut->error);
	} else {
		cut->err = nc_catalog_finish(&cutter->catalog, &cut->error);
		cutter->root = cutter->catalog.refs.root.id;
	}
}

static void read_known(struct nc_job *job)
{
	struct nc_cut *cut = nc_cut_of(job);
	uint32_t bytes = be32toh(cut->block.ref.bytes);

	cut->record = (struct nc_record){ cut->data, bytes, NC_ENCODING_PLAIN };
	if (cut->memory)
		memcpy(cut->data, cut->memory, bytes);
	else
		cut->err = nc_source_read_run(cut->cutter->source, cut->block.at, bytes, cut->data,
					      0, &cut->error);
}

int nc_cutter_fail_changed(const struct nc_cutter *cutter, struct nc_block_place at,
			   struct nc_error *error)
{
	return nc_fail(error, ESTALE, "%s, or a file after it, changed while it was sent",
		       cutter->manifest->entries[at.entry].name);
}

static void make_from_memory(struct nc_job *job)
{
	struct nc_cut *cut = nc_cut_of(job);

	if (name_block(cut))
		follow_order(cut, level_for(cut));
}

static void make_again(struct nc_job *job)
{
	struct nc_cut *cut = nc_cut_of(job);
	struct nc_block_id first = cut->block.ref.id;

	if (!name_block(cut))
		return;
	if (nc_block_equal(&first, &cut->block.ref.id))
		follow_order(cut, level_for(cut));
	else
		cut->err = nc_cutter_fail_changed(cut->cutter, cut->block.at, &cut->error);
}

static void make_from_record(struct nc_job *job)
{
	struct nc_cut *cut = nc_cut_of(job);
	const struct nc_block_ref *ref = &cut->block.ref;

	if (cut->record.encoding != NC_ENCODING_PLAIN)
		cut->err = nc_record_decode(NULL, &cut->record, ref, cut->data, &cut->error);
	cut->record = (struct nc_record){ cut->data, be32toh(ref->bytes), NC_ENCODING_PLAIN };
	if (!cut->err)
		follow_order(cut, level_for(cut));
}

/* A published block is stored once and fetched often, so no link's speed decides its form. */
static void make_for_node(struct nc_job *job)
{
	struct nc_cut *cut = nc_cut_of(job);

	if (cut->err)
		return;
	if (cut->cutter->secret && !cut->clear)
		cut->err = nc_record_encrypt(cut->cutter->secret, &cut->record, &cut->error);
	else if (cut->takes_zstd)
		nc_record_compress(&cut->record,
				   level_at(cut, (struct nc_effort){ 1, .thorough = cut->memory }));
}

static void prepare(struct nc_cutter *cutter, struct nc_cut *cut,
		    const struct nc_catalog_entry *what)
{
	cut->cutter = cutter;
	cut->block = what->block;
	cut->memory = what->data;
	cut->clear = what->clear;
	cut->record = (struct nc_record){};
	cut->form = (struct nc_record_form){};
	cut->expense = (struct nc_expense){};
	cut->hashing = (struct nc_hash_job){};
	cut->left_hasher = false;
	cut->err = 0;
}

static void on_hashed(struct nc_hash_job *job)
{
	struct nc_cut *cut = container_of(job, struct nc_cut, hashing);
	struct nc_cutter *cutter = cut->cutter;

	cut->left_hasher = true;
	if (cut->err || !cut->block.ref.bytes)
		nc_hasher_flush(&cutter->hasher);
	while ((cut = STAILQ_FIRST(&cutter->hashing)) && cut->left_hasher) {
		STAILQ_REMOVE_HEAD(&cutter->hashing, link);
		cutter->hashing_count--;
		nc_pool_submit(&cutter->hashed_queue, &cut->job,
			       (struct nc_job_stages){ NULL, make_next, add_block, cut->done });
	}
}

void nc_cutter_next(struct nc_cutter *cutter, struct nc_cut *cut, nc_job_fn *done)
{
	prepare(cutter, cut, &(struct nc_catalog_entry){});
	if (!cutter->source) {
		nc_pool_submit(
			&cutter->queue, &cut->job,
			(struct nc_job_stages){ read_from_stream, make_next, add_block, done });
		return;
	}
	cut->done = done;
	cut->hashing.done = on_hashed;
	STAILQ_INSERT_TAIL(&cutter->hashing, cut, link);
	cutter->hashing_count++;
	nc_hasher_add(&cutter->hasher, &cut->hashing, read_from_files,
		      cut->may_rest ? NC_NEVER : 0);
}

void nc_cutter_again(struct nc_cutter *cutter, struct nc_cut *cut, const struct nc_block *block,
		     nc_job_fn *done)
{
	prepare(cutter, cut, &(struct nc_catalog_entry){ .block = *block });
	nc_pool_submit(
		&cutter->queue, &cut->job,
		(struct nc_job_stages){ .read = read_known, .work = make_again, .done = done });
}

void nc_cutter_recode(struct nc_cutter *cutter, struct nc_cut *cut, const struct nc_block *block,
		      const struct nc_record *record, nc_job_fn *done)
{
	prepare(cutter, cut, &(struct nc_catalog_entry){ .block = *block });
	cut->record = *record;
	cut->record.data = memcpy(cut->data, record->data, record->bytes);
	nc_pool_submit(&cutter->memory_queue, &cut->job,
		       (struct nc_job_stages){ .work = make_from_record, .done = done });
}

void nc_cutter_name(struct nc_cutter *cutter, struct nc_cut *cut, const void *memory,
		    uint32_t bytes, nc_job_fn *done)
{
	prepare(cutter, cut,
		&(struct nc_catalog_entry){ .block.ref.bytes = htobe32(bytes), .data = memory });
	nc_pool_submit(&cutter->queue, &cut->job,
		       (struct nc_job_stages){
			       .read = read_known, .work = make_from_memory, .done = done });
}

void nc_cutter_load(struct nc_cutter *cutter, struct nc_cut *cut,
		    const struct nc_catalog_entry *entry, nc_job_fn *done)
{
	prepare(cutter, cut, entry);
	nc_pool_submit(
		&cutter->queue, &cut->job,
		(struct nc_job_stages){ .read = read_known, .work = make_for_node, .done = done });
}
