/*
 * Asks the parent for packets that did not come, before any receiver can. XDP cannot make a second
 * frame out of the one that shows the gap, so the daemon sends the NACK.
 */
#ifndef NC_BPF_GAPS_H
#define NC_BPF_GAPS_H

#include "nack_table.h"
#include "stripes.h"

/* A longer gap is absence and not loss, and receivers catch up on it at their own pace. */
#define GAP_CHUNKS 4

#define GAP_TRIES      4  /* then it is left to the receivers' timers */
#define OVERTAKEN_LOOK 16 /* chunks, for one repair */

/* When the queue is full, the oldest is left to the receivers. */
NC_INLINE void queue_ask(struct nc_gap_asks *asks, struct nc_nack_upstream *entry, __u64 chunk)
{
	if (!entry->gap_tries++)
		entry->gap_place = asks->end;
	asks->chunks[asks->end++ % NC_GAP_ASKS] = chunk;
	if (asks->end - asks->first > NC_GAP_ASKS)
		asks->first++;
}

NC_INLINE bool hand_over(struct nc_repair_job *job, struct nc_nack_upstream *entry, __u64 now_ns)
{
	entry->asked_ns = now_ns + settings.aggregation_ns;
	job->ask_ns = settings.aggregation_ns ? entry->asked_ns : 0;
	return !bpf_ringbuf_output(&gap_jobs, job, sizeof(*job), 0);
}

/* The packets of @chunk in @stripe; or with a @stripe of NC_STRIPES, all. */
NC_INLINE __u64 packets_in(__u64 chunk, __u32 stripe)
{
	return stripe < NC_STRIPES ? nc_stripe_packets(chunk, stripe) : ~0ULL;
}

/* For the part of @lost in @stripe. Counts it too. Global, so that the verifier walks it once. */
int ask_for_gap(const struct nc_mnft_entry *group, __u32 stripe, __u64 transfer, __u64 chunk,
		__u64 lost);
__weak __noinline int ask_for_gap(const struct nc_mnft_entry *group, __u32 stripe, __u64 transfer,
				  __u64 chunk, __u64 lost)
{
	struct nc_stripe_stats *own = group ? stripe_stats_of(group, stripe) : NULL;
	struct nc_repair_job job = { .key = { .transfer = transfer, .chunk = chunk } };
	struct nc_gap_asks *asks = group ? entry_at(&gap_asks, group->group) : NULL;
	struct nc_group_stats *stats = group ? entry_at(&group_stats, group->group) : NULL;
	struct nc_counters *count = entry_at(&counters, 0);
	struct nc_nack_upstream *entry;
	__u64 now_ns;

	if (!asks || !stats || !count)
		return 0;
	lost &= packets_in(chunk, stripe);
	stats->lost_packets += __builtin_popcountll(lost);
	if (own)
		own->lost_packets += __builtin_popcountll(lost);
	if (!settings.ask_gaps || !lost || !daemon_is_alive())
		return 0;
	now_ns = bpf_ktime_get_ns();
	job.key.group = group->group;
	entry = upstream_entry(&job.key, now_ns);
	if (!entry)
		return 0;
	entry->expires_ns = now_ns + group->life_us * 1000ULL;
	job.ask = lost & ~__sync_fetch_and_or(&entry->lost, lost);
	if (!job.ask || now_ns < entry->asked_ns)
		return 0;
	if (!entry->gap_tries)
		queue_ask(asks, entry, chunk);
	count->gaps_asked += hand_over(&job, entry, now_ns);
	return 0;
}

struct overtaking {
	struct nc_chunk_key key; /* of the repair */
	__u32 place;
};

static long ask_again(__u32 round __attribute__((unused)), struct overtaking *by)
{
	struct nc_gap_asks *asks = entry_at(&gap_asks, by->key.group);
	struct nc_counters *count = entry_at(&counters, 0);
	struct nc_repair_job job = { .key = by->key };
	struct nc_nack_upstream *entry;

	if (!asks || !count || (__s32)(by->place - asks->first) <= 0)
		return 1;
	job.key.chunk += (__s32)(asks->chunks[asks->first++ % NC_GAP_ASKS] - (__u32)by->key.chunk);
	entry = bpf_map_lookup_elem(&nack_upstream, &job.key);
	if (!entry || !entry->lost || !entry->gap_tries || entry->gap_tries >= GAP_TRIES)
		return 0;
	job.ask = entry->lost;
	queue_ask(asks, entry, job.key.chunk);
	count->gaps_asked_again += hand_over(&job, entry, bpf_ktime_get_ns());
	return 0;
}

/*
 * A parent answers in order, so a repair shows that those which were asked for before it and have
 * not come are lost, as many are at a full queue. Global, so that the verifier walks it once.
 */
int ask_for_overtaken(const struct nc_hdr *repair, __u32 group);
__weak __noinline int ask_for_overtaken(const struct nc_hdr *repair, __u32 group)
{
	struct nc_nack_upstream *entry;
	struct overtaking by;

	if (!repair)
		return 0;
	by.key = chunk_key(repair, group, 0);
	entry = bpf_map_lookup_elem(&nack_upstream, &by.key);
	if (!entry || !entry->gap_tries || !daemon_is_alive())
		return 0;
	by.place = entry->gap_place;
	bpf_loop(OVERTAKEN_LOOK, ask_again, &by, 0);
	return 0;
}

/*
 * Moves @front, which is of @stripe or of all, past an ODATA, and asks for what lay between.
 * Returns false for one that lies behind the front.
 */
NC_INLINE bool watch_for_gaps(const struct nc_hdr *hdr, const struct nc_mnft_entry *group,
			      __u32 stripe, struct nc_group_front *front)
{
	__u64 transfer = bpf_be64_to_cpu(hdr->transfer), chunk = bpf_be64_to_cpu(hdr->chunk);
	__u64 before = nc_chunk_mask(hdr->index), next = front->chunk + 1;

	if (transfer == front->transfer && chunk == front->chunk) {
		if (!(front->awaited & packet_bit(hdr)))
			return false;
		if (front->awaited & before)
			ask_for_gap(group, stripe, transfer, chunk, front->awaited & before);
		front->awaited &= ~(before | packet_bit(hdr));
		return true;
	}
	if (transfer == front->transfer && chunk < front->chunk)
		return false;
	if (chunk >> NC_SEGMENT_SHIFT != front->chunk >> NC_SEGMENT_SHIFT)
		next = ((front->chunk >> NC_SEGMENT_SHIFT) + 1) << NC_SEGMENT_SHIFT;
	if (transfer == front->transfer && chunk - next <= GAP_CHUNKS) {
		if (front->awaited)
			ask_for_gap(group, stripe, transfer, front->chunk, front->awaited);
		for (int i = 0; i < GAP_CHUNKS && next + i < chunk; i++)
			ask_for_gap(group, stripe, transfer, next + i,
				    nc_chunk_mask(hdr->chunk_packets));
		if (before)
			ask_for_gap(group, stripe, transfer, chunk, before);
	}
	front->transfer = transfer;
	front->chunk = chunk;
	front->awaited =
		nc_chunk_mask(hdr->count) & packets_in(chunk, stripe) & ~(before | packet_bit(hdr));
	return true;
}

#endif
