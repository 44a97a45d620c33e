/* Decides when each file is synced and gets its name. */
#include "files/sink/output.h"
#include "files/sink/draft.h"
#include "files/sink/folder.h"
#include "files/omissions.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define LARGE_FILE_BYTES (8U << 20) /* worth a sync of its own */
#define BATCH_FILES	 4096
#define BATCH_BYTES	 (64U << 20)

/* Small files that are whole and wait for one sync. */
struct batch {
	uint32_t entries[BATCH_FILES];
	uint32_t count;
	uint32_t closed; /* none while they are few, as fdatasync() needs them open */
	uint64_t bytes;
};

struct nc_output {
	struct nc_folder folder;
	struct nc_drafts drafts;
	struct batch batch;
	struct nc_builder stream; /* a stream is a listing of one file */
	uint16_t stream_mode;
	uint32_t accepted; /* older files */
	bool suspended, nothing_to_resume;
	enum {
		OUTPUT_IDLE,
		OUTPUT_LISTING,
		OUTPUT_STREAM,
		OUTPUT_ENDED,
	} phase;
};

int nc_output_open(struct nc_output **output, const char *folder, bool sync,
		   struct nc_monitor *monitor, struct nc_error *error)
{
	struct nc_output *out = calloc(1, sizeof(*out));
	int ret;

	*output = NULL;
	if (!out)
		return nc_fail_errno(error, "cannot open the folder %s", folder);

	out->folder.walk.monitor = monitor;
	ret = nc_folder_open(&out->folder, folder, sync, error);
	if (!ret)
		ret = nc_drafts_open(&out->drafts, &out->folder.walk, sync, error);
	if (ret < 0) {
		nc_output_close(out);
		return ret;
	}
	out->stream_mode = ret;
	*output = out;
	return 0;
}

int nc_output_claim(struct nc_output *output, const char *kind, const char *name,
		    struct nc_error *error)
{
	struct nc_drafts *drafts = &output->drafts;

	return nc_claim_take(&drafts->claim, drafts->walk, drafts->owner, kind, name, error);
}

bool nc_output_suspend(struct nc_output *output)
{
	output->suspended = output->drafts.claim.bytes && !output->nothing_to_resume;
	return output->suspended;
}

struct nc_drafts *nc_output_drafts(struct nc_output *output)
{
	return &output->drafts;
}

bool nc_output_has_older(const struct nc_output *output, uint32_t entry)
{
	return output->folder.has_older[entry];
}

int nc_output_accept_older(struct nc_output *output, uint32_t entry, int fd, struct nc_error *error)
{
	struct nc_folder *folder = &output->folder;
	bool singly = folder->has_mounts || output->accepted++ < NC_FEW_SYNCS;

	/* Whoever wrote it may not have synced it. */
	folder->unsynced |= !singly;
	return nc_draft_supersede(&output->drafts, entry, fd, folder->sync && singly, error);
}

static int commit(struct nc_output *output, uint32_t entry, bool sync, struct nc_error *error)
{
	return nc_draft_complete(&output->drafts, entry, sync, error)
		       ?: nc_draft_publish(&output->drafts, entry, error);
}

/* Empties the batch. Files that did not get their names are lost. */
static void reset_batch(struct nc_output *output)
{
	struct batch *batch = &output->batch;

	while (batch->count)
		nc_draft_discard(&output->drafts, batch->entries[--batch->count]);
	batch->closed = 0;
	batch->bytes = 0;
}

static int commit_batch(struct nc_output *output, struct nc_error *error)
{
	const struct nc_walk *walk = &output->folder.walk;
	struct batch *batch = &output->batch;
	int err = 0;

	if (batch->closed && nc_monitor_flush(walk->monitor, syncfs(walk->base_fd)))
		err = nc_fail_errno(
			error, "cannot write %s and %u other files",
			nc_walk_path(walk, &walk->manifest->entries[batch->entries[0]]).text,
			batch->count - 1);
	for (uint32_t i = 0; !err && i < batch->count; i++) {
		if (i < batch->closed)
			err = nc_draft_publish(&output->drafts, batch->entries[i], error);
		else
			err = commit(output, batch->entries[i], true, error);
	}
	reset_batch(output);
	return err;
}

static int add_to_batch(struct nc_output *output, uint32_t entry, uint64_t bytes,
			struct nc_error *error)
{
	struct batch *batch = &output->batch;

	batch->entries[batch->count++] = entry;
	batch->bytes += bytes;
	for (; batch->count > NC_FEW_SYNCS && batch->closed < batch->count; batch->closed++) {
		int err = nc_draft_complete(&output->drafts, batch->entries[batch->closed], false,
					    error);

		if (err) {
			batch->entries[batch->closed] = batch->entries[--batch->count];
			return err;
		}
	}
	if (batch->count == BATCH_FILES || batch->bytes >= BATCH_BYTES)
		return commit_batch(output, error);
	return 0;
}

void nc_output_close(struct nc_output *output)
{
	struct nc_error ignored;

	if (!output)
		return;
	commit_batch(output, &ignored);
	nc_drafts_close(&output->drafts, output->suspended);
	nc_folder_close(&output->folder);
	nc_manifest_free(&output->stream.manifest);
	free(output);
}

static int out_of_turn(const struct nc_output *output, const char *what, struct nc_error *error)
{
	return nc_fail(error, EINVAL, "the output in %s is not ready to %s",
		       output->folder.walk.base_path, what);
}

int nc_output_begin(struct nc_output *output, const struct nc_manifest *manifest,
		    struct nc_error *error)
{
	int err;

	if (output->phase != OUTPUT_IDLE)
		return out_of_turn(output, "begin", error);

	output->folder.walk.manifest = manifest;
	err = nc_drafts_begin(&output->drafts, error);
	err = err ?: nc_warn_of_omissions(&output->folder.walk, error);
	err = err ?: nc_folder_prepare(&output->folder, &output->drafts.stem, error);
	output->nothing_to_resume = err && !output->drafts.claim.inherited;
	output->phase = err ? OUTPUT_ENDED : OUTPUT_LISTING;
	return err;
}

int nc_output_write(struct nc_output *output, uint32_t entry, uint64_t offset, const void *data,
		    size_t bytes, struct nc_error *error)
{
	const struct nc_folder *folder = &output->folder;
	const struct nc_entry *file;
	const struct nc_draft *draft;
	int err;

	if (output->phase != OUTPUT_LISTING)
		return out_of_turn(output, "write a listed file", error);
	err = nc_walk_check_range(&folder->walk, entry, offset, bytes, error);
	if (err || !bytes)
		return err;

	file = &folder->walk.manifest->entries[entry];
	draft = &output->drafts.all[entry];
	if (bytes > file->size - draft->written_bytes)
		return nc_fail(error, EINVAL, "part of %s was written twice",
			       nc_walk_path(&folder->walk, file).text);

	err = nc_draft_write(&output->drafts, entry, offset, data, bytes, error);
	if (err || draft->written_bytes < file->size)
		return err;
	if (folder->sync && !folder->has_mounts && file->size < LARGE_FILE_BYTES)
		return add_to_batch(output, entry, file->size, error);
	return commit(output, entry, folder->sync, error);
}

int nc_output_begin_stream(struct nc_output *output, const char *name, struct nc_error *error)
{
	struct nc_entry file = {
		.name = name,
		.parent = NC_NO_PARENT,
		.mode = output->stream_mode,
		.kind = NC_ENTRY_FILE,
	};
	struct nc_error cause;
	int err;

	if (output->phase != OUTPUT_IDLE)
		return out_of_turn(output, "begin", error);
	err = nc_builder_add(&output->stream, &file, &cause);
	if (err < 0)
		return nc_fail(error, -err, "cannot store the stream as a file: %s", cause.text);

	/* It keeps the time of its last write. */
	output->stream.manifest.entries[0].mtime.tv_nsec = UTIME_OMIT;
	err = nc_output_begin(output, &output->stream.manifest, error);
	if (!err)
		output->phase = OUTPUT_STREAM;
	return err;
}

int nc_output_append(struct nc_output *output, const void *data, size_t bytes,
		     struct nc_error *error)
{
	if (output->phase != OUTPUT_STREAM)
		return out_of_turn(output, "append to a stream", error);
	return nc_draft_write(&output->drafts, 0, output->drafts.all[0].written_bytes, data, bytes,
			      error);
}

static int check_whole(const struct nc_output *output, struct nc_error *error)
{
	const struct nc_walk *walk = &output->folder.walk;

	for (uint32_t i = 0; i < walk->manifest->count; i++) {
		const struct nc_entry *entry = &walk->manifest->entries[i];
		const struct nc_draft *draft = &output->drafts.all[i];

		if (draft->state == NC_DRAFT_DISCARDED)
			return nc_fail(error, EIO, "%s is missing, as it could not be written",
				       nc_walk_path(walk, entry).text);
		if (draft->written_bytes < entry->size)
			return nc_fail(error, ENODATA,
				       "%s is not whole: %" PRIu64 " of %" PRIu64 " bytes arrived",
				       nc_walk_path(walk, entry).text, draft->written_bytes,
				       entry->size);
	}
	return 0;
}

int nc_output_finish(struct nc_output *output, struct nc_error *error)
{
	const struct nc_manifest *manifest = output->folder.walk.manifest;
	int err;

	if (output->phase != OUTPUT_LISTING && output->phase != OUTPUT_STREAM)
		return out_of_turn(output, "finish", error);
	err = commit_batch(output, error) ?: check_whole(output, error);
	if (err)
		return err;

	/* Left are empty files and symlinks, which have no content to sync, or a stream. */
	output->phase = OUTPUT_ENDED;
	for (uint32_t i = 0; !err && i < manifest->count; i++) {
		const struct nc_draft *draft = &output->drafts.all[i];

		if (manifest->entries[i].kind != NC_ENTRY_DIRECTORY &&
		    draft->state != NC_DRAFT_PUBLISHED)
			err = commit(output, i, output->folder.sync && draft->written_bytes, error);
	}
	if (err)
		return err;

	/* Removing a name changes its directory's time, so this comes first. */
	nc_claim_sweep(&output->drafts.claim);
	output->nothing_to_resume = true;
	return nc_folder_finish(&output->folder, error);
}
