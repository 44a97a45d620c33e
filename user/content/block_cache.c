#include <errno.h>
#include <search.h>

#include "content/content.h"
#include "content/fetch.h"
#include "content/on_path.h"
#include "node/log.h"

#define MOST_BLOCKS    4096
#define MOST_READERS   1024 /* of one block; with more, it stays until all are silent */
#define BUFFER_BYTES   roundup(NC_MAX_REPLICA_BYTES, NC_DISK_ALIGNMENT)
#define DIRECT_BACKLOG 4
#define READER_NS      (3 * NC_SEC)
#define SPARE_NS       (5 * NC_SEC) /* an idle node gives its buffers back after this */

static void start_load(struct nc_staged *block);

void nc_stage_init(struct nc_content *content)
{
	TAILQ_INIT(&content->stage.blocks);
	content->stage.most_buffers = content->node->config.block_memory / NC_BLOCK_BYTES;
}

struct nc_staged *nc_stage_find(struct nc_content *content, const struct nc_block_id *id)
{
	struct nc_staged **found = tfind(id, &content->stage.index, nc_block_compare);

	return found ? *found : NULL;
}

struct nc_staged *nc_stage_get(struct nc_content *content, const struct nc_block_ref *ref)
{
	struct nc_staged *block = nc_stage_find(content, &ref->id);
	struct nc_stage *stage = &content->stage;

	if (block || stage->count == MOST_BLOCKS || !(block = calloc(1, sizeof(*block))))
		return block;
	block->ref = *ref;
	block->content = content;
	if (!tsearch(block, &stage->index, nc_block_compare)) {
		free(block);
		return NULL;
	}
	TAILQ_INSERT_TAIL(&stage->blocks, block, link);
	stage->count++;
	nc_content_wake(content);
	return block;
}

static bool has_room(const struct nc_stage *stage, enum nc_buffer_use use)
{
	return stage->buffers[use] < stage->most_buffers * 3 / 4 &&
	       stage->buffers[NC_FOR_LOAD] + stage->buffers[NC_FOR_NETWORK] < stage->most_buffers;
}

static bool take_buffer(struct nc_staged *block, enum nc_buffer_use use)
{
	struct nc_stage *stage = &block->content->stage;

	if (block->data || !has_room(stage, use))
		return block->data;
	block->data = stage->spare_count ? stage->spares[--stage->spare_count]
					 : aligned_alloc(NC_DISK_ALIGNMENT, BUFFER_BYTES);
	block->use = use;
	stage->buffers[use] += !!block->data;
	return block->data;
}

bool nc_stage_reserve(struct nc_staged *block)
{
	return take_buffer(block, NC_FOR_NETWORK);
}

unsigned int nc_stage_leisure(const struct nc_content *content, enum nc_buffer_use use)
{
	unsigned int half = content->stage.most_buffers / 2;

	return half - MIN(content->stage.buffers[use], half);
}

/* Returns whether the block was waiting for a buffer, and now has one. */
static bool feed(struct nc_staged *block)
{
	if (block->data)
		return false;
	if (block->state == NC_STAGED_STARVED)
		start_load(block);
	else if (block->fetch && nc_stage_reserve(block))
		nc_fetch_on_buffer(block->fetch);
	return block->data;
}

/* The block that has waited longest gets it. */
static void return_buffer(struct nc_staged *block)
{
	struct nc_stage *stage = &block->content->stage;
	bool scarce = !has_room(stage, block->use);
	struct nc_staged *other;

	if (!block->data)
		return;
	if (stage->spare_count < ARRAY_SIZE(stage->spares))
		stage->spares[stage->spare_count++] = block->data;
	else
		free(block->data);
	block->data = NULL;
	stage->buffers[block->use]--;
	for (other = TAILQ_FIRST(&stage->blocks); scarce && other && !feed(other);)
		other = TAILQ_NEXT(other, link);
}

void nc_stage_settle(struct nc_staged *block)
{
	struct nc_stage *stage = &block->content->stage;

	if (block->holds || block->working || block->fetch || block->relay || block->waiter_count ||
	    block->reader_count || block->awaits_reader)
		return;
	tdelete(block, &stage->index, nc_block_compare);
	TAILQ_REMOVE(&stage->blocks, block, link);
	stage->count--;
	return_buffer(block);
	free(block->readers);
	free(block);
}

void nc_stage_wait(struct nc_staged *block, struct nc_waiter *waiter)
{
	waiter->block = block;
	LIST_INSERT_HEAD(&block->waiters, waiter, link);
	block->waiter_count++;
}

void nc_stage_cancel(struct nc_waiter *waiter)
{
	if (!waiter->block)
		return;
	LIST_REMOVE(waiter, link);
	waiter->block->waiter_count--;
	waiter->block = NULL;
}

/* Those that begin to wait meanwhile are left for the next time. */
static void wake_waiters(struct nc_staged *block, enum nc_open_status status)
{
	typeof(block->waiters) woken = block->waiters;
	struct nc_waiter *waiter = LIST_FIRST(&woken);

	if (waiter)
		waiter->link.le_prev = &LIST_FIRST(&woken);
	LIST_INIT(&block->waiters);
	block->holds++;
	while ((waiter = LIST_FIRST(&woken))) {
		nc_stage_cancel(waiter);
		waiter->wake(waiter, block, status);
	}
	block->holds--;
	nc_stage_settle(block);
}

static void dismiss_fillers(struct nc_staged *block)
{
	nc_fetch_free(block->fetch);
	nc_relay_free(block->relay);
	block->fetch = NULL;
	block->relay = NULL;
	block->pull = NULL;
}

static void forget_readers(struct nc_staged *block)
{
	block->reader_count = 0;
	block->awaits_reader = false;
}

static void empty(struct nc_staged *block)
{
	dismiss_fillers(block);
	block->state = NC_STAGED_EMPTY;
	block->keep = false;
	forget_readers(block);
	return_buffer(block);
}

void nc_stage_fail(struct nc_staged *block, enum nc_open_status status)
{
	empty(block);
	wake_waiters(block, status);
}

static struct nc_staged *block_of(struct nc_job *job)
{
	return container_of(job, struct nc_staged, job);
}

static void submit(struct nc_staged *block, struct nc_job_queue *jobs,
		   void (*run)(struct nc_job *job), void (*done)(struct nc_job *job))
{
	block->working = true;
	nc_pool_submit_serial(jobs, &block->job, run, done);
}

static void run_save(struct nc_job *job)
{
	struct nc_staged *block = block_of(job);

	block->err = nc_disk_write_block(&block->content->store.disk, &block->ref.id, block->data,
					 ntohl(block->ref.bytes), block->writing);
}

static void end_save(struct nc_job *job)
{
	struct nc_staged *block = block_of(job);

	block->working = false;
	nc_store_on_written(block->content, &block->ref.id, block->err);
	/* Meanwhile it may have been evicted, and then pinned. */
	if (!block->err)
		nc_stage_save(block);
	nc_stage_settle(block);
}

/* Most segments are never read, so they skip the page cache for as long as the disk keeps up. */
static enum nc_disk_write unpinned_write(const struct nc_staged *block)
{
	return nc_block_is_segment(&block->ref.id) &&
			       block->content->stage.buffers[NC_FOR_NETWORK] <= DIRECT_BACKLOG
		       ? NC_WRITE_DIRECT
		       : NC_WRITE_CACHED;
}

void nc_stage_save(struct nc_staged *block)
{
	struct nc_content *content = block->content;
	struct nc_replica *replica;

	if (block->working)
		return;
	block->holds++;
	replica = nc_store_take(content, &block->ref, block->keep ? &block->rit : NULL);
	block->holds--;
	block->keep = false;
	if (replica) {
		block->writing = replica->item.pins ? NC_WRITE_PINNED : unpinned_write(block);
		submit(block, &content->disk_jobs, run_save, end_save);
	}
}

static void become_ready(struct nc_staged *block)
{
	dismiss_fillers(block);
	block->state = NC_STAGED_READY;
	nc_stage_save(block);
	wake_waiters(block, NC_OPEN_HERE);
}

static void run_check(struct nc_job *job)
{
	struct nc_staged *block = block_of(job);

	block->err =
		nc_block_verify(&block->ref.id, block->data, ntohl(block->ref.bytes)) ? 0 : EBADMSG;
}

static void end_check(struct nc_job *job)
{
	struct nc_staged *block = block_of(job);

	block->working = false;
	NC_COUNT(block->content, blocks_corrupt) += !!block->err;
	if (!block->err)
		become_ready(block);
	else if (block->fetch)
		nc_fetch_on_corrupt(block->fetch);
	else
		nc_stage_fail(block, NC_OPEN_AGAIN);
}

void nc_stage_check(struct nc_staged *block)
{
	block->state = NC_STAGED_CHECKING;
	if (nc_block_is_segment(&block->ref.id))
		become_ready(block);
	else
		submit(block, &block->content->hash_jobs, run_check, end_check);
}

static void run_load(struct nc_job *job)
{
	struct nc_staged *block = block_of(job);

	block->err = nc_disk_read_block(&block->content->store.disk, &block->ref.id, block->data,
					ntohl(block->ref.bytes));
	if (!block->err && block->suspect)
		run_check(job);
}

static void end_load(struct nc_job *job)
{
	struct nc_staged *block = block_of(job);
	struct nc_content *content = block->content;
	struct nc_replica *replica = nc_store_find(content, &block->ref.id);
	bool pinned = replica && replica->item.pins;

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
		nc_log("dropping block %s: %s", nc_block_format(&block->ref.id).text,
		       block->err == EBADMSG ? "it is corrupt" : strerror(block->err));
		NC_COUNT(content, replicas_corrupt)++;
		nc_store_drop(content, &block->ref.id);
	}
	block->suspect = false;
	block->holds++;
	nc_stage_fail(block, NC_OPEN_AGAIN);
	block->holds--;
	/* Published content is mended from a cached replica, if there is one. */
	if (pinned && block->state == NC_STAGED_EMPTY && !nc_store_find(content, &block->ref.id))
		nc_fetch_seek(block, &(struct nc_address){}, 0);
	nc_stage_settle(block);
}

static void start_load(struct nc_staged *block)
{
	struct nc_content *content = block->content;

	block->state = NC_STAGED_STARVED;
	if (!take_buffer(block, NC_FOR_LOAD))
		return;
	block->state = NC_STAGED_LOADING;
	submit(block, &content->disk_jobs, run_load, end_load);
}

bool nc_stage_load(struct nc_staged *block)
{
	const struct nc_replica *replica = nc_store_find(block->content, &block->ref.id);

	if (!replica)
		return false;
	block->ref.bytes = htonl(replica->bytes);
	block->source = replica->item.pins ? NC_FROM_ORIGIN : NC_FROM_REPLICA;
	block->suspect = !replica->verified;
	start_load(block);
	return true;
}

void nc_stage_doubt(struct nc_staged *block)
{
	struct nc_replica *replica = nc_store_find(block->content, &block->ref.id);

	if (replica && nc_block_is_segment(&block->ref.id))
		nc_store_drop(block->content, &block->ref.id);
	else if (replica)
		replica->verified = false;
	/* Other readers are told to open it again. One being saved has just been verified. */
	if (block->state == NC_STAGED_READY && !block->working)
		empty(block);
}

static __be64 *find_reader(const struct nc_staged *block, __be64 reader)
{
	for (size_t i = 0; i < block->reader_count; i++) {
		if (block->readers[i] == reader)
			return &block->readers[i];
	}
	return NULL;
}

bool nc_stage_has_reader(const struct nc_staged *block, __be64 reader)
{
	return find_reader(block, reader);
}

void nc_stage_add_reader(struct nc_staged *block, __be64 reader)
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

void nc_stage_await_reader(struct nc_staged *block)
{
	block->read_ns = nc_now_ns();
	block->awaits_reader = true;
}

void nc_stage_end_reader(struct nc_staged *block, __be64 reader)
{
	__be64 *place = find_reader(block, reader);

	if (!place)
		return;
	*place = block->readers[--block->reader_count];
	nc_stage_settle(block);
}

static void expire(struct nc_staged *block, uint64_t now_ns)
{
	for (struct nc_waiter *waiter = LIST_FIRST(&block->waiters), *next; waiter; waiter = next) {
		next = LIST_NEXT(waiter, link);
		if (waiter->expires_ns && waiter->expires_ns <= now_ns) {
			nc_stage_cancel(waiter);
			waiter->wake(waiter, block, NC_OPEN_COMING);
		}
	}
	if (now_ns - MIN(block->read_ns, now_ns) >= READER_NS)
		forget_readers(block);
}

static void free_spares(struct nc_stage *stage)
{
	while (stage->spare_count)
		free(stage->spares[--stage->spare_count]);
}

bool nc_stage_tend(struct nc_content *content, uint64_t now_ns)
{
	struct nc_stage *stage = &content->stage;

	for (struct nc_staged *block = TAILQ_FIRST(&stage->blocks), *next; block; block = next) {
		bool awaited = block->waiter_count;

		next = TAILQ_NEXT(block, link);
		stage->busy_ns = now_ns;
		expire(block, now_ns);
		if (awaited && !block->waiter_count && !block->keep &&
		    block->state == NC_STAGED_ASKING && block->fetch)
			empty(block);
		feed(block);
		nc_stage_settle(block);
	}
	if (stage->busy_ns + SPARE_NS < now_ns)
		free_spares(stage);
	return stage->count || stage->spare_count;
}

void nc_stage_close(struct nc_content *content)
{
	struct nc_stage *stage = &content->stage;
	struct nc_staged *block;

	TAILQ_FOREACH(block, &stage->blocks, link) {
		expire(block, NC_NEVER);
		dismiss_fillers(block);
		free(block->data);
		free(block->readers);
	}
	tdestroy(stage->index, free);
	free_spares(stage);
}
