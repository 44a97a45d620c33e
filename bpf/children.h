/* Which of a group's children get a packet. */
#ifndef NC_BPF_CHILDREN_H
#define NC_BPF_CHILDREN_H

#include "nack_table.h"
#include "stripes.h"

NC_INLINE struct nc_mnft_child *child_row(bool by_lan, const struct nc_child_key *key)
{
	return by_lan ? bpf_map_lookup_elem(&lan_children, key)
		      : bpf_map_lookup_elem(&mnft_children, key);
}

/* Of a row in lan_children. */
NC_INLINE __u32 withheld_stripes(struct nc_child_key key)
{
	const struct nc_child_stripes *stripes;

	key.child += NC_LISTED;
	stripes = bpf_map_lookup_elem(&child_stripes, &key);
	return stripes ? stripes->withheld : 0;
}

/*
 * Decides for, and counts, @packets like @hdr: one, or a batch of ODATA. Only a row that is @listed
 * in lan_children can have a stripe withheld.
 */
NC_INLINE bool child_wants(const struct nc_mnft_child *child, struct nc_child_key key, bool listed,
			   const struct nc_hdr *hdr, __u32 packets, struct nc_counters *count)
{
	if (!child || (hdr->type == NC_ODATA && child->repairs_only) ||
	    (listed && withheld_stripes(key) >> stripe_of(hdr) & 1)) {
		count->copies_unused += packets;
		return false;
	}
	if (hdr->type == NC_RDATA && !nack_table_claim(hdr, key.group, key.child)) {
		count->copies_isolated++;
		return false;
	}
	count->copies_sent += packets;
	return true;
}

#endif
