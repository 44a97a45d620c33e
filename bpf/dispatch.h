/* Decides what becomes of one datagram, at either hook. */
#ifndef NC_BPF_DISPATCH_H
#define NC_BPF_DISPATCH_H

#include "checksum.h"
#include "downstream.h"
#include "on_path.h"
#include "upstream.h"

/* XDP cannot open a seal, so the daemon merges. Without one, the sender hears each branch. */
NC_INLINE int on_summary(struct packet *packet, const struct nc_mnft_entry *group,
			 struct nc_mnft_child *child)
{
	__u32 stripes = packet->datagram.hdr.stripes, stripe = 0;

	child->heard_ns = bpf_ktime_get_coarse_ns();
	if (group->flags & NC_GROUP_MERGES && daemon_is_alive())
		return pass_to_daemon(packet);
	while (stripe < NC_STRIPES && stripes != 1U << stripe)
		stripe++;
	return SENT(packet, report_forwarded, send_to_parent(packet, group, stripe));
}

NC_INLINE int on_tree_packet(struct packet *packet)
{
	const struct nc_hdr *hdr = &packet->datagram.hdr;
	struct nc_mnft_entry *group = bpf_map_lookup_elem(&mnft, &hdr->gumsid);
	struct nc_mnft_child *child = NULL;
	struct nc_group_stats *stats;

	stats = group ? entry_at(&group_stats, group->group) : NULL;
	if (!stats)
		return REFUSE(packet, drop_unknown_group);
	if (hdr->type == NC_NACK || hdr->type == NC_REPORT || hdr->type == NC_SUMMARY) {
		child = find_child(group->group, bpf_ntohs(hdr->child));
		if (!child || !comes_from(packet, &child->neighbour))
			return REFUSE(packet, drop_not_child);
	} else if (!comes_from(packet, &group->parent) && !comes_from_sibling(packet, group)) {
		return REFUSE(packet, drop_not_parent);
	}

	if (!finish_checksum(packet))
		return VERDICT(packet, drop_malformed, XDP_DROP);
	if (child && hdr->type == NC_SUMMARY)
		return on_summary(packet, group, child);
	return child ? from_child(packet, group, child, stats) : from_parent(packet, group, stats);
}

/* Counts one verdict, and returns an XDP action. */
NC_INLINE int dispatch(struct packet *packet, enum parse_result parsed)
{
	switch (parsed) {
	case PARSE_FOREIGN:
		return VERDICT(packet, passed, XDP_PASS);
	case PARSE_MALFORMED:
		return REFUSE(packet, drop_malformed);
	case PARSE_VERSION:
		return REFUSE(packet, drop_version);
	case PARSE_OK:
		break;
	}
	if (packet->datagram.payload_bytes >
	    NC_MAX_MTU - sizeof(struct udphdr) - sizeof(struct nc_hdr))
		return REFUSE(packet, drop_malformed);

	switch (packet->datagram.hdr.type) {
	case NC_ODATA ... NC_SUMMARY:
		return on_tree_packet(packet);
	case NC_JOIN:
	case NC_OPEN:
		return on_request(packet);
	case NC_BLOCK:
		return is_for_this_node(packet) ? VERDICT(packet, control, XDP_PASS)
						: on_passing_block(packet);
	case NC_JOIN_ACK ... NC_NAME_ACK:
	case NC_OPENED ... NC_PULL:
	case NC_MIGRATE ... NC_HOSTS_ACK:
		return is_for_this_node(packet) ? VERDICT(packet, control, XDP_PASS)
						: VERDICT(packet, passed, XDP_PASS);
	default:
		return REFUSE(packet, drop_malformed);
	}
}

#endif
