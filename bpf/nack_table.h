/*
 * The NACK table: which child waits for which packets, and what the parent has been asked.
 * It is soft state. A lost race between CPUs costs a retry or a spare repair, never a wrong byte.
 */
#ifndef NC_BPF_NACK_TABLE_H
#define NC_BPF_NACK_TABLE_H

#include "packet.h"

/* Notes that @key's child lacks @lost. Sets @repeated to the part that it had asked for before. */
NC_INLINE bool record_child(struct packet *packet, const struct nc_chunk_key *key,
			    const struct nc_nack_entry *fresh, __u64 now_ns, __u64 *repeated)
{
	struct nc_nack_entry *row;

	*repeated = 0;
	/* Most are a child's first for their chunk. */
	if (!bpf_map_update_elem(&nack_table, key, fresh, BPF_NOEXIST))
		return true;
	row = bpf_map_lookup_elem(&nack_table, key);
	if (!row)
		return false;
	if (row->expires_ns <= now_ns) {
		COUNT(packet, nack_entries_expired);
		*row = *fresh;
		return true;
	}
	row->expires_ns = fresh->expires_ns;
	*repeated = __sync_fetch_and_or(&row->lost, fresh->lost) & fresh->lost;
	return true;
}

/* Not on the stack, of which Linux 6.1 leaves none to spare. */
__weak struct nc_nack_upstream fresh_upstream = { .only_child = NC_NOBODY, .expires_ns = ~0ULL };

NC_INLINE struct nc_nack_upstream *upstream_entry(const struct nc_chunk_key *key, __u64 now_ns)
{
	struct nc_nack_upstream *entry = bpf_map_lookup_elem(&nack_upstream, key);

	if (!entry) {
		bpf_map_update_elem(&nack_upstream, key, &fresh_upstream, BPF_NOEXIST);
		return bpf_map_lookup_elem(&nack_upstream, key);
	}
	if (entry->expires_ns <= now_ns)
		*entry = fresh_upstream;
	return entry;
}

/*
 * Records that @job's child lacks @lost, and fills in what to ask the parent and when: packets
 * that nobody has asked for within T_life, and those that this child asks for again after the
 * hold-off.
 */
NC_INLINE bool nack_table_record(struct packet *packet, const struct nc_mnft_entry *group,
				 struct nc_repair_job *job, __u64 lost, __u64 wait_ns)
{
	struct nc_chunk_key key = chunk_key(&packet->datagram.hdr, group->group, 0);
	__u64 coarse_ns = bpf_ktime_get_coarse_ns(), now_ns, repeated, ask;
	__u64 life_ns = group->life_us * 1000ULL;
	struct nc_nack_entry row = { lost, coarse_ns + life_ns };
	struct nc_nack_upstream *entry;

	if (!record_child(packet, &job->key, &row, coarse_ns, &repeated))
		return false;
	entry = upstream_entry(&key, coarse_ns);
	if (!entry)
		return false;
	entry->expires_ns = row.expires_ns;
	if (entry->only_child == NC_NOBODY)
		entry->only_child = job->key.child;
	else if (entry->only_child != job->key.child)
		entry->only_child = NC_NO_CHILD;
	ask = lost & ~__sync_fetch_and_or(&entry->lost, lost);
	if (job->flags & NC_F_BYPASS && !entry->bypass) {
		entry->bypass = 1;
		ask = lost;
	}
	/*
	 * A retry is not known as one if its child's row has expired or been evicted. Children
	 * that take turns would then keep the entry alive for ever, and nobody would ask again.
	 */
	if (coarse_ns >= entry->asked_ns + life_ns)
		ask = lost;
	if (!ask && !repeated)
		return true;

	now_ns = bpf_ktime_get_ns();
	if (wait_ns && now_ns < entry->asked_ns)
		return true; /* the daemon reads the entry when the wait ends */
	if (now_ns >= entry->asked_ns + group->holdoff_us * 1000ULL)
		ask |= repeated;
	if (ask) {
		entry->asked_ns = now_ns + wait_ns;
		job->ask = ask;
		job->ask_ns = wait_ns ? entry->asked_ns : 0;
	}
	return true;
}

/* Strikes a repair off @lost. Returns whether it was there, and sets @left to what remains. */
NC_INLINE bool strike(__u64 *lost, const struct nc_hdr *hdr, __u64 *left)
{
	/* A child that saw nothing of a chunk asks for 64 packets; now the real count is known. */
	__u64 keep = nc_chunk_mask(hdr->count) & ~packet_bit(hdr);
	__u64 before = __sync_fetch_and_and(lost, keep);

	*left = before & keep;
	return before & packet_bit(hdr);
}

/* Recovery isolation: says whether this child waits for the repair, after which it does not. */
NC_INLINE bool nack_table_claim(const struct nc_hdr *hdr, __u32 group, __u32 child)
{
	struct nc_chunk_key key = chunk_key(hdr, group, child);
	struct nc_nack_entry *row = bpf_map_lookup_elem(&nack_table, &key);
	bool wanted;
	__u64 left;

	if (!row || row->expires_ns <= bpf_ktime_get_coarse_ns())
		return false;
	wanted = strike(&row->lost, hdr, &left);
	if (!left)
		bpf_map_delete_elem(&nack_table, &key);
	return wanted;
}

/* The same for all children at once. Sets @only_child if no other can be waiting. */
NC_INLINE bool nack_table_answer(const struct nc_hdr *hdr, __u32 group, __u32 *only_child)
{
	struct nc_chunk_key key = chunk_key(hdr, group, 0);
	struct nc_nack_upstream *entry = bpf_map_lookup_elem(&nack_upstream, &key);
	bool wanted;
	__u64 left;

	if (!entry || entry->expires_ns <= bpf_ktime_get_coarse_ns())
		return false;
	*only_child = entry->only_child;
	wanted = strike(&entry->lost, hdr, &left);
	if (!left)
		bpf_map_delete_elem(&nack_upstream, &key);
	return wanted;
}

#endif
