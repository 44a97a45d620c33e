#include "content/block_jobs.h"

#include <errno.h>

#define DIRECT_BACKLOG (8UL * NC_BLOCK_BYTES)

/* How long a block waits for another to be hashed with, if somebody is waiting for it; if not. */
#define AWAITED_COMPANY_NS   (10 * NC_MS)
#define UNAWAITED_COMPANY_NS (50 * NC_MS)

static nc_verdict_fn verdict_for;

static struct nc_block_entry *block_of(struct nc_job *job)
{
	return container_of(job, struct nc_block_entry, job);
}

static void submit(struct nc_block_entry *block, struct nc_job_queue *queue, nc_job_fn *read,
		   nc_job_fn *work, nc_job_fn *done)
{
	block->working++;
	block->err = 0;
	nc_pool_submit(queue, &block->job,
		       (struct nc_job_stages){ .read = read, .work = work, .done = done });
}

static struct nc_record record_of(const struct nc_block_entry *block)
{
	return (struct nc_record){ block->stored.data, block->stored_bytes, block->encoding };
}

static void run_expansion(struct nc_job *job)
{
	struct nc_block_entry *block = container_of(job, struct nc_block_entry, expansion);
	struct nc_record record = record_of(block);

	block->expansion_err = -nc_record_decode(NULL, &record, &block->ref, block->plain.data,
						 &(struct nc_error){});
}

static void end_expansion(struct nc_job *job)
{
	struct nc_block_entry *block = container_of(job, struct nc_block_entry, expansion);

	block->working--;
	block->expanding = false;
	block->holds++;
	if (block->expansion_err)
		nc_block_buffers_return(&block->cache->buffers, &block->plain);
	nc_block_entry_wake(block, verdict_for);
	/* The file has gone bad since it was last verified. */
	if (block->expansion_err)
		nc_block_cache_recheck(block->cache, &block->ref);
	block->holds--;
	nc_block_entry_settle(block);
}

/*
 * The second buffer is taken even if there is no room, since the entries that hold the others may
 * all be waiting for one too. It counts, so new entries wait the longer.
 */
static enum nc_open_status expand(struct nc_block_entry *block)
{
	if (block->expanding)
		return NC_OPEN_COMING;
	if (!block->expansion_err)
		block->plain = nc_block_buffers_take(&block->cache->buffers, block->stored.use,
						     ntohl(block->ref.bytes));
	if (!block->plain.data)
		return NC_OPEN_AGAIN;
	block->working++;
	block->expanding = true;
	nc_pool_submit(&block->cache->scheduler->hash_jobs, &block->expansion,
		       (struct nc_job_stages){ .work = run_expansion, .done = end_expansion });
	return NC_OPEN_COMING;
}

/* Starts what a waiter's need still calls for. */
static enum nc_open_status verdict_for(struct nc_block_entry *block, enum nc_block_need need)
{
	/* An earlier waiter's callback may have emptied the entry. */
	if (block->state != NC_BLOCK_READY)
		return NC_OPEN_AGAIN;
	if (need == NC_NEED_SAVED && block->saving)
		return NC_OPEN_COMING;
	if (need == NC_NEED_SAVED)
		return nc_store_find(block->cache->store, &block->ref.id) ? NC_OPEN_HERE
									  : NC_OPEN_NOT_KEPT;
	if (need == NC_NEED_RECORD || nc_block_entry_plain(block))
		return NC_OPEN_HERE;
	return block->encoding == NC_ENCODING_ZSTD ? expand(block) : NC_OPEN_ABSENT;
}

static void run_save(struct nc_job *job)
{
	struct nc_block_entry *block = block_of(job);
	struct nc_block_file file = nc_block_entry_file(block);

	block->err = nc_block_file_write(&block->cache->store->disk, &file, block->stored.data,
					 block->writing);
}

static void end_save(struct nc_job *job)
{
	struct nc_block_entry *block = block_of(job);

	block->working--;
	block->saving = false;
	nc_store_on_written(block->cache->store, &block->ref.id, block->err);
	if (block->state != NC_BLOCK_READY) {
		nc_block_entry_fail(block, NC_OPEN_AGAIN);
		return;
	}
	/* Meanwhile it may have been evicted, and then pinned. */
	if (!block->err)
		nc_block_entry_save(block);
	nc_block_entry_wake(block, verdict_for);
}

/* A direct write waits for the disk, so it is used only while the disk keeps up. */
static enum nc_disk_write unpinned_write(const struct nc_block_entry *block)
{
	return block->skip_page_cache &&
			       block->cache->buffers.taken_bytes[NC_FOR_NETWORK] <= DIRECT_BACKLOG
		       ? NC_WRITE_DIRECT
		       : NC_WRITE_CACHED;
}

void nc_block_entry_save(struct nc_block_entry *block)
{
	struct nc_block_cache *cache = block->cache;
	struct nc_block_file file = nc_block_entry_file(block);
	struct nc_replica *replica;

	if (block->saving)
		return;
	block->holds++;
	replica = nc_store_take(cache->store, &file, block->keep ? &block->rit : NULL);
	block->holds--;
	block->keep = false;
	if (replica) {
		replica->verified = block->state == NC_BLOCK_READY;
		block->saving = true;
		block->writing = replica->item.pins ? NC_WRITE_PINNED : unpinned_write(block);
		submit(block, &cache->scheduler->block_jobs, run_save, NULL, end_save);
	}
}

static void become_ready(struct nc_block_entry *block)
{
	const struct nc_waiter *waiter;

	LIST_FOREACH(waiter, &block->waiters, link)
		block->keep |= waiter->need == NC_NEED_SAVED;
	nc_block_entry_free_filler(block);
	block->state = NC_BLOCK_READY;
	nc_block_entry_save(block);
	nc_block_entry_wake(block, verdict_for);
}

void nc_block_entry_wait(struct nc_block_entry *block, struct nc_waiter *waiter)
{
	nc_waiter_add(waiter, block);
	if (block->state == NC_BLOCK_CHECKING)
		nc_hasher_flush(&block->cache->scheduler->hasher);
	if (block->state != NC_BLOCK_READY)
		return;
	if (waiter->need == NC_NEED_SAVED) {
		block->keep = true;
		nc_block_entry_save(block);
	}
	nc_block_entry_wake(block, verdict_for);
}

static void verify(struct nc_block_entry *block)
{
	struct nc_record record = record_of(block);

	if (!block->err && !nc_block_is_segment(&block->ref.id) &&
	    !nc_record_verify(&record, &block->ref))
		block->err = EBADMSG;
}

static void tell_filler(struct nc_block_entry *block)
{
	struct nc_filler *filler = block->filler;

	block->cache->host->count.blocks_corrupt +=
		block->err == EBADMSG && block->stored.use == NC_FOR_NETWORK;
	if (!block->err) {
		if (filler->ops->on_filled)
			filler->ops->on_filled(filler, block);
		become_ready(block);
	} else if (filler->ops->on_bad) {
		filler->ops->on_bad(filler, block);
	} else {
		nc_block_entry_fail(block, NC_OPEN_AGAIN);
	}
}

static void run_check(struct nc_job *job)
{
	struct nc_block_entry *block = container_of(job, struct nc_block_entry, check.job);

	if (!block->check.verified)
		verify(block);
}

static void end_check(struct nc_job *job)
{
	struct nc_block_entry *block = container_of(job, struct nc_block_entry, check.job);

	block->working--;
	tell_filler(block);
}

void nc_block_entry_check(struct nc_block_entry *block)
{
	struct nc_scheduler *scheduler = block->cache->scheduler;
	uint64_t patience_ns = UNAWAITED_COMPANY_NS;

	if (block->waiter_count)
		patience_ns = nc_puller_is_pulling(&scheduler->puller) ? AWAITED_COMPANY_NS : 0;
	block->state = NC_BLOCK_CHECKING;
	block->working++;
	block->err = 0;
	block->check = (struct nc_block_check){
		.record = record_of(block),
		.ref = block->ref,
		.queue = &scheduler->hash_jobs,
		.stages = { .work = run_check, .done = end_check },
	};
	nc_scheduler_check(scheduler, &block->check, patience_ns);
}

static void run_make(struct nc_job *job)
{
	struct nc_block_entry *block = block_of(job);

	block->err = block->filler->ops->make(block->filler, block->stored.data);
}

/* A missing pinned block is not filled with what may be wrong. */
static bool may_stay_unverified(struct nc_block_entry *block)
{
	return block->filler->only_to_keep && !block->waiter_count &&
	       !nc_replicas_find(&block->cache->store->replicas, &block->ref.id);
}

/* The entry never becomes ready, so whoever comes meanwhile is told to open the block again. */
static void save_unverified(struct nc_block_entry *block)
{
	block->filler->ops->on_filled(block->filler, block);
	nc_block_entry_save(block);
	if (!block->saving)
		nc_block_entry_fail(block, NC_OPEN_AGAIN);
}

static void end_make(struct nc_job *job)
{
	struct nc_block_entry *block = block_of(job);

	block->working--;
	if (block->err)
		tell_filler(block);
	else if (may_stay_unverified(block))
		save_unverified(block);
	else
		nc_block_entry_check(block);
}

static void verify_loaded(struct nc_job *job)
{
	verify(block_of(job));
}

static void run_load(struct nc_job *job)
{
	struct nc_block_entry *block = block_of(job);
	struct nc_block_file file = nc_block_entry_file(block);

	block->err = nc_block_file_read(&block->cache->store->disk, &file, block->stored.data);
}

/* Published content is mended from a cached replica, if there is one. */
static void mend_if_missing(struct nc_block_entry *block)
{
	const struct nc_replica *replica =
		nc_replicas_find(&block->cache->store->replicas, &block->ref.id);

	if (replica && replica->item.pins && !replica->present && block->state == NC_BLOCK_EMPTY)
		block->cache->mend(block);
}

static void end_load(struct nc_job *job)
{
	struct nc_block_entry *block = block_of(job);
	struct nc_block_cache *cache = block->cache;
	struct nc_replica *replica = nc_store_find(cache->store, &block->ref.id);

	block->working--;
	if (!block->err) {
		if (replica)
			replica->verified |= block->suspect;
		block->suspect = false;
		become_ready(block);
		return;
	}
	/* Want of descriptors or memory says nothing about the file. */
	if (replica && block->err != EMFILE && block->err != ENFILE && block->err != ENOMEM) {
		cache->host->ops->log("dropping block %s: %s", nc_block_format(&block->ref.id).text,
				      block->err == EBADMSG ? "it is corrupt"
							    : strerror(block->err));
		cache->host->count.replicas_corrupt++;
		nc_store_drop(cache->store, &block->ref.id);
	}
	block->suspect = false;
	block->holds++;
	nc_block_entry_fail(block, NC_OPEN_AGAIN);
	mend_if_missing(block);
	block->holds--;
	nc_block_entry_settle(block);
}

static void start_load(struct nc_block_entry *block)
{
	struct nc_block_cache *cache = block->cache;

	block->state = NC_BLOCK_QUEUED;
	block->on_buffer = start_load;
	if (!nc_block_entry_take_buffer(block, NC_FOR_LOAD))
		return;
	block->state = NC_BLOCK_LOADING;
	if (block->filler)
		submit(block, block->make_jobs, run_make, NULL, end_make);
	else
		submit(block, &cache->scheduler->block_jobs, run_load,
		       block->suspect ? verify_loaded : NULL, end_load);
}

void nc_block_entry_make(struct nc_block_entry *block, struct nc_filler *filler,
			 struct nc_job_queue *queue)
{
	block->filler = filler;
	block->make_jobs = queue;
	start_load(block);
}

bool nc_block_entry_load(struct nc_block_entry *block)
{
	const struct nc_replica *replica = nc_store_find(block->cache->store, &block->ref.id);
	struct nc_block_file file;

	if (!replica)
		return false;
	file = nc_replica_file(replica);
	nc_block_entry_expect(block, &file);
	block->source = replica->item.pins ? NC_FROM_ORIGIN : NC_FROM_REPLICA;
	block->suspect = !replica->verified;
	start_load(block);
	return true;
}

void nc_block_entry_doubt(struct nc_block_entry *block)
{
	struct nc_replica *replica = nc_store_find(block->cache->store, &block->ref.id);

	if (replica && nc_block_is_segment(&block->ref.id))
		nc_store_drop(block->cache->store, &block->ref.id);
	else if (replica)
		replica->verified = false;
	/* Its readers will be told to open it again. A ready one being saved has just been
	 * verified. */
	if (block->state == NC_BLOCK_READY && !block->working)
		nc_block_entry_empty(block);
}

void nc_block_cache_recheck(struct nc_block_cache *cache, const struct nc_block_ref *ref)
{
	struct nc_block_entry *block = nc_block_cache_get(cache, ref);

	if (!block)
		return;
	block->holds++;
	nc_block_entry_doubt(block);
	if (block->state == NC_BLOCK_EMPTY && !nc_block_entry_load(block))
		mend_if_missing(block);
	block->holds--;
	nc_block_entry_settle(block);
}
