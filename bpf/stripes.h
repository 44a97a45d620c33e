/* For a group whose stripes come by different ways: each has a parent and a front of its own. */
#ifndef NC_BPF_STRIPES_H
#define NC_BPF_STRIPES_H

#include "packet.h"

#define REPEAT_US 10000000 /* a stamp that is older by more than this has wrapped */

NC_INLINE __u32 stripe_of(const struct nc_hdr *hdr)
{
	return hdr->type == NC_ANNOUNCE ? hdr->stripe % NC_STRIPES
					: nc_stripe_of(bpf_be64_to_cpu(hdr->chunk), hdr->index);
}

/* Not inlined, as the ingress program has no stack to spare on Linux 6.1. */
static __noinline struct nc_stripe_parent *find_sibling(__u32 group, __u32 stripe)
{
	return bpf_map_lookup_elem(&stripe_parents, &(struct nc_stripe_key){ group, stripe });
}

/* NULL if the stripe comes from the group's own parent, and for a @stripe of NC_STRIPES. */
NC_INLINE struct nc_stripe_parent *sibling_for(const struct nc_mnft_entry *group, __u32 stripe)
{
	return group->sibling_stripes >> stripe & 1 ? find_sibling(group->group, stripe) : NULL;
}

NC_INLINE bool comes_from_sibling(const struct packet *packet, const struct nc_mnft_entry *group)
{
	struct nc_stripe_parent *parent = sibling_for(group, stripe_of(&packet->datagram.hdr));

	return parent && comes_from(packet, &parent->neighbour);
}

/* The stripe whose way an ODATA or an ANNOUNCE has come by; NC_STRIPES if all come by one. */
NC_INLINE __u32 way_of(const struct nc_mnft_entry *group, const struct nc_hdr *hdr)
{
	return group->flags & NC_GROUP_APART ? stripe_of(hdr) : NC_STRIPES;
}

/* NULL for a @stripe of NC_STRIPES. */
NC_INLINE struct nc_stripe_stats *stripe_stats_of(const struct nc_mnft_entry *group, __u32 stripe)
{
	return stripe < NC_STRIPES ? entry_at(&stripe_stats, group->group * NC_STRIPES + stripe)
				   : NULL;
}

/* Notes an ANNOUNCE, and returns whether it is newer than the stripe's last. */
NC_INLINE bool is_new_announce(struct nc_stripe_stats *stripe, const struct nc_hdr *hdr)
{
	__u32 stamp_us = bpf_ntohl(hdr->stamp_us);

	if (stripe->announced_transfer == hdr->transfer &&
	    stripe->announced_us - stamp_us < REPEAT_US)
		return false;
	stripe->announced_transfer = hdr->transfer;
	stripe->announced_us = stripe->stamp_us = stamp_us;
	return true;
}

#endif
