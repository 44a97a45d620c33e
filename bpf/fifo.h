/*
 * The cache's slots. They come from one free list, and a group holds up to the quota that the
 * daemon sets: a FIFO of the chunks that it has kept, and one open slot for the chunk that is
 * arriving. But for cache_find(), the caller holds the group's lock.
 */
#ifndef NC_BPF_FIFO_H
#define NC_BPF_FIFO_H

#include "packet.h"

NC_INLINE bool cache_lock(struct nc_cache_quota *fifo)
{
	return !__sync_val_compare_and_swap(&fifo->busy, 0, 1);
}

NC_INLINE void cache_unlock(struct nc_cache_quota *fifo)
{
	__sync_lock_test_and_set(&fifo->busy, 0);
}

NC_INLINE bool holds(const struct nc_cache_chunk *chunk, const struct nc_chunk_key *key)
{
	return chunk && chunk->key.chunk == key->chunk && chunk->key.transfer == key->transfer &&
	       chunk->key.group == key->group && chunk->count;
}

NC_INLINE __u32 cache_find(const struct nc_chunk_key *key)
{
	__u32 *slot = bpf_map_lookup_elem(&cache_index, key);

	return slot ? *slot : NC_NO_SLOT;
}

NC_INLINE __u32 fifo_length(const struct nc_cache_quota *fifo)
{
	return fifo->held_chunks - fifo->has_open;
}

NC_INLINE void empty_slot(struct nc_cache_chunk *chunk)
{
	bpf_map_delete_elem(&cache_index, &chunk->key);
	chunk->have = 0;
	chunk->count = 0;
}

/* Gives up the open slot, and returns it. */
NC_INLINE __u32 fifo_drop_open(struct nc_cache_quota *fifo)
{
	struct nc_cache_chunk *chunk = entry_at(&cache_chunks, fifo->open_slot);

	if (!chunk || !fifo->has_open)
		return NC_NO_SLOT;
	empty_slot(chunk);
	fifo->has_open = 0;
	fifo->held_chunks--;
	return fifo->open_slot;
}

/* Gives up the oldest chunk, and returns its slot. */
NC_INLINE __u32 fifo_evict(struct nc_cache_quota *fifo, struct nc_counters *count)
{
	__u32 slot = fifo->oldest_slot;
	struct nc_cache_chunk *chunk = entry_at(&cache_chunks, slot);

	if (!chunk || !fifo_length(fifo))
		return NC_NO_SLOT;
	empty_slot(chunk);
	fifo->oldest_slot = chunk->next_slot;
	fifo->held_chunks--;
	count->chunks_evicted++;
	return slot;
}

NC_INLINE __u32 fifo_take_slot(struct nc_cache_quota *fifo, struct nc_counters *count)
{
	__u32 slot;

	if (fifo->held_chunks >= fifo->quota_chunks || bpf_map_pop_elem(&cache_free, &slot))
		return fifo_evict(fifo, count);
	return slot;
}

/* Makes @slot the newest. held_chunks does not count it yet, or counts it as the open one. */
NC_INLINE void fifo_append(struct nc_cache_quota *fifo, __u32 slot)
{
	struct nc_cache_chunk *newest = entry_at(&cache_chunks, fifo->newest_slot);

	if (newest && fifo_length(fifo))
		newest->next_slot = slot;
	/* Apart from the store above, or clang picks between the pointers before the NULL check. */
	barrier();
	if (!fifo_length(fifo))
		fifo->oldest_slot = slot;
	fifo->newest_slot = slot;
}

#define TRIM_STEPS 1024

struct trim {
	struct xdp_md *ctx;
	struct nc_counters *count;
	__u32 done;
};

/* Frees one slot, or moves on to the next group. */
static long trim_step(__u32 round __attribute__((unused)), struct trim *trim)
{
	struct nc_cache_quota *fifo;
	__u32 group, slot;

	if (bpf_xdp_load_bytes(trim->ctx, trim->done * sizeof(group), &group, sizeof(group)))
		return 1;
	fifo = entry_at(&cache_quota, group);
	if (!fifo)
		return 1;
	if (fifo->held_chunks <= fifo->quota_chunks) {
		trim->done++;
		return 0;
	}
	if (!cache_lock(fifo))
		return 0;
	slot = fifo_length(fifo) ? fifo_evict(fifo, trim->count) : fifo_drop_open(fifo);
	cache_unlock(fifo);
	return slot == NC_NO_SLOT || bpf_map_push_elem(&cache_free, &slot, 0);
}

/*
 * Frees what groups hold beyond their quotas. The daemon runs this on a list of group numbers for
 * a packet, and gets back how many are done. It is an XDP program so that no packet can interrupt
 * it on this CPU and find the lock taken.
 */
SEC("xdp")
int nearcast_trim(struct xdp_md *ctx)
{
	struct trim trim = { .ctx = ctx, .count = entry_at(&counters, 0) };

	if (trim.count)
		bpf_loop(TRIM_STEPS, trim_step, &trim, 0);
	return trim.done;
}

#endif
