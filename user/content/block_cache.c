#include "content/block_cache.h"

#include <search.h>

#define MOST_BLOCKS 4096
#define SPARE_NS    (5 * NC_SEC) /* an idle node gives its buffers back after this */

void nc_block_cache_init(struct nc_block_cache *cache)
{
	TAILQ_INIT(&cache->blocks);
	cache->buffers.most_bytes = cache->host->settings.block_memory;
	cache->last_tag = nc_random_id();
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

bool nc_block_entry_take_buffer(struct nc_block_entry *block, enum nc_buffer_use use)
{
	struct nc_block_buffers *buffers = &block->cache->buffers;

	if (nc_block_buffer_fits(&block->stored, ntohl(block->ref.bytes)))
		return true;
	nc_block_buffers_return(buffers, &block->stored);
	if (nc_block_buffers_have_room(buffers, use))
		block->stored = nc_block_buffers_take(buffers, use, ntohl(block->ref.bytes));
	return block->stored.data;
}

void nc_block_entry_expect(struct nc_block_entry *block, const struct nc_block_file *file)
{
	block->ref = file->ref;
	block->stored_bytes = file->stored_bytes;
	block->encoding = file->encoding;
	/* A block has many forms in zstd, but one in each other encoding. */
	block->tag = file->encoding == NC_ENCODING_ZSTD ? ++block->cache->last_tag : 0;
}

void nc_block_entry_expect_offer(struct nc_block_entry *block, const struct nc_open *opened)
{
	struct nc_form form = nc_form_read(opened);

	nc_block_entry_expect(block,
			      &(struct nc_block_file){ opened->ref, form.bytes, form.encoding });
}

/* Gives the entry a buffer, if it is waiting for one. */
static void feed(struct nc_block_entry *block)
{
	if (block->stored.data)
		return;
	if (block->state == NC_BLOCK_QUEUED)
		block->on_buffer(block);
	else if (block->filler && block->filler->ops->on_buffer && nc_block_entry_reserve(block))
		block->filler->ops->on_buffer(block->filler);
}

/* The room goes to the entries that have waited longest for a buffer. */
static void return_buffers(struct nc_block_entry *block)
{
	struct nc_block_buffers *buffers = &block->cache->buffers;
	enum nc_buffer_use use = block->stored.use;
	bool scarce = block->stored.data && !nc_block_buffers_have_room(buffers, use);

	nc_block_buffers_return(buffers, &block->plain);
	nc_block_buffers_return(buffers, &block->stored);
	for (struct nc_block_entry *other = TAILQ_FIRST(&block->cache->blocks);
	     scarce && other && nc_block_buffers_have_room(buffers, use);
	     other = TAILQ_NEXT(other, link))
		feed(other);
}

void nc_block_entry_settle(struct nc_block_entry *block)
{
	struct nc_block_cache *cache = block->cache;

	if (block->holds || block->working || block->filler || block->waiter_count ||
	    nc_block_readers_any(&block->readers))
		return;
	tdelete(block, &cache->index, nc_block_compare);
	TAILQ_REMOVE(&cache->blocks, block, link);
	cache->count--;
	return_buffers(block);
	nc_block_readers_clear(&block->readers);
	free(block);
}

void nc_waiter_add(struct nc_waiter *waiter, struct nc_block_entry *block)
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
static void wake_waiters(struct nc_block_entry *block, nc_verdict_fn *verdict,
			 enum nc_open_status status)
{
	typeof(block->waiters) woken = block->waiters;
	struct nc_waiter *waiter = LIST_FIRST(&woken);

	if (waiter)
		waiter->link.le_prev = &LIST_FIRST(&woken);
	LIST_INIT(&block->waiters);
	block->holds++;
	while ((waiter = LIST_FIRST(&woken))) {
		nc_waiter_cancel(waiter);
		status = verdict ? verdict(block, waiter->need) : status;
		if (status == NC_OPEN_COMING)
			nc_waiter_add(waiter, block);
		else
			waiter->wake(waiter, block, status);
	}
	block->holds--;
	nc_block_entry_settle(block);
}

void nc_block_entry_wake(struct nc_block_entry *block, nc_verdict_fn *verdict)
{
	wake_waiters(block, verdict, NC_OPEN_COMING);
}

void nc_block_entry_free_filler(struct nc_block_entry *block)
{
	if (block->filler)
		block->filler->ops->free(block->filler);
	block->filler = NULL;
}

void nc_block_entry_empty(struct nc_block_entry *block)
{
	nc_block_entry_free_filler(block);
	block->state = NC_BLOCK_EMPTY;
	block->keep = block->skip_page_cache = false;
	block->expansion_err = 0;
	nc_block_readers_clear(&block->readers);
	return_buffers(block);
}

void nc_block_entry_fail(struct nc_block_entry *block, enum nc_open_status status)
{
	nc_block_entry_empty(block);
	wake_waiters(block, NULL, status);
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
	nc_block_readers_expire(&block->readers, now_ns);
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
			nc_block_entry_empty(block);
		feed(block);
		nc_block_entry_settle(block);
	}
	if (cache->busy_ns + SPARE_NS < now_ns)
		nc_block_buffers_free_spares(&cache->buffers);
	return cache->count || cache->buffers.spare_count;
}

void nc_block_cache_close(struct nc_block_cache *cache)
{
	struct nc_block_entry *block;

	TAILQ_FOREACH(block, &cache->blocks, link) {
		expire(block, NC_NEVER);
		nc_block_entry_free_filler(block);
		free(block->stored.data);
		free(block->plain.data);
	}
	tdestroy(cache->index, free);
	nc_block_buffers_free_spares(&cache->buffers);
}
