/* Gathers what policy/admission.h decides on, and what the daemon learns a group's demand from. */
#ifndef NC_BPF_ADMIT_H
#define NC_BPF_ADMIT_H

#include "fifo.h"
#include "policy/admission.h"

/* For each frame that leaves by a port. */
NC_INLINE void enqueue(__u32 ifindex, __u32 bytes)
{
	struct nc_port_queue *queue =
		settings.rated_ports ? entry_at(&port_queues, port_number(ifindex)) : NULL;

	if (queue && queue->full_ns)
		nc_queue_add(queue, bytes, bpf_ktime_get_ns());
}

struct queue_search {
	const __u64 *ports;
	__u32 fullest, number;
};

static long look_at_queue(__u32 number, struct queue_search *search)
{
	struct nc_port_queue *queue = entry_at(&port_queues, number);
	__u32 fullness;

	if (!queue || !(search->ports[number / 64 % NC_PORT_WORDS] >> number % 64 & 1))
		return 0;
	fullness = nc_queue_fullness(queue);
	if (fullness > search->fullest) {
		search->fullest = fullness;
		search->number = number;
	}
	return 0;
}

/* The number of the group's fullest port, or NC_MAX_PORTS. Global, for the verifier's sake. */
int fullest_port(const struct nc_mnft_entry *group);
__weak __noinline int fullest_port(const struct nc_mnft_entry *group)
{
	struct queue_search search = {};

	if (!group || !settings.rated_ports)
		return NC_MAX_PORTS;
	search.ports = group->child_ports;
	bpf_loop(settings.rated_ports, look_at_queue, &search, 0);
	return search.fullest ? search.number : NC_MAX_PORTS;
}

NC_INLINE struct nc_chunk_trace *trace_of(const struct nc_chunk_key *key, __u16 *tag)
{
	__u64 hash = (key->transfer + key->group) * 0x9e3779b97f4a7c15ULL + key->chunk;

	hash *= 0x9e3779b97f4a7c15ULL;
	*tag = hash >> 32 | 1;
	return entry_at(&cache_history, hash >> 48);
}

/* Remembers when a chunk passed, whether or not it is kept. */
NC_INLINE void trace_chunk(const struct nc_cache_chunk *chunk, __u8 kind)
{
	struct nc_cache_demand *demand = entry_at(&cache_demand, chunk->key.group);
	struct nc_chunk_trace *trace;
	__u16 tag;

	trace = trace_of(&chunk->key, &tag);
	if (!trace || !demand)
		return;
	*trace = (struct nc_chunk_trace){ .serial = chunk->serial, .tag = tag, .kind = kind };
	demand->chunks[kind]++;
}

/* Counts a NACK by the age of its chunk. Global, for the verifier's sake. */
int trace_nack(const struct nc_chunk_key *key);
__weak __noinline int trace_nack(const struct nc_chunk_key *key)
{
	struct nc_cache_demand *demand;
	struct nc_chunk_trace *trace;
	struct nc_cache_quota *fifo;
	__u64 bucket, kind;
	__u16 tag;

	if (!key)
		return 0;
	demand = entry_at(&cache_demand, key->group);
	fifo = entry_at(&cache_quota, key->group);
	trace = trace_of(key, &tag);
	if (!demand || !fifo || !trace || trace->tag != tag)
		return 0;
	bucket = nc_age_bucket(fifo->chunks_seen - trace->serial);
	barrier_var(bucket);
	if (bucket < NC_AGE_BUCKETS)
		demand->nack_ages[bucket]++;
	kind = trace->kind;
	barrier_var(kind);
	if (kind < NC_CHUNK_CLASSES && !trace->asked)
		demand->asked[kind]++;
	trace->asked = 1;
	return 0;
}

NC_INLINE __u32 clock_us(void)
{
	return bpf_ktime_get_ns() / 1000;
}

/* Fills in what `auto` knows of the chunk that a newcomer would evict. */
NC_INLINE void look_at_victim(const struct nc_cache_quota *fifo, struct nc_chunk_facts *facts)
{
	const struct nc_cache_chunk *oldest = entry_at(&cache_chunks, fifo->oldest_slot);

	if (!oldest || !fifo_length(fifo) || fifo->held_chunks < fifo->quota_chunks)
		return;
	facts->has_victim = true;
	facts->keep_chunks = fifo->plan.keep_chunks;
	facts->debt = fifo->debt;
	facts->victim_age = fifo->chunks_seen - oldest->serial;
	facts->victim_overflowed = oldest->overflowed;
	facts->victim_kept_for_us = clock_us() - oldest->kept_us;
	facts->victim_nack_after_us = oldest->nack_after_us;
}

/* A child sees a loss once the chunk has left the queue, and its NACK has to come back. */
NC_INLINE void expect_nack(struct nc_cache_chunk *chunk, const struct nc_mnft_entry *group,
			   const struct nc_port_queue *queue)
{
	__u64 wait_us = ((queue ? queue->average_ns / 1000 : 0) + group->child_rtt_us) * 9 / 8;

	chunk->kept_us = clock_us();
	chunk->nack_after_us = wait_us < ~0U ? wait_us : ~0U;
}

/* Makes @slot the newest of the chunks that are kept. */
NC_INLINE void keep_slot(struct nc_cache_quota *fifo, __u32 slot)
{
	fifo_append(fifo, slot);
	fifo->debt = nc_debt_after_taking(fifo->debt, fifo->plan.keep_chunks);
}

/* Global, for the verifier's sake. */
int decide_on_open_chunk(const struct nc_mnft_entry *group, __u32 hops, __u32 port);
__weak __noinline int decide_on_open_chunk(const struct nc_mnft_entry *group, __u32 hops,
					   __u32 port)
{
	struct nc_cache_quota *fifo = group ? entry_at(&cache_quota, group->group) : NULL;
	struct nc_cache_chunk *chunk = fifo ? entry_at(&cache_chunks, fifo->open_slot) : NULL;
	struct nc_chunk_facts facts = { .hops = hops };
	const struct nc_port_queue *queue = entry_at(&port_queues, port);
	__u32 fullness = queue ? nc_queue_fullness(queue) : 0;
	bool whole;

	if (!chunk)
		return 0;
	whole = chunk->have == nc_chunk_mask(chunk->count);
	facts.depth = group->depth;
	facts.height = group->height;
	facts.cost = nc_capc_cost(fullness);
	if (settings.admission == NC_ADMIT_AUTO) {
		__u8 kind = !whole	 ? NC_CHUNK_GAPPED
			    : facts.cost ? NC_CHUNK_CONGESTED
					 : NC_CHUNK_CALM;

		trace_chunk(chunk, kind);
		fifo->debt = nc_debt_after_passing(fifo->debt, fifo->quota_chunks - 1);
		facts.lesser = fifo->plan.lesser_kinds >> kind & 1;
		look_at_victim(fifo, &facts);
		chunk->overflowed = facts.overflowing = fullness >= NC_OVERFLOWING;
		expect_nack(chunk, group, queue);
	} else {
		facts.draw = bpf_get_prandom_u32() % NC_ONE;
	}
	fifo->open_decided = 1;
	fifo->passed_last = !(whole || settings.partial_hits || settings.repair_fill) ||
			    !nc_admits(settings.admission, settings.admission_parameter, &facts);
	if (fifo->passed_last)
		return 0;
	keep_slot(fifo, fifo->open_slot);
	fifo->has_open = 0;
	fifo->chunks_kept++;
	return 0;
}

/*
 * Decides on the open chunk, at its last packet or, if that was lost, at the next chunk's first.
 * A kept one joins the FIFO. The caller holds the lock. The calls are side by side, as one within
 * another would take more stack than a program has.
 */
NC_INLINE void admit_open_chunk(const struct nc_cache_quota *fifo,
				const struct nc_mnft_entry *group, __u32 hops)
{
	if (fifo->has_open && !fifo->open_decided)
		decide_on_open_chunk(group, hops, fullest_port(group));
}

/*
 * Whether a repair may have a slot, when its chunk has none. One that the node has asked for before
 * any child always may: they all lack it, and their NACKs are on the way. Global, to keep its
 * variables off the deepest stack.
 */
int admits_repair(const struct nc_hdr *hdr, __u32 group);
__weak __noinline int admits_repair(const struct nc_hdr *hdr, __u32 group)
{
	const struct nc_cache_quota *fifo = entry_at(&cache_quota, group);
	const struct nc_nack_upstream *asked;
	struct nc_chunk_facts facts = {};
	struct nc_chunk_key key;

	if (!fifo || !hdr)
		return false;
	key = chunk_key(hdr, group, 0);
	asked = bpf_map_lookup_elem(&nack_upstream, &key);
	if (settings.admission == NC_ADMIT_LCE || (asked && asked->only_child == NC_NOBODY))
		return true;
	facts.lesser = true;
	look_at_victim(fifo, &facts);
	return settings.admission == NC_ADMIT_AUTO && nc_auto_keeps(&facts);
}

#endif
