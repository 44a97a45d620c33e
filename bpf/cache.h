/*
 * Puts packets in the chunk cache. The daemon reads stored packets while they may be rewritten,
 * and trusts a packet's own header and version, never the index.
 */
#ifndef NC_BPF_CACHE_H
#define NC_BPF_CACHE_H

#include "admit.h"

/*
 * Gives a chunk a slot: the open one for ODATA, and the FIFO's newest for a repair. The caller
 * holds the lock. Global, so that the verifier walks it once.
 */
int cache_insert(const struct nc_mnft_entry *group, const struct nc_hdr *hdr);
__weak __noinline int cache_insert(const struct nc_mnft_entry *group, const struct nc_hdr *hdr)
{
	struct nc_cache_quota *fifo = group ? entry_at(&cache_quota, group->group) : NULL;
	struct nc_counters *count = entry_at(&counters, 0);
	struct nc_cache_chunk *chunk;
	__u32 slot = NC_NO_SLOT;

	if (!fifo || !count || !hdr)
		return slot;
	if (hdr->type == NC_ODATA) {
		slot = fifo_drop_open(fifo);
		fifo->chunks_seen++;
	} else if (!admits_repair(hdr, group->group)) {
		return slot;
	}
	if (slot == NC_NO_SLOT)
		slot = fifo_take_slot(fifo, count);
	chunk = entry_at(&cache_chunks, slot);
	if (!chunk)
		return NC_NO_SLOT;
	*chunk = (struct nc_cache_chunk){
		.key = chunk_key(hdr, group->group, 0),
		.next_slot = NC_NO_SLOT,
		.count = hdr->count,
		.serial = fifo->chunks_seen,
	};
	if (hdr->type == NC_ODATA) {
		fifo->open_slot = slot;
		fifo->has_open = 1;
		fifo->open_decided = 0;
	} else {
		keep_slot(fifo, slot);
	}
	fifo->held_chunks++;
	bpf_map_update_elem(&cache_index, &chunk->key, &slot, BPF_ANY);
	return slot;
}

/* Finds the packet's slot, or makes one unless it is @late. */
NC_INLINE __u32 cache_slot(const struct nc_hdr *hdr, const struct nc_mnft_entry *group,
			   struct nc_cache_quota *fifo, bool late)
{
	struct nc_chunk_key key = chunk_key(hdr, group->group, 0);
	__u32 slot = fifo->open_slot;

	if (holds(entry_at(&cache_chunks, slot), &key))
		return slot;
	slot = cache_find(&key);
	if (slot != NC_NO_SLOT || late || !cache_lock(fifo))
		return slot;
	if (hdr->type == NC_ODATA)
		admit_open_chunk(fifo, group, hdr->hops);
	slot = cache_insert(group, hdr);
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
	__u64 have;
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
	failed = load_bytes(packet->ctx, packet->payload_offset, stored->payload, last_byte + 1);
	if (failed)
		stored->hdr.magic = 0;
	/* An atomic whose result is used is a full barrier, so the version needs none of its own.
	 */
	have = __sync_fetch_and_or(&chunk->have, failed ? 0 : packet_bit(&datagram->hdr));
	barrier_var(have);
	*(volatile __u32 *)&stored->version = version + 2;
	packet->counters->packets_cached += !failed;
	return !failed;
}

/*
 * Sets CAPC's h too: 1 if this node keeps the chunk, and until its end as for the one before. The
 * stripe that comes first decides whether it does, so a @late packet makes no slot.
 */
NC_INLINE void cache_odata(struct packet *packet, const struct nc_mnft_entry *group, bool late)
{
	struct nc_cache_quota *fifo = entry_at(&cache_quota, group->group);
	struct nc_hdr *hdr = &packet->datagram.hdr;
	__u32 slot = NC_NO_SLOT;

	if (fifo && fifo->quota_chunks)
		slot = cache_slot(hdr, group, fifo, late);
	else if (fifo && !hdr->index)
		fifo->chunks_seen++;
	if (!cache_write(packet, slot))
		COUNT(packet, packets_not_cached);
	if (fifo && hdr->index + 1 == hdr->count && slot == fifo->open_slot && cache_lock(fifo)) {
		admit_open_chunk(fifo, group, hdr->hops);
		cache_unlock(fifo);
	}
	if (fifo && slot != NC_NO_SLOT && !fifo->passed_last)
		hdr->hops = 1;
	else if (hdr->hops < 255)
		hdr->hops++;
}

/* A repair that went past the caches mends them, whatever the settings. */
NC_INLINE void cache_rdata(struct packet *packet, const struct nc_mnft_entry *group)
{
	struct nc_cache_quota *fifo = entry_at(&cache_quota, group->group);
	const struct nc_hdr *hdr = &packet->datagram.hdr;
	struct nc_chunk_key key = chunk_key(hdr, group->group, 0);
	__u32 slot = NC_NO_SLOT;

	if (settings.repair_fill && fifo && fifo->quota_chunks)
		slot = cache_slot(hdr, group, fifo, false);
	else if (hdr->flags & NC_F_BYPASS)
		slot = cache_find(&key);
	if (!cache_write(packet, slot))
		COUNT(packet, packets_not_cached);
}

#endif
