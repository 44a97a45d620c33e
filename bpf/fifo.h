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

#endif
