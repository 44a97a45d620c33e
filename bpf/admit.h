/* Gathers what policy/admission.h decides on, and what the daemon learns a group's demand from. */
#ifndef NC_BPF_ADMIT_H
#define NC_BPF_ADMIT_H

#include "fifo.h"
#include "policy/admission.h"

/* For each frame that leaves by a port. */
NC_INLINE void enqueue(__u32 ifindex, __u32 bytes)
{
	struct nc_port *port = settings.rated_ports ? entry_at(&ports, ifindex) : NULL;
	struct nc_port_queue *queue = port ? entry_at(&port_queues, port->number) : NULL;

	if (queue && queue->full_ns)
		nc_queue_add(queue, bytes, bpf_ktime_get_ns());
}

struct queue_search {
	__u64 ports[NC_PORT_WORDS];
	__u32 fullest;
};

static long look_at_queue(__u32 number, struct queue_search *search)
{
	struct nc_port_queue *queue = entry_at(&port_queues, number);
	__u32 fullness;

	if (!queue || !(search->ports[number / 64 % NC_PORT_WORDS] >> number % 64 & 1))
		return 0;
	fullness = nc_queue_fullness(queue);
	if (fullness > search->fullest)
		search->fullest = fullness;
	return 0;
}

/* CAPC's c, for the fullest of the group's ports. Global, so that the verifier walks it once. */
int congestion_cost(const struct nc_mnft_entry *group);
__noinline int congestion_cost(const struct nc_mnft_entry *group)
{
	struct queue_search search = {};

	if (!group)
		return 0;
	__builtin_memcpy(search.ports, group->child_ports, sizeof(search.ports));
	bpf_loop(settings.rated_ports, look_at_queue, &search, 0);
	return nc_capc_cost(search.fullest);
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
__noinline int trace_nack(const struct nc_chunk_key *key)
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

NC_INLINE __u32 victim_age(const struct nc_cache_quota *fifo)
{
	const struct nc_cache_chunk *oldest = entry_at(&cache_chunks, fifo->oldest_slot);

	if (!oldest || !fifo_length(fifo) || fifo->held_chunks < fifo->quota_chunks)
		return ~0U;
	return fifo->chunks_seen - oldest->serial;
}

/*
 * Decides on the open chunk, at its last packet or, if that was lost, at the next chunk's first.
 * A kept one joins the FIFO. The caller holds the lock. Global, for the verifier's sake.
 */
int admit_open_chunk(const struct nc_mnft_entry *group, __u32 hops);
__noinline int admit_open_chunk(const struct nc_mnft_entry *group, __u32 hops)
{
	struct nc_cache_quota *fifo = group ? entry_at(&cache_quota, group->group) : NULL;
	struct nc_cache_chunk *chunk = fifo ? entry_at(&cache_chunks, fifo->open_slot) : NULL;
	struct nc_chunk_facts facts = { .hops = hops };
	bool whole;

	if (!chunk || !fifo->has_open || fifo->open_decided)
		return 0;
	whole = chunk->have == nc_chunk_mask(chunk->count);
	facts.depth = group->depth;
	facts.height = group->height;
	if (settings.rated_ports)
		facts.cost = congestion_cost(group);
	if (settings.admission == NC_ADMIT_AUTO) {
		__u8 kind = !whole	 ? NC_CHUNK_GAPPED
			    : facts.cost ? NC_CHUNK_CONGESTED
					 : NC_CHUNK_CALM;

		trace_chunk(chunk, kind);
		facts.keep_chunks = fifo->keep_chunks[kind];
		facts.victim_age = victim_age(fifo);
	} else {
		facts.draw = bpf_get_prandom_u32() % NC_ONE;
	}
	fifo->open_decided = 1;
	fifo->passed_last = !(whole || settings.partial_hits || settings.repair_fill) ||
			    !nc_admits(settings.admission, settings.admission_parameter, &facts);
	if (fifo->passed_last)
		return 0;
	fifo_append(fifo, fifo->open_slot);
	fifo->has_open = 0;
	fifo->chunks_kept++;
	return 0;
}

/* Whether a repair may have a slot, when its chunk has none. */
NC_INLINE bool admits_repair(const struct nc_cache_quota *fifo)
{
	return settings.admission == NC_ADMIT_LCE ||
	       (settings.admission == NC_ADMIT_AUTO &&
		victim_age(fifo) >= fifo->keep_chunks[NC_CHUNK_GAPPED]);
}

#endif
