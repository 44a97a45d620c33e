/* Decides when each file is synced and gets its name. */
#include "files/sink/output.h"
#include "files/sink/draft.h"
#include "files/sink/extras.h"
#include "files/sink/folder.h"
#include "files/sink/links.h"
#include "files/sink/older.h"
#include "files/sink/removal.h"
#include "files/sink/small_tree.h"
#include "files/sink/stage.h"
#include "files/attributes.h"
#include "files/omissions.h"
#include "nearcast.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define LARGE_FILE_BYTES (8U << 20) /* worth a sync of its own */
#define BATCH_FILES	 4096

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
	struct nc_inodes kept;	  /* older files with several names */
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

int nc_output_configure(struct nc_output *output, const struct nearcast_options *options,
			struct nc_error *error)
{
	struct nc_folder *folder = &output->folder;

	if (!options)
		return 0;
	folder->walk.archive = options->archive;
	folder->delete_others = options->delete_others;
	folder->atomic = options->atomic;
	if ((folder->delete_others || folder->atomic) && !nc_can_see_mounts(folder->walk.base_fd))
		return nc_fail(error, ENOSYS,
			       "--delete and --atomic need Linux 5.8 or later, to see mounts in %s",
			       folder->walk.base_path);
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
	return output->folder.marks[entry] & NC_MARK_OLDER;
}

int nc_output_open_older(struct nc_output *output, uint32_t entry)
{
	return nc_older_open(&output->folder, entry);
}

bool nc_output_may_keep(struct nc_output *output, uint32_t entry, int fd, const struct stat *status)
{
	return nc_older_may_stay(&output->folder, &output->kept, entry, fd, status);
}

int nc_output_accept_older(struct nc_output *output, uint32_t entry, int fd, struct nc_error *error)
{
	struct nc_folder *folder = &output->folder;
	bool singly = folder->has_mounts || output->accepted++ < NC_FEW_SYNCS;

	/* Whoever wrote it may not have synced it. */
	folder->unsynced |= !singly;
	return nc_older_share(folder, entry, fd, error)
		       ?: nc_draft_supersede(&output->drafts, entry, fd, folder->sync && singly,
					     error);
}

/* For a draft that is complete, and as durable as it has to be. */
static int publish(struct nc_output *output, uint32_t entry, struct nc_error *error)
{
	struct nc_draft *draft = &output->drafts.all[entry];

	if (draft->state == NC_DRAFT_PUBLISHED)
		return 0;
	if (!(output->folder.marks[entry] & NC_MARK_HELD))
		return nc_draft_publish(&output->drafts, entry, error)
			       ?: nc_small_tree_count_file(&output->folder, entry, error);
	draft->state = NC_DRAFT_HELD;
	return 0;
}

static int commit(struct nc_output *output, uint32_t entry, bool sync, struct nc_error *error)
{
	return nc_draft_complete(&output->drafts, entry, sync, error)
		       ?: publish(output, entry, error);
}

/* Empties the batch. Files that did not get their names are lost. */
static void reset_batch(struct nc_output *output)
{
	struct batch *batch = &output->batch;

	while (batch->count) {
		uint32_t entry = batch->entries[--batch->count];

		if (output->drafts.all[entry].state != NC_DRAFT_HELD)
			nc_draft_discard(&output->drafts, entry);
	}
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
			err = publish(output, batch->entries[i], error);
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
	if (batch->count == BATCH_FILES || batch->bytes >= NC_UNNAMED_BYTES)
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
	if (!output->drafts.left_torn)
		nc_small_trees_publish(&output->folder, &ignored);
	nc_stages_close(&output->folder, output->suspended);
	nc_claim_release(&output->drafts.claim, output->suspended);
	nc_inodes_free(&output->kept);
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
	output->folder.stem = &output->drafts.stem;
	output->folder.owner = output->drafts.owner;
	nc_warn_of_archive_mismatch(&output->folder.walk);
	err = nc_drafts_begin(&output->drafts, error);
	err = err ?: nc_warn_of_omissions(&output->folder.walk, error);
	err = err ?: nc_folder_prepare(&output->folder, error);
	output->nothing_to_resume = err && !output->drafts.claim.inherited;
	output->phase = err ? OUTPUT_ENDED : OUTPUT_LISTING;
	return err;
}

int nc_output_write(struct nc_output *output, uint32_t entry, uint64_t offset, const void *data,
		    size_t bytes, struct nc_error *error)
{
	const struct nc_folder *folder = &output->folder;
	const struct nc_entry *file;
	struct nc_draft *draft;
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

	/* One that comes in parts keeps a hidden name, as its directory may be shown before it
	 * ends. */
	if (draft->state == NC_DRAFT_ABSENT)
		draft->named = bytes == file->size && nc_folder_hides(folder, entry);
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

/* Left are the entries that have no content to sync, or a stream. */
static int commit_rest(struct nc_output *output, uint32_t index, struct nc_error *error)
{
	struct nc_folder *folder = &output->folder;
	const struct nc_entry *entry = &folder->walk.manifest->entries[index];
	struct nc_draft *draft = &output->drafts.all[index];
	int kept = 0;

	if (entry->kind == NC_ENTRY_DIRECTORY || draft->state == NC_DRAFT_PUBLISHED ||
	    draft->state == NC_DRAFT_HELD || nc_is_left_out(&folder->walk, entry))
		return 0;
	if (nc_entry_is_special(entry) && !(folder->marks[index] & NC_MARK_HELD))
		kept = nc_keep_special(&folder->walk, entry, error);
	if (kept)
		return MIN(kept, 0);
	return commit(output, index, folder->sync && draft->written_bytes, error);
}

static int remove_obstacle(struct nc_folder *folder, uint32_t index, struct nc_error *error)
{
	struct nc_walk *walk = &folder->walk;
	const struct nc_entry *entry = &walk->manifest->entries[index];
	char *path = nc_manifest_path(walk->manifest, entry);
	int ret = path ? nc_walk_into(walk, entry->parent, error)
		       : nc_walk_fail(walk, entry, "replace", error);

	if (ret >= 0)
		ret = nc_remove_tree(walk, ret, entry->name, path, nc_folder_rules(folder, index),
				     error);
	free(path);
	return ret;
}

/* Gives their names to the drafts and stages that have waited for all else. */
static int publish_held(struct nc_output *output, struct nc_error *error)
{
	struct nc_folder *folder = &output->folder;
	int err = 0;

	for (uint32_t i = 0; !err && i < folder->walk.manifest->count; i++) {
		if (output->drafts.all[i].state != NC_DRAFT_HELD)
			continue;
		if (folder->marks[i] & NC_MARK_OBSTRUCTED)
			err = remove_obstacle(folder, i, error);
		err = err ?: nc_draft_publish(&output->drafts, i, error);
	}
	return err ?: nc_stages_publish(folder, error);
}

/* Removing a name changes its directory's time, so the directories are finished last. */
static int finish_in_place(struct nc_output *output, struct nc_error *error)
{
	struct nc_folder *folder = &output->folder;
	int err = publish_held(output, error);

	if (err)
		return err;
	nc_claim_sweep(&output->drafts.claim);
	output->nothing_to_resume = true;
	err = folder->delete_others ? nc_extras_delete(folder, error) : 0;
	return err ?: nc_folder_finish(folder, error);
}

/* The new tree is whole and durable before anyone sees it. */
static int finish_atomically(struct nc_output *output, struct nc_error *error)
{
	struct nc_folder *folder = &output->folder;
	int err = nc_extras_carry_over(folder, error);

	if (!err && folder->delete_others)
		err = nc_extras_delete(folder, error);
	err = err ?: nc_folder_finish(folder, error) ?: publish_held(output, error);
	if (err)
		return err;
	nc_claim_sweep(&output->drafts.claim);
	output->nothing_to_resume = true;
	if (folder->sync && nc_folder_sync(folder, folder->walk.base_fd))
		return nc_fail_errno(error, "cannot sync the folder %s", folder->walk.base_path);
	return 0;
}

int nc_output_finish(struct nc_output *output, struct nc_error *error)
{
	struct nc_folder *folder = &output->folder;
	int err;

	if (output->phase != OUTPUT_LISTING && output->phase != OUTPUT_STREAM)
		return out_of_turn(output, "finish", error);
	err = commit_batch(output, error) ?: check_whole(output, error) ?: nc_small_trees_publish(folder, error);
	if (err)
		return err;

	output->phase = OUTPUT_ENDED;
	for (uint32_t i = 0; !err && i < folder->walk.manifest->count; i++)
		err = commit_rest(output, i, error);
	err = err ?: nc_extras_clear_stages(folder, error);
	if (err)
		return err;
	return folder->atomic ? finish_atomically(output, error) : finish_in_place(output, error);
}
