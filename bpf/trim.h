/* The program with which the daemon takes slots back from groups. */
#ifndef NC_BPF_TRIM_H
#define NC_BPF_TRIM_H

#include "fifo.h"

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
