#include "content/pushed_blocks.h"

#include <errno.h>
#include <search.h>

#include "content/pushed_segment.h"

#define BUSY_NS	     (5 * NC_MS)
#define IDLE_NS	     (50 * NC_MS)
#define PATIENCE_NS  (3 * NC_SEC) /* after a group's last packet, for a buffer to come free */
#define SLOTS_A_TURN 4096
#define MOST_SPAN    (1ULL << 23) /* the segments of the largest transfer in format 1 */

struct nc_followed_group {
	uint32_t number; /* first: the index compares it */
	uint32_t depth;
	LIST_ENTRY(nc_followed_group) link;
	uint64_t packets, active_ns;
	uint64_t stream, format_2; /* the latest transfers that have proved to be such */

	/* The transfer of the latest ODATA, and the range of its segments that are kept by place.
	 */
	uint64_t transfer;
	uint64_t first, end;
};

/* A segment that the pool is copying into a block's buffer. */
struct segment_copy {
	struct nc_filler filler;
	struct nc_pushed_blocks *pushed;
	struct nc_pushed_segment *segment;
	uint32_t start, end;	/* of the stored bytes, in the segment */
	struct nc_keyring ring; /* as it was at the start, since SIGHUP may change the node's */
};

static int compare_numbers(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(uint32_t));
}

static struct nc_followed_group *find_group(struct nc_pushed_blocks *pushed, uint32_t number)
{
	struct nc_followed_group **found = tfind(&number, &pushed->index, compare_numbers);

	return found ? *found : NULL;
}

static int run_copy(struct nc_filler *filler, uint8_t *data)
{
	struct segment_copy *copy = container_of(filler, struct segment_copy, filler);
	struct nc_pushed_blocks *pushed = copy->pushed;

	pushed->sealer.ring = copy->ring;
	return nc_pushed_segment_copy(copy->segment, pushed->host, &pushed->sealer, copy->start,
				      copy->end, data)
		       ? 0
		       : ESTALE;
}

static void free_copy(struct nc_filler *filler)
{
	struct segment_copy *copy = container_of(filler, struct segment_copy, filler);

	explicit_bzero(&copy->ring, sizeof(copy->ring));
	free(copy->segment);
	free(copy);
}

/* A segment that is kept by place is of no use if its transfer has ended during the copy. */
static void on_copied(struct nc_filler *filler, struct nc_block_entry *block)
{
	struct segment_copy *copy = container_of(filler, struct segment_copy, filler);
	const struct nc_chunk_key *key = &copy->segment->key;
	const struct nc_followed_group *group = find_group(copy->pushed, key->group);

	block->keep =
		!nc_block_is_segment(&block->ref.id) || (group && group->transfer == key->transfer);
	block->skip_page_cache = true;
	copy->pushed->host->count.segments_kept += block->keep;
}

static const struct nc_filler_ops copy_ops = {
	.make = run_copy,
	.on_filled = on_copied,
	.free = free_copy,
};

/* Takes *@segment if it returns true. Otherwise the block is busy, or there is no memory. */
static bool start_copy(struct nc_pushed_blocks *pushed, const struct nc_followed_group *group,
		       struct nc_pushed_segment **segment, const struct nc_block_file *file)
{
	uint32_t start = nc_block_is_segment(&file->ref.id) ? 0 : NC_LEAST_SEGMENT;
	struct nc_block_entry *block = nc_block_cache_get(pushed->cache, &file->ref);
	struct segment_copy *copy;

	if (!block || block->state != NC_BLOCK_EMPTY)
		return false;
	nc_block_entry_expect(block, file);
	copy = nc_block_entry_reserve(block) ? malloc(sizeof(*copy)) : NULL;
	if (!copy)
		return false;
	*copy = (struct segment_copy){
		.filler = { .ops = &copy_ops, .only_to_keep = true },
		.pushed = pushed,
		.segment = *segment,
		.start = start,
		.end = start + file->stored_bytes,
		.ring = pushed->host->control->sealer.ring,
	};
	*segment = NULL;
	block->source = NC_FROM_REPLICA;
	/* The sender's host is one step above the root, so even the root's replicas may migrate. */
	block->rit = (struct nc_rit_entry){ .distance = MIN(group->depth + 1, UINT8_MAX) };
	nc_block_entry_make(block, &copy->filler, &pushed->cache->scheduler->copy_jobs);
	return true;
}

/* Notes that the segment is to be deleted with its transfer, unless its number cannot be right. */
static bool name_by_place(struct nc_followed_group *group, uint64_t number, struct nc_block_id *id)
{
	uint64_t first = group->end ? MIN(group->first, number) : number;
	uint64_t end = MAX(group->end, number + 1);

	if (end - first > MOST_SPAN)
		return false;
	group->first = first;
	group->end = end;
	*id = nc_block_of_segment(group->transfer, number);
	return true;
}

static void drop_kept_by_place(struct nc_pushed_blocks *pushed, struct nc_followed_group *group)
{
	for (uint64_t number = group->first; number < group->end; number++) {
		struct nc_block_id id = nc_block_of_segment(group->transfer, number);

		nc_store_drop(pushed->cache->store, &id);
	}
	group->first = group->end = 0;
}

/* Sets @file to what the segment is to be kept as, or returns false if it is not to be. */
static bool choose_file(struct nc_followed_group *group, const struct nc_pushed_segment *segment,
			const struct nc_segment *start, struct nc_block_file *file)
{
	uint64_t number = segment->key.chunk >> NC_SEGMENT_SHIFT;
	uint8_t kind = nc_segment_head(start)->kind;
	struct nc_record record;

	if (kind == NC_SEGMENT_STREAM || kind == NC_SEGMENT_END) {
		group->stream = segment->key.transfer;
		return false;
	}
	*file = nc_plain_file(&(struct nc_block_ref){ .bytes = htonl(segment->bytes) });
	if (number < NC_FORMAT_2_BASE)
		return segment->bytes <= NC_MAX_REPLICA_BYTES &&
		       name_by_place(group, number, &file->ref.id);
	if ((kind != NC_SEGMENT_BLOCK && kind != NC_SEGMENT_LISTING) ||
	    !nc_segment_record(start, &record, &file->ref))
		return false;
	file->stored_bytes = record.bytes;
	file->encoding = record.encoding;
	/* Under a segment's ID, the body would not be verified. */
	return !nc_block_is_segment(&file->ref.id) && nc_block_file_is_possible(file);
}

/*
 * Returns whether the segment has been dealt with. Its first packet is decrypted here, on the loop,
 * so that from now on a request for the block finds it in the block cache and waits for the copy.
 */
static bool keep_segment(struct nc_pushed_blocks *pushed, struct nc_followed_group *group,
			 const struct nc_chunk_key *key)
{
	struct nc_content_host *host = pushed->host;
	struct nc_pushed_segment *segment = nc_pushed_segment_find(host, key);
	_Alignas(struct nc_segment_head) uint8_t first_bytes[NC_SEGMENT_START_BYTES];
	struct nc_segment start = { .data = first_bytes };
	struct nc_block_file file;
	bool settled;

	if (!segment)
		return false;
	start.bytes = segment->bytes;
	settled = !nc_pushed_segment_copy(segment, host, &host->control->sealer, 0,
					  MIN(start.bytes, sizeof(first_bytes)), first_bytes) ||
		  !choose_file(group, segment, &start, &file) ||
		  nc_store_find(pushed->cache->store, &file.ref.id) ||
		  start_copy(pushed, group, &segment, &file);
	free(segment);
	return settled;
}

/* In a transfer of format 2, low numbers are repairs for a receiver of format 1. */
static bool is_wanted(struct nc_followed_group *group, const struct nc_chunk_key *key)
{
	if (key->transfer == group->stream)
		return false;
	if (key->chunk >> NC_SEGMENT_SHIFT < NC_FORMAT_2_BASE)
		return key->transfer == group->transfer && key->transfer != group->format_2;
	if (key->transfer == group->transfer)
		group->format_2 = key->transfer;
	return true;
}

/* A disk that is slower than the transfer must not take the memory that fetches need. */
static bool can_copy(const struct nc_pushed_blocks *pushed, uint64_t now_ns)
{
	return nc_block_buffers_idle(&pushed->cache->buffers, NC_FOR_NETWORK) &&
	       now_ns >= pushed->cache->store->paused_until_ns;
}

/*
 * Looks for the first chunks of segments in up to @most slots, and returns whether it dealt with
 * any. It goes by slots and not by numbers, as an update skips segments and repairs come in any
 * order. A key that is read while XDP writes it finds nothing in the cache's index.
 */
static bool search_slots(struct nc_pushed_blocks *pushed, uint32_t most, uint64_t now_ns)
{
	uint32_t count;
	const volatile struct nc_cache_chunk *chunks =
		pushed->host->ops->chunks(pushed->host, &count);
	bool found = false;

	for (uint32_t left = MIN(most, count); left && can_copy(pushed, now_ns); left--) {
		uint32_t slot = pushed->next_slot;
		struct nc_chunk_key key = chunks[slot].key;
		struct nc_followed_group *group;

		pushed->next_slot = (slot + 1) % count;
		if (!key.transfer || key.chunk % (1ULL << NC_SEGMENT_SHIFT) ||
		    !memcmp(&key, &pushed->settled[slot], sizeof(key)))
			continue;
		group = find_group(pushed, key.group);
		if (group && group->active_ns + PATIENCE_NS >= now_ns && is_wanted(group, &key) &&
		    keep_segment(pushed, group, &key)) {
			pushed->settled[slot] = key;
			found = true;
		}
	}
	return found;
}

static void notice_packets(struct nc_pushed_blocks *pushed, struct nc_followed_group *group,
			   uint64_t now_ns)
{
	struct nc_content_host *host = pushed->host;
	struct nc_group_progress progress = host->ops->group_progress(host, group->number);
	uint32_t count;
	const volatile struct nc_cache_chunk *chunks = host->ops->chunks(host, &count);
	struct nc_chunk_key newest;

	if (progress.packets == group->packets)
		return;
	group->packets = progress.packets;
	group->active_ns = now_ns;
	if (progress.open_slot >= count)
		return;
	newest = chunks[progress.open_slot].key;
	if (newest.group != group->number || !newest.transfer)
		return;
	if (newest.transfer != group->transfer)
		drop_kept_by_place(pushed, group);
	group->transfer = newest.transfer;
	if (newest.chunk >> NC_SEGMENT_SHIFT >= NC_FORMAT_2_BASE)
		group->format_2 = newest.transfer;
}

/* Returns whether it is worth looking again soon. */
static bool look(struct nc_pushed_blocks *pushed, uint32_t most_slots)
{
	uint64_t now_ns = nc_now_ns(), active_ns = 0;
	struct nc_followed_group *group;

	LIST_FOREACH(group, &pushed->groups, link) {
		notice_packets(pushed, group, now_ns);
		if (!group->stream || group->stream != group->transfer)
			active_ns = MAX(active_ns, group->active_ns);
	}
	return active_ns && active_ns + PATIENCE_NS >= now_ns &&
	       (search_slots(pushed, most_slots, now_ns) || active_ns == now_ns);
}

void nc_pushed_blocks_catch_up(struct nc_pushed_blocks *pushed)
{
	look(pushed, UINT32_MAX);
}

static void on_timer(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_pushed_blocks *pushed = context;

	if (!LIST_EMPTY(&pushed->groups))
		nc_timer_set(pushed->timer, look(pushed, SLOTS_A_TURN) ? BUSY_NS : IDLE_NS);
}

/* Without memory, the group's blocks are not kept. */
static struct nc_followed_group *add_group(struct nc_pushed_blocks *pushed, uint32_t number)
{
	struct nc_followed_group *group;
	uint32_t count;

	pushed->host->ops->chunks(pushed->host, &count);
	if (count && !pushed->settled)
		pushed->settled = calloc(count, sizeof(*pushed->settled));
	group = pushed->settled ? calloc(1, sizeof(*group)) : NULL;
	if (!group)
		return NULL;
	group->number = number;
	if (!tsearch(group, &pushed->index, compare_numbers)) {
		free(group);
		return NULL;
	}
	LIST_INSERT_HEAD(&pushed->groups, group, link);
	if (!evtimer_pending(pushed->timer, NULL))
		nc_timer_set(pushed->timer, IDLE_NS);
	return group;
}

/* A short transfer can come and go between two turns of the timer, so there is a last search. */
static void remove_group(struct nc_pushed_blocks *pushed, struct nc_followed_group *group)
{
	uint64_t now_ns = nc_now_ns();

	notice_packets(pushed, group, now_ns);
	drop_kept_by_place(pushed, group);
	group->transfer = 0;
	if (group->active_ns + PATIENCE_NS >= now_ns)
		search_slots(pushed, UINT32_MAX, now_ns);
	tdelete(group, &pushed->index, compare_numbers);
	LIST_REMOVE(group, link);
	free(group);
}

void nc_pushed_blocks_follow(struct nc_pushed_blocks *pushed, uint32_t number, uint32_t depth)
{
	struct nc_followed_group *group = find_group(pushed, number);

	if (depth && depth <= pushed->host->settings.keep_depth &&
	    pushed->cache->store->disk.open) {
		group = group ?: add_group(pushed, number);
		if (group)
			group->depth = depth;
	} else if (group) {
		remove_group(pushed, group);
	}
}

int nc_pushed_blocks_open(struct nc_pushed_blocks *pushed, struct nc_error *error)
{
	nc_sealer_init(&pushed->sealer, &pushed->host->control->sealer.ring, 0);
	pushed->timer = evtimer_new(pushed->host->events, on_timer, pushed);
	return pushed->timer ? 0 : nc_fail(error, ENOMEM, "no memory for a timer");
}

void nc_pushed_blocks_close(struct nc_pushed_blocks *pushed)
{
	tdestroy(pushed->index, free);
	free(pushed->settled);
	nc_sealer_free(&pushed->sealer);
	nc_event_free(pushed->timer);
}
