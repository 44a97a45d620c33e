#include "content/store.h"

#include <errno.h>

#include "names/directory.h"

#define PAUSE_NS (10 * NC_SEC)

struct nc_deletion {
	struct nc_job job;
	LIST_ENTRY(nc_deletion) link;
	const struct nc_disk *disk;
	struct nc_block_file file;
};

static void run_deletion(struct nc_job *job)
{
	const struct nc_deletion *deletion = container_of(job, struct nc_deletion, job);

	nc_block_file_delete(deletion->disk, &deletion->file);
}

static void end_deletion(struct nc_job *job)
{
	struct nc_deletion *deletion = container_of(job, struct nc_deletion, job);

	LIST_REMOVE(deletion, link);
	free(deletion);
}

/* The queue keeps its jobs in order, so an earlier read or write still finds its file. */
static void delete_file(struct nc_store *store, const struct nc_replica *replica)
{
	struct nc_block_file file = nc_replica_file(replica);
	struct nc_deletion *deletion = malloc(sizeof(*deletion));

	nc_directory_retract(store->host->directory, &replica->id);
	if (!deletion) {
		nc_block_file_delete(&store->disk, &file);
		return;
	}
	*deletion = (struct nc_deletion){ .disk = &store->disk, .file = file };
	LIST_INSERT_HEAD(&store->deletions, deletion, link);
	nc_submit_disk_job(&store->scheduler->block_jobs, &deletion->job, run_deletion,
			   end_deletion);
}

static void offer(struct nc_store *store, const struct nc_replica *replica)
{
	if (replica->present)
		nc_directory_offer(store->host->directory, &replica->id, replica->item.pins);
}

static void on_evicted(struct nc_replicas *replicas, struct nc_replica *replica)
{
	struct nc_store *store = container_of(replicas, struct nc_store, replicas);

	store->host->count.replicas_evicted++;
	if (!replica->present)
		return;
	store->on_eviction(store, replica);
	delete_file(store, replica);
}

void nc_store_fit(struct nc_store *store)
{
	store->replacements.count += nc_replicas_shrink(
		&store->replicas, store->replicas.evictor.capacity_bytes, SIZE_MAX);
}

struct nc_replica *nc_store_find(struct nc_store *store, const struct nc_block_id *id)
{
	struct nc_replica *replica = nc_replicas_find(&store->replicas, id);

	return replica && replica->present ? replica : NULL;
}

struct nc_replica *nc_store_take(struct nc_store *store, const struct nc_block_file *file,
				 const struct nc_rit_entry *rit)
{
	const struct nc_block_ref *ref = &file->ref;
	struct nc_replica *replica = nc_replicas_find(&store->replicas, &ref->id);

	if (replica && (replica->present || replica->bytes != ntohl(ref->bytes)))
		return NULL;
	if (replica) {
		nc_replicas_set_file(&store->replicas, replica, file);
	} else if (rit && nc_now_ns() >= store->paused_until_ns &&
		   nc_replicas_admit(&store->replicas, file->stored_bytes) &&
		   (replica = nc_replicas_add(&store->replicas, file))) {
		replica->rit = *rit;
		nc_store_fit(store);
		replica = nc_replicas_find(&store->replicas,
					   &ref->id); /* LFU may evict the newcomer */
	}
	if (replica)
		replica->present = true;
	return replica;
}

void nc_store_on_written(struct nc_store *store, const struct nc_block_id *id, int err)
{
	struct nc_replica *replica = nc_store_find(store, id);

	if (!err) {
		store->host->count.replicas_stored++;
		if (replica)
			offer(store, replica);
		return;
	}
	if (nc_now_ns() >= store->paused_until_ns)
		store->host->ops->log("%s: %s; caching nothing for %llu s", store->disk.path,
				      strerror(err), PAUSE_NS / NC_SEC);
	store->host->count.store_failures++;
	store->paused_until_ns = nc_now_ns() + PAUSE_NS;
	store->last_errno = err;
	nc_store_drop(store, id);
}

void nc_store_drop(struct nc_store *store, const struct nc_block_id *id)
{
	struct nc_replica *replica = nc_store_find(store, id);

	if (!replica)
		return;
	delete_file(store, replica);
	replica->present = false;
	if (!replica->item.pins)
		nc_replicas_remove(&store->replicas, replica);
}

int nc_store_pin(struct nc_store *store, const struct nc_block_ref *ref, bool forced)
{
	struct nc_replicas *replicas = &store->replicas;
	struct nc_replica *replica = nc_replicas_find(replicas, &ref->id);
	struct nc_block_file file = nc_plain_file(ref);

	/* A crash can leave a file that is cut short. */
	if (replica && !replica->item.pins && replica->bytes != ntohl(ref->bytes)) {
		nc_store_drop(store, &ref->id);
		replica = NULL;
	}
	if (!forced && (!replica || !replica->item.pins) &&
	    !nc_replicas_admit(replicas, replica ? replica->stored_bytes : file.stored_bytes))
		return -ENOSPC;
	replica = replica ?: nc_replicas_add(replicas, &file);
	if (!replica)
		return -ENOMEM;
	nc_replicas_pin(replicas, replica);
	if (replica->item.pins == 1)
		offer(store, replica);
	return 0;
}

void nc_store_unpin(struct nc_store *store, const struct nc_block_id *id)
{
	struct nc_replica *replica = nc_replicas_find(&store->replicas, id);

	if (nc_replicas_unpin(&store->replicas, replica) && !replica->item.pins)
		offer(store, replica);
}

int nc_store_open(struct nc_store *store, struct nc_error *error)
{
	const struct nc_content_settings *settings = &store->host->settings;
	struct nc_block_file *files = NULL;
	size_t count = 0;
	int err;

	nc_replicas_init(&store->replicas, settings->replacement, settings->store_bytes,
			 settings->migrates_off_peak_only ? settings->store_bytes / 10 : 0);
	store->replicas.evicted = on_evicted;
	if (!settings->store_bytes)
		return 0;
	err = nc_disk_open(&store->disk, settings->store_dir, error);
	err = err ?: nc_block_files_list(&store->disk, &files, &count, error);
	for (size_t i = 0; !err && i < count; i++) {
		struct nc_replica *replica = nc_replicas_find(&store->replicas, &files[i].ref.id);

		/* A crash can leave a block in two encodings. The older was being deleted. */
		if (replica) {
			struct nc_block_file older = nc_replica_file(replica);

			nc_block_file_delete(&store->disk, &older);
			nc_replicas_remove(&store->replicas, replica);
		}
		replica = nc_replicas_add(&store->replicas, &files[i]);
		if (!replica) {
			err = nc_fail(error, ENOMEM, "store_dir: no memory for %zu replicas",
				      count);
			break;
		}
		replica->present = true;
		offer(store, replica);
	}
	free(files);
	return err;
}

void nc_store_close(struct nc_store *store)
{
	for (struct nc_deletion *deletion = LIST_FIRST(&store->deletions), *next; deletion;
	     deletion = next) {
		next = LIST_NEXT(deletion, link);
		free(deletion);
	}
	nc_replicas_free(&store->replicas);
	nc_disk_close(&store->disk);
}
