/* What comes from a group's parent: ODATA (original data), RDATA (repairs) and ANNOUNCE. */
#ifndef NC_BPF_DOWNSTREAM_H
#define NC_BPF_DOWNSTREAM_H

#include "cache.h"
#include "children.h"
#include "gaps.h"
#include "send.h"

/* Returns whether the other stripe has already gone on to a later chunk. */
NC_INLINE bool follow_stripe(struct nc_stripe_stats *stripe, const struct nc_hdr *hdr,
			     struct nc_group_front *newest)
{
	stripe->odata_packets++;
	stripe->stamp_us = bpf_ntohl(hdr->stamp_us);
	stripe->heard_ns = bpf_ktime_get_coarse_ns();
	if (newest->transfer == stripe->front.transfer && newest->chunk > stripe->front.chunk)
		return true;
	newest->transfer = stripe->front.transfer;
	newest->chunk = stripe->front.chunk;
	newest->awaited = 0;
	return false;
}

NC_INLINE int on_odata(struct packet *packet, const struct nc_mnft_entry *group,
		       struct nc_group_stats *stats)
{
	__u32 way = way_of(group, &packet->datagram.hdr);
	struct nc_stripe_stats *stripe = stripe_stats_of(group, way);
	bool ahead = watch_for_gaps(&packet->datagram.hdr, group, way,
				    stripe ? &stripe->front : &stats->front);
	bool late =
		stripe && (!ahead || follow_stripe(stripe, &packet->datagram.hdr, &stats->front));

	/* While a plan changes, a stripe's tree may have a loop, so nothing goes on twice. */
	if (!ahead && group->sibling_stripes)
		return VERDICT(packet, drop_not_parent, XDP_DROP);
	stats->odata_packets++;
	stats->odata_bytes += packet->datagram.payload_bytes;
	cache_odata(packet, group, late);
	if (!group->children)
		return VERDICT(packet, no_children, XDP_DROP);
	return SENT(packet, odata_forwarded, send_to_children(packet, group));
}

NC_INLINE int on_rdata(struct packet *packet, const struct nc_mnft_entry *group,
		       struct nc_group_stats *stats)
{
	const struct nc_hdr *hdr = &packet->datagram.hdr;
	struct nc_child_key key = { .group = group->group };
	struct nc_mnft_child *child;

	stats->rdata_packets++;
	cache_rdata(packet, group);
	if (settings.ask_gaps)
		ask_for_overtaken(hdr, key.group);
	if (!nack_table_answer(hdr, key.group, &key.child) || key.child == NC_NOBODY)
		return VERDICT(packet, rdata_unwanted, XDP_DROP);
	if (key.child == NC_NO_CHILD)
		return SENT(packet, rdata_forwarded, send_to_children(packet, group));

	/* One child asked, so spare the others' copies. */
	child = bpf_map_lookup_elem(&mnft_children, &key);
	if (!child_wants(child, key, false, hdr, 1, packet->counters))
		return VERDICT(packet, rdata_unwanted, XDP_DROP);
	return SENT(packet, rdata_forwarded, send_to(packet, &child->neighbour));
}

NC_INLINE int on_announce(struct packet *packet, const struct nc_mnft_entry *group,
			  struct nc_group_stats *stats)
{
	struct nc_stripe_stats *stripe =
		stripe_stats_of(group, way_of(group, &packet->datagram.hdr));

	if (stripe && !is_new_announce(stripe, &packet->datagram.hdr))
		return VERDICT(packet, drop_not_parent, XDP_DROP);
	stats->parent_heard_ns = bpf_ktime_get_coarse_ns();
	if (stripe)
		stripe->heard_ns = stats->parent_heard_ns;
	if (!group->children)
		return VERDICT(packet, no_children, XDP_DROP);
	return SENT(packet, announce_forwarded, send_to_children(packet, group));
}

NC_INLINE int from_parent(struct packet *packet, const struct nc_mnft_entry *group,
			  struct nc_group_stats *stats)
{
	if (packet->datagram.hdr.type == NC_ANNOUNCE)
		return on_announce(packet, group, stats);
	if (!is_valid_data(&packet->datagram))
		return VERDICT(packet, drop_malformed, XDP_DROP);
	if (packet->datagram.hdr.type == NC_ODATA)
		return on_odata(packet, group, stats);
	return on_rdata(packet, group, stats);
}

#endif
