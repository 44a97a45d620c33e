/*
 * Asks the parent for packets that did not come, before any receiver can. XDP cannot make a second
 * frame out of the one that shows the gap, so the daemon sends the NACK.
 */
#ifndef NC_BPF_GAPS_H
#define NC_BPF_GAPS_H

#include "nack_table.h"

/* A longer gap is absence and not loss, and receivers catch up on it at their own pace. */
#define GAP_CHUNKS 4

/* Global, so that the verifier walks it once. */
int ask_for_gap(const struct nc_mnft_entry *group, __u64 transfer, __u64 chunk, __u64 lost);
__noinline int ask_for_gap(const struct nc_mnft_entry *group, __u64 transfer, __u64 chunk,
			   __u64 lost)
{
	struct nc_repair_job job = { .key = { .transfer = transfer, .chunk = chunk } };
	struct nc_counters *count = entry_at(&counters, 0);
	__u64 now_ns = bpf_ktime_get_ns();
	struct nc_nack_upstream *entry;

	if (!group || !count || !lost || !daemon_is_alive())
		return 0;
	job.key.group = group->group;
	entry = upstream_entry(&job.key, NC_NOBODY, now_ns);
	if (!entry)
		return 0;
	entry->expires_ns = now_ns + group->life_us * 1000ULL;
	job.ask = lost & ~__sync_fetch_and_or(&entry->lost, lost);
	if (!job.ask || now_ns < entry->asked_ns)
		return 0;
	entry->asked_ns = now_ns + settings.aggregation_ns;
	job.ask_ns = settings.aggregation_ns ? entry->asked_ns : 0;
	if (!bpf_ringbuf_output(&gap_jobs, &job, sizeof(job), 0))
		count->gaps_asked++;
	return 0;
}

/* Moves @front past an ODATA, and asks for what lay between. */
NC_INLINE void watch_for_gaps(const struct nc_hdr *hdr, const struct nc_mnft_entry *group,
			      struct nc_group_front *front)
{
	__u64 transfer = bpf_be64_to_cpu(hdr->transfer), chunk = bpf_be64_to_cpu(hdr->chunk);
	__u64 before = nc_chunk_mask(hdr->index), next = front->chunk + 1;

	if (transfer == front->transfer && chunk == front->chunk) {
		if (front->awaited & before)
			ask_for_gap(group, transfer, chunk, front->awaited & before);
		front->awaited &= ~(before | packet_bit(hdr));
		return;
	}
	if (transfer == front->transfer && chunk < front->chunk)
		return;
	if (chunk >> NC_SEGMENT_SHIFT != front->chunk >> NC_SEGMENT_SHIFT)
		next = ((front->chunk >> NC_SEGMENT_SHIFT) + 1) << NC_SEGMENT_SHIFT;
	if (transfer == front->transfer && chunk - next <= GAP_CHUNKS) {
		if (front->awaited)
			ask_for_gap(group, transfer, front->chunk, front->awaited);
		for (int i = 0; i < GAP_CHUNKS && next + i < chunk; i++)
			ask_for_gap(group, transfer, next + i, nc_chunk_mask(hdr->chunk_packets));
		if (before)
			ask_for_gap(group, transfer, chunk, before);
	}
	front->transfer = transfer;
	front->chunk = chunk;
	front->awaited = nc_chunk_mask(hdr->count) & ~(before | packet_bit(hdr));
}

#endif
