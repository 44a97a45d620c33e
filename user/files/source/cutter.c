#include "files/source/cutter.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

#include "format/cut.h"

#define FLUSH_NS   (10 * NC_MS) /* the longest that a stream's byte waits for more */
#define PIPE_BYTES (1 << 20)

static int open_files(struct nc_cutter *cutter, const struct nc_cutter_input *input,
		      struct nc_error *error)
{
	int err = nc_source_open(&cutter->source, input->paths, input->path_count,
				 input->dereference, input->monitor, error);

	if (err)
		return err;
	cutter->catalog.manifest = cutter->manifest = nc_source_manifest(cutter->source);
	cutter->catalog.publishing = input->publishing;
	cutter->paths = nc_cut_hash_paths(cutter->manifest);
	return cutter->paths ? 0 : nc_fail(error, ENOMEM, "no memory for the list of files");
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

	nc_pool_add_queue(&cutter->pool, &cutter->queue);
	return err ?: nc_pool_open(&cutter->pool, NULL, error);
}

void nc_cutter_close(struct nc_cutter *cutter)
{
	nc_pool_close(&cutter->pool);
	nc_catalog_free(&cutter->catalog);
	nc_source_close(cutter->source);
	free(cutter->paths);
	*cutter = (struct nc_cutter){};
}

/* Returns the size of the block, as read_files() does. */
static int read_stream(struct nc_cutter *cutter, struct nc_cut *cut)
{
	struct pollfd input = { .fd = cutter->fd, .events = POLLIN };
	uint64_t flush_ns = NC_NEVER, now_ns;
	uint32_t used = 0;

	while (!cutter->stream_ended && used < NC_BLOCK_BYTES &&
	       (now_ns = nc_now_ns()) < flush_ns) {
		int wait_ms = used ? (int)howmany(flush_ns - now_ns, NC_MS) : -1;
		ssize_t bytes;

		if (nc_thread_blocking(poll(&input, 1, wait_ms)) <= 0)
			continue;
		bytes = nc_thread_blocking(read(input.fd, cut->data + used, NC_BLOCK_BYTES - used));
		if (bytes < 0 && errno != EAGAIN && errno != EINTR)
			return nc_fail_errno(&cut->error, "cannot read the stream");
		cutter->stream_ended = !bytes;
		if (bytes > 0 && !used)
			flush_ns = nc_now_ns() + FLUSH_NS;
		used += MAX(bytes, 0);
	}
	cut->block.at = cutter->next;
	cutter->next.offset += used;
	return used;
}

static int read_part(void *context, uint64_t offset, void *data, size_t bytes)
{
	struct nc_cut *cut = context;

	return nc_source_read(cut->cutter->source, cut->block.at.entry, offset, data, bytes,
			      &cut->error);
}

static int read_files(struct nc_cutter *cutter, struct nc_cut *cut)
{
	const struct nc_manifest *manifest = cutter->manifest;
	struct nc_block_place *at = &cutter->next;
	uint64_t size = nc_place_find(manifest, at) ? manifest->entries[at->entry].size : 0;
	int bytes;

	if (!size)
		return 0;
	cut->block.at = *at;
	if (size >= NC_LARGE_FILE_BYTES) {
		bytes = nc_cut_file(NC_CUT_BITS, at->offset, size, cut->data, read_part, cut);
	} else {
		bytes = nc_cut_pack(manifest, cutter->paths, at->entry);
		bytes = nc_source_read_run(cutter->source, *at, bytes, cut->data, 0, &cut->error)
				?: bytes;
	}
	if (bytes > 0)
		nc_place_pass_block(manifest, at, bytes);
	return bytes;
}

static void read_next(struct nc_job *job)
{
	struct nc_cut *cut = nc_cut_of(job);
	struct nc_cutter *cutter = cut->cutter;
	int bytes = cutter->source ? read_files(cutter, cut) : read_stream(cutter, cut);

	cut->err = MIN(bytes, 0);
	cut->block.ref.bytes = htobe32(MAX(bytes, 0));
}

static void name_block(struct nc_job *job)
{
	struct nc_cut *cut = nc_cut_of(job);
	struct nc_block_ref *ref = &cut->block.ref;

	cut->err = cut->err ?: nc_block_make_ref(ref, cut->data, be32toh(ref->bytes), &cut->error);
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
		cut->err = nc_catalog_add(&cutter->catalog, &cut->block, cut->data, &cut->error);
	} else {
		cut->err = nc_catalog_finish(&cutter->catalog, &cut->error);
		cutter->root = cutter->catalog.refs.root.id;
	}
}

static void read_known(struct nc_job *job)
{
	struct nc_cut *cut = nc_cut_of(job);
	uint32_t bytes = be32toh(cut->block.ref.bytes);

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

/* Other bytes under the same packet numbers would also reuse those packets' nonces. */
static void check_unchanged(struct nc_job *job)
{
	struct nc_cut *cut = nc_cut_of(job);
	const struct nc_block_ref *ref = &cut->block.ref;

	if (!cut->err && !nc_block_verify(&ref->id, cut->data, be32toh(ref->bytes)))
		cut->err = nc_cutter_fail_changed(cut->cutter, cut->block.at, &cut->error);
}

static void submit(struct nc_cutter *cutter, struct nc_cut *cut,
		   const struct nc_catalog_entry *what, struct nc_job_stages stages)
{
	cut->cutter = cutter;
	cut->block = what->block;
	cut->memory = what->data;
	cut->err = 0;
	nc_pool_submit(&cutter->queue, &cut->job, stages);
}

void nc_cutter_next(struct nc_cutter *cutter, struct nc_cut *cut, nc_job_fn *done)
{
	submit(cutter, cut, &(struct nc_catalog_entry){},
	       (struct nc_job_stages){ read_next, name_block, add_block, done });
}

void nc_cutter_again(struct nc_cutter *cutter, struct nc_cut *cut, const struct nc_block *block,
		     nc_job_fn *done)
{
	submit(cutter, cut, &(struct nc_catalog_entry){ *block, NULL },
	       (struct nc_job_stages){ read_known, check_unchanged, NULL, done });
}

void nc_cutter_name(struct nc_cutter *cutter, struct nc_cut *cut, const void *memory,
		    uint32_t bytes, nc_job_fn *done)
{
	submit(cutter, cut, &(struct nc_catalog_entry){ { .ref.bytes = htobe32(bytes) }, memory },
	       (struct nc_job_stages){ read_known, name_block, NULL, done });
}

void nc_cutter_load(struct nc_cutter *cutter, struct nc_cut *cut,
		    const struct nc_catalog_entry *entry, nc_job_fn *done)
{
	submit(cutter, cut, entry, (struct nc_job_stages){ read_known, NULL, NULL, done });
}
