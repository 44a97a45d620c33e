/* What comes from a group's parent: ODATA (original data), RDATA (repairs) and ANNOUNCE. */
#ifndef NC_BPF_DOWNSTREAM_H
#define NC_BPF_DOWNSTREAM_H

#include "cache.h"
#include "gaps.h"
#include "replicate.h"

NC_INLINE bool is_valid_data(const struct nc_datagram *datagram)
{
	return datagram->hdr.index < datagram->hdr.count &&
	       datagram->hdr.count <= NC_CHUNK_PACKETS && datagram->payload_bytes;
}

NC_INLINE int on_odata(struct packet *packet, const struct nc_mnft_entry *group,
		       struct nc_group_stats *stats)
{
	stats->odata_packets++;
	stats->odata_bytes += packet->datagram.payload_bytes;
	watch_for_gaps(&packet->datagram.hdr, group, &stats->front);
	cache_odata(packet, group);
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
	if (!child_wants(child, key, hdr, packet->counters))
		return VERDICT(packet, rdata_unwanted, XDP_DROP);
	return SENT(packet, rdata_forwarded, send_to(packet, &child->neighbour));
}

NC_INLINE int on_announce(struct packet *packet, const struct nc_mnft_entry *group,
			  struct nc_group_stats *stats)
{
	stats->parent_heard_ns = bpf_ktime_get_coarse_ns();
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
