/* A Nearcast node's datapath. Every frame starts at nearcast_ingress(). */
#include "checksum.h"
#include "downstream.h"
#include "on_path.h"
#include "tunnel.h"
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

/*
 * Generic XDP may be given several datagrams as one, or one that is marked for checksum offload,
 * which would spoil any checksum that is written here. The daemon's socket gets them singly and
 * unmarked.
 */
NC_INLINE int take_slow_path(struct packet *packet)
{
	return daemon_is_alive() ? VERDICT(packet, control, XDP_PASS)
				 : VERDICT(packet, drop_offloaded, XDP_DROP);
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
	if (packet->offloaded && settings.generic)
		return take_slow_path(packet);
	if (child && hdr->type == NC_SUMMARY)
		return on_summary(packet, group, child);
	return child ? from_child(packet, group, child, stats) : from_parent(packet, group, stats);
}

SEC("xdp")
int nearcast_ingress(struct xdp_md *ctx)
{
	struct packet frame = { .ctx = ctx, .counters = entry_at(&counters, 0) }, *packet = &frame;

	if (!packet->counters)
		return XDP_PASS;
	packet->mnft_writes = mnft_writes;
	if (settings.generic)
		set_clone_mark(false); /* an earlier tc filter may have taken the last frame */
	switch (parse(packet)) {
	case PARSE_FOREIGN:
		return VERDICT(packet, passed, XDP_PASS);
	case PARSE_TOO_LONG:
		if (settings.generic && is_for_this_node(packet))
			return take_slow_path(packet);
		return REFUSE(packet, drop_malformed);
	case PARSE_MALFORMED:
		return REFUSE(packet, drop_malformed);
	case PARSE_VERSION:
		return REFUSE(packet, drop_version);
	case PARSE_OK:
		break;
	}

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
	case NC_MIGRATE ... NC_REFUSED:
		return is_for_this_node(packet) ? VERDICT(packet, control, XDP_PASS)
						: VERDICT(packet, passed, XDP_PASS);
	default:
		return REFUSE(packet, drop_malformed);
	}
}
