#include "content/block_cache.h"

#include <errno.h>
#include <search.h>

#define MOST_BLOCKS    4096
#define MOST_READERS   1024 /* of one block; with more, it stays until all are silent */
#define BUFFER_BYTES   roundup(NC_MAX_REPLICA_BYTES, NC_DISK_ALIGNMENT)
#define DIRECT_BACKLOG 4
#define READER_NS      (3 * NC_SEC)
#define SPARE_NS       (5 * NC_SEC) /* an idle node gives its buffers back after this */

static void start_load(struct nc_block_entry *block);

void nc_block_cache_init(struct nc_block_cache *cache)
{
	TAILQ_INIT(&cache->blocks);
	cache->most_buffers = cache->host->settings.block_memory / NC_BLOCK_BYTES;
}

struct nc_block_entry *nc_block_cache_find(struct nc_block_cache *cache,
					   const struct nc_block_id *id)
{
	struct nc_block_entry **found = tfind(id, &cache->index, nc_block_compare);

	return found ? *found : NULL;
}

struct nc_block_entry *nc_block_cache_get(struct nc_block_cache *cache,
					  const struct nc_block_ref *ref)
{
	struct nc_block_entry *block = nc_block_cache_find(cache, &ref->id);

	if (block || cache->count == MOST_BLOCKS || !(block = calloc(1, sizeof(*block))))
		return block;
	block->ref = *ref;
	block->cache = cache;
	if (!tsearch(block, &cache->index, nc_block_compare)) {
		free(block);
		return NULL;
	}
	TAILQ_INSERT_TAIL(&cache->blocks, block, link);
	cache->count++;
	nc_scheduler_wake(cache->scheduler);
	return block;
}

static bool has_room(const struct nc_block_cache *cache, enum nc_buffer_use use)
{
	return cache->buffers[use] < cache->most_buffers * 3 / 4 &&
	       cache->buffers[NC_FOR_LOAD] + cache->buffers[NC_FOR_NETWORK] < cache->most_buffers;
}

static bool take_buffer(struct nc_block_entry *block, enum nc_buffer_use use)
{
	struct nc_block_cache *cache = block->cache;

	if (block->data || !has_room(cache, use))
		return block->data;
	block->data = cache->spare_count ? cache->spares[--cache->spare_count]
					 : aligned_alloc(NC_DISK_ALIGNMENT, BUFFER_BYTES);
	block->use = use;
	cache->buffers[use] += !!block->data;
	return block->data;
}

bool nc_block_entry_reserve(struct nc_block_entry *block)
{
	return take_buffer(block, NC_FOR_NETWORK);
}

unsigned int nc_block_cache_spare_buffers(const struct nc_block_cache *cache,
					  enum nc_buffer_use use)
{
	unsigned int half = cache->most_buffers / 2;

	return half - MIN(cache->buffers[use], half);
}

/* Returns whether the block was waiting for a buffer, and now has one. */
static bool feed(struct nc_block_entry *block)
{
	if (block->data)
		return false;
	if (block->state == NC_BLOCK_QUEUED)
		start_load(block);
	else if (block->filler && block->filler->ops->on_buffer && nc_block_entry_reserve(block))
		block->filler->ops->on_buffer(block->filler);
	return block->data;
}

/* The buffer goes to the entry that has waited longest for one. */
static void return_buffer(struct nc_block_entry *block)
{
	struct nc_block_cache *cache = block->cache;
	bool scarce = !has_room(cache, block->use);
	struct nc_block_entry *other;

	if (!block->data)
		return;
	if (cache->spare_count < ARRAY_SIZE(cache->spares))
		cache->spares[cache->spare_count++] = block->data;
	else
		free(block->data);
	block->data = NULL;
	cache->buffers[block->use]--;
	for (other = TAILQ_FIRST(&cache->blocks); scarce && other && !feed(other);)
		other = TAILQ_NEXT(other, link);
}

void nc_block_entry_settle(struct nc_block_entry *block)
{
	struct nc_block_cache *cache = block->cache;

	if (block->holds || block->working || block->filler || block->waiter_count ||
	    block->reader_count || block->awaits_reader)
		return;
	tdelete(block, &cache->index, nc_block_compare);
	TAILQ_REMOVE(&cache->blocks, block, link);
	cache->count--;
	return_buffer(block);
	free(block->readers);
	free(block);
}

void nc_block_entry_wait(struct nc_block_entry *block, struct nc_waiter *waiter)
{
	waiter->block = block;
	LIST_INSERT_HEAD(&block->waiters, waiter, link);
	block->waiter_count++;
}

void nc_waiter_cancel(struct nc_waiter *waiter)
{
	if (!waiter->block)
		return;
	LIST_REMOVE(waiter, link);
	waiter->block->waiter_count--;
	waiter->block = NULL;
}

/* A waiter that is added by one of these callbacks is not woken with them. */
static void wake_waiters(struct nc_block_entry *block, enum nc_open_status status)
{
	typeof(block->waiters) woken = block->waiters;
	struct nc_waiter *waiter = LIST_FIRST(&woken);

	if (waiter)
		waiter->link.le_prev = &LIST_FIRST(&woken);
	LIST_INIT(&block->waiters);
	block->holds++;
	while ((waiter = LIST_FIRST(&woken))) {
		nc_waiter_cancel(waiter);
		waiter->wake(waiter, block, status);
	}
	block->holds--;
	nc_block_entry_settle(block);
}

static void free_filler(struct nc_block_entry *block)
{
	if (block->filler)
		block->filler->ops->free(block->filler);
	block->filler = NULL;
}

static void forget_readers(struct nc_block_entry *block)
{
	block->reader_count = 0;
	block->awaits_reader = false;
}

static void empty(struct nc_block_entry *block)
{
	free_filler(block);
	block->state = NC_BLOCK_EMPTY;
	block->keep = block->skip_page_cache = false;
	forget_readers(block);
	return_buffer(block);
}

void nc_block_entry_fail(struct nc_block_entry *block, enum nc_open_status status)
{
	empty(block);
	wake_waiters(block, status);
}

static struct nc_block_entry *block_of(struct nc_job *job)
{
	return container_of(job, struct nc_block_entry, job);
}

static void submit(struct nc_block_entry *block, struct nc_job_queue *queue, nc_job_fn *read,
		   nc_job_fn *work, nc_job_fn *done)
{
	block->working = true;
	block->err = 0;
	nc_pool_submit(queue, &block->job,
		       (struct nc_job_stages){ .read = read, .work = work, .done = done });
}

static void run_save(struct nc_job *job)
{
	struct nc_block_entry *block = block_of(job);

	block->err = nc_disk_write_block(&block->cache->store->disk, &block->ref.id, block->data,
					 ntohl(block->ref.bytes), block->writing);
}

static void end_save(struct nc_job *job)
{
	struct nc_block_entry *block = block_of(job);

	block->working = false;
	nc_store_on_written(block->cache->store, &block->ref.id, block->err);
	/* Meanwhile it may have been evicted, and then pinned. */
	if (!block->err)
		nc_block_entry_save(block);
	nc_block_entry_settle(block);
}

/* A direct write waits for the disk, so it is used only while the disk keeps up. */
static enum nc_disk_write unpinned_write(const struct nc_block_entry *block)
{
	return block->skip_page_cache && block->cache->buffers[NC_FOR_NETWORK] <= DIRECT_BACKLOG
		       ? NC_WRITE_DIRECT
		       : NC_WRITE_CACHED;
}

void nc_block_entry_save(struct nc_block_entry *block)
{
	struct nc_block_cache *cache = block->cache;
	struct nc_replica *replica;

	if (block->working)
		return;
	block->holds++;
	replica = nc_store_take(cache->store, &block->ref, block->keep ? &block->rit : NULL);
	block->holds--;
	block->keep = false;
	if (replica) {
		block->writing = replica->item.pins ? NC_WRITE_PINNED : unpinned_write(block);
		submit(block, &cache->scheduler->block_jobs, run_save, NULL, end_save);
	}
}

static void become_ready(struct nc_block_entry *block)
{
	free_filler(block);
	block->state = NC_BLOCK_READY;
	nc_block_entry_save(block);
	wake_waiters(block, NC_OPEN_HERE);
}

static void run_check(struct nc_job *job)
{
	struct nc_block_entry *block = block_of(job);

	if (!block->err && !nc_block_is_segment(&block->ref.id) &&
	    !nc_block_verify(&block->ref.id, block->data, ntohl(block->ref.bytes)))
		block->err = EBADMSG;
}

static void end_check(struct nc_job *job)
{
	struct nc_block_entry *block = block_of(job);
	struct nc_filler *filler = block->filler;

	block->working = false;
	block->cache->host->count.blocks_corrupt +=
		block->err == EBADMSG && block->use == NC_FOR_NETWORK;
	if (!block->err) {
		if (filler->ops->on_verified)
			filler->ops->on_verified(filler, block);
		become_ready(block);
	} else if (filler->ops->on_bad) {
		filler->ops->on_bad(filler, block);
	} else {
		nc_block_entry_fail(block, NC_OPEN_AGAIN);
	}
}

void nc_block_entry_check(struct nc_block_entry *block)
{
	block->state = NC_BLOCK_CHECKING;
	submit(block, &block->cache->scheduler->hash_jobs, NULL, run_check, end_check);
}

static void run_make(struct nc_job *job)
{
	struct nc_block_entry *block = block_of(job);

	block->err = block->filler->ops->make(block->filler, block->data);
}

static void run_load(struct nc_job *job)
{
	struct nc_block_entry *block = block_of(job);

	block->err = nc_disk_read_block(&block->cache->store->disk, &block->ref.id, block->data,
					ntohl(block->ref.bytes));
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

	block->working = false;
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
	if (!take_buffer(block, NC_FOR_LOAD))
		return;
	block->state = NC_BLOCK_LOADING;
	if (block->filler)
		submit(block, block->make_jobs, run_make, run_check, end_check);
	else
		submit(block, &cache->scheduler->block_jobs, run_load,
		       block->suspect ? run_check : NULL, end_load);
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

	if (!replica)
		return false;
	block->ref.bytes = htonl(replica->bytes);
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
	/* Its readers will be told to open it again. A block being saved has just been verified. */
	if (block->state == NC_BLOCK_READY && !block->working)
		empty(block);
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

static __be64 *find_reader(const struct nc_block_entry *block, __be64 reader)
{
	for (size_t i = 0; i < block->reader_count; i++) {
		if (block->readers[i] == reader)
			return &block->readers[i];
	}
	return NULL;
}

bool nc_block_entry_has_reader(const struct nc_block_entry *block, __be64 reader)
{
	return find_reader(block, reader);
}

void nc_block_entry_add_reader(struct nc_block_entry *block, __be64 reader)
{
	unsigned int room = 2 * block->reader_room + 4;
	__be64 *grown;

	block->read_ns = nc_now_ns();
	if (find_reader(block, reader))
		return;
	if (block->reader_count == block->reader_room && room <= MOST_READERS &&
	    (grown = reallocarray(block->readers, room, sizeof(*grown)))) {
		block->readers = grown;
		block->reader_room = room;
	}
	block->awaits_reader = block->reader_count == block->reader_room;
	if (!block->awaits_reader)
		block->readers[block->reader_count++] = reader;
}

void nc_block_entry_await_reader(struct nc_block_entry *block)
{
	block->read_ns = nc_now_ns();
	block->awaits_reader = true;
}

void nc_block_entry_end_reader(struct nc_block_entry *block, __be64 reader)
{
	__be64 *place = find_reader(block, reader);

	if (!place)
		return;
	*place = block->readers[--block->reader_count];
	nc_block_entry_settle(block);
}

static void expire(struct nc_block_entry *block, uint64_t now_ns)
{
	for (struct nc_waiter *waiter = LIST_FIRST(&block->waiters), *next; waiter; waiter = next) {
		next = LIST_NEXT(waiter, link);
		if (waiter->expires_ns && waiter->expires_ns <= now_ns) {
			nc_waiter_cancel(waiter);
			waiter->wake(waiter, block, NC_OPEN_COMING);
		}
	}
	if (now_ns - MIN(block->read_ns, now_ns) >= READER_NS)
		forget_readers(block);
}

static void free_spares(struct nc_block_cache *cache)
{
	while (cache->spare_count)
		free(cache->spares[--cache->spare_count]);
}

bool nc_block_cache_tend(struct nc_block_cache *cache, uint64_t now_ns)
{

	for (struct nc_block_entry *block = TAILQ_FIRST(&cache->blocks), *next; block;
	     block = next) {
		bool awaited = block->waiter_count;

		next = TAILQ_NEXT(block, link);
		cache->busy_ns = now_ns;
		expire(block, now_ns);
		if (awaited && !block->waiter_count && !block->keep &&
		    block->state == NC_BLOCK_ASKING && block->filler->for_waiters)
			empty(block);
		feed(block);
		nc_block_entry_settle(block);
	}
	if (cache->busy_ns + SPARE_NS < now_ns)
		free_spares(cache);
	return cache->count || cache->spare_count;
}

void nc_block_cache_close(struct nc_block_cache *cache)
{
	struct nc_block_entry *block;

	TAILQ_FOREACH(block, &cache->blocks, link) {
		expire(block, NC_NEVER);
		free_filler(block);
		free(block->data);
		free(block->readers);
	}
	tdestroy(cache->index, free);
	free_spares(cache);
}
