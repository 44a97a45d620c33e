/*
 * The chunk cache. Slots come from one free list; each group keeps those it holds in a FIFO, up
 * to the quota that the daemon sets. The daemon reads stored packets while they may be rewritten,
 * and trusts a packet's own header and version, never the index.
 */
#ifndef NC_BPF_CACHE_H
#define NC_BPF_CACHE_H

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

/* Returns the slot that the group's oldest chunk had. The caller holds the lock. */
NC_INLINE __u32 cache_evict(struct nc_cache_quota *fifo, struct nc_counters *count)
{
	__u32 slot = fifo->oldest_slot;
	struct nc_cache_chunk *chunk = entry_at(&cache_chunks, slot);

	if (!chunk || !fifo->held_chunks)
		return NC_NO_SLOT;
	bpf_map_delete_elem(&cache_index, &chunk->key);
	chunk->have = 0;
	chunk->count = 0;
	fifo->oldest_slot = chunk->next_slot;
	fifo->held_chunks--;
	count->chunks_evicted++;
	return slot;
}

/* Makes the chunk the group's newest. The caller holds the lock. */
NC_INLINE __u32 cache_insert(struct packet *packet, struct nc_cache_quota *fifo,
			     const struct nc_chunk_key *key)
{
	struct nc_cache_chunk *chunk, *newest;
	__u32 slot;

	if (fifo->held_chunks >= fifo->quota_chunks || bpf_map_pop_elem(&cache_free, &slot))
		slot = cache_evict(fifo, packet->counters);
	chunk = entry_at(&cache_chunks, slot);
	if (!chunk)
		return NC_NO_SLOT;
	*chunk = (struct nc_cache_chunk){
		.key = *key,
		.next_slot = NC_NO_SLOT,
		.count = packet->datagram.hdr.count,
	};
	newest = entry_at(&cache_chunks, fifo->newest_slot);
	if (newest && fifo->held_chunks)
		newest->next_slot = slot;
	/* Apart from the store above, or clang picks between the pointers before the NULL check. */
	barrier();
	if (!fifo->held_chunks++)
		fifo->oldest_slot = slot;
	fifo->newest_slot = slot;
	bpf_map_update_elem(&cache_index, key, &slot, BPF_ANY);
	return slot;
}

/* Finds the packet's slot, or makes one. */
NC_INLINE __u32 cache_slot(struct packet *packet, __u32 group)
{
	struct nc_chunk_key key = chunk_key(&packet->datagram.hdr, group, 0);
	struct nc_cache_quota *fifo = entry_at(&cache_quota, group);
	__u32 slot;

	if (!fifo || !fifo->quota_chunks)
		return NC_NO_SLOT;
	slot = fifo->newest_slot;
	if (holds(entry_at(&cache_chunks, slot), &key))
		return slot;
	slot = cache_find(&key);
	if (slot != NC_NO_SLOT || !cache_lock(fifo))
		return slot;
	slot = cache_insert(packet, fifo, &key);
	cache_unlock(fifo);
	return slot;
}

NC_INLINE bool cache_write(struct packet *packet, __u32 slot)
{
	const struct nc_datagram *datagram = &packet->datagram;
	struct nc_cache_chunk *chunk = entry_at(&cache_chunks, slot);
	__u64 last_byte = datagram->payload_bytes - 1ULL;
	struct nc_stored_packet *stored;
	__u32 version;
	long failed;

	if (!chunk || datagram->hdr.index >= settings.chunk_packets)
		return false;
	if (chunk->have & packet_bit(&datagram->hdr) && !(datagram->hdr.flags & NC_F_BYPASS))
		return true;
	stored = entry_at(&chunk_store, slot * settings.chunk_packets + datagram->hdr.index);
	/* Bounded this way, older verifiers too see that the size is not 0. */
	barrier_var(last_byte);
	if (!stored || last_byte >= settings.payload_bytes)
		return false;
	version = stored->version & ~1U;
	if (__sync_val_compare_and_swap(&stored->version, version, version + 1) != version)
		return false;
	stored->payload_bytes = datagram->payload_bytes;
	stored->payload_sum = datagram->payload_sum;
	stored->hdr = datagram->hdr;
	failed = bpf_xdp_load_bytes(packet->ctx, packet->headers_bytes, stored->payload,
				    last_byte + 1);
	if (failed)
		stored->hdr.magic = 0;
	__sync_lock_test_and_set(&stored->version, version + 2);
	if (failed)
		return false;
	__sync_fetch_and_or(&chunk->have, packet_bit(&datagram->hdr));
	COUNT(packet, packets_cached);
	return true;
}

NC_INLINE void cache_store(struct packet *packet, __u32 group)
{
	if (!cache_write(packet, cache_slot(packet, group)))
		COUNT(packet, packets_not_cached);
}

struct trim {
	struct nc_cache_quota *fifo;
	struct nc_counters *count;
};

static long trim_one(__u32 round __attribute__((unused)), struct trim *trim)
{
	__u32 slot;

	if (trim->fifo->held_chunks <= trim->fifo->quota_chunks)
		return 1;
	slot = cache_evict(trim->fifo, trim->count);
	return slot == NC_NO_SLOT || bpf_map_push_elem(&cache_free, &slot, 0);
}

/*
 * Frees what a group holds beyond its quota. The daemon runs this with the group's number for a
 * packet. It is an XDP program so that no packet can interrupt it on this CPU and find the lock
 * taken. Returns XDP_PASS once the group is within its quota.
 */
SEC("xdp")
int nearcast_trim(struct xdp_md *ctx)
{
	__u32 *group = frame_start(ctx);
	struct trim trim;

	if ((void *)(group + 1) > frame_end(ctx))
		return XDP_DROP;
	trim.fifo = entry_at(&cache_quota, *group);
	trim.count = entry_at(&counters, 0);
	if (!trim.fifo || !trim.count || !cache_lock(trim.fifo))
		return XDP_DROP;
	bpf_loop(64, trim_one, &trim, 0);
	cache_unlock(trim.fifo);
	return trim.fifo->held_chunks <= trim.fifo->quota_chunks ? XDP_PASS : XDP_DROP;
}

#endif
