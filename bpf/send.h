/* Sends the frame in hand to one neighbour, or to all of a group's children. */
#ifndef NC_BPF_SEND_H
#define NC_BPF_SEND_H

#include "flush.h"

/* Marks a frame that replicate.h has yet to address. */
#define COPY_MAGIC (NC_MAGIC ^ 0xff)

/* Stands in for such a frame's MAC addresses. */
struct copy_note {
	__u32 group : 31;
	__u32 by_lan : 1; /* the copies are for the rows of lan_children */
	__u32 serial;	  /* tells one packet's copies from the next one's */
	__u16 payload_bytes;
	__u16 shared_sum;
};

TABLE(copy_serial, PERCPU_ARRAY, __u32, __u32, 1, 0);

/* Makes the room before the Nearcast header, which stays where it is, right for @to's family. */
NC_INLINE bool fit_headers(struct xdp_md *ctx, __u32 headers_bytes, const struct nc_neighbour *to)
{
	int surplus =
		(int)headers_bytes - (nc_ip_is_v4(&to->ip) ? NC_HEADERS_IPV4 : NC_HEADERS_IPV6);

	return !surplus || !bpf_xdp_adjust_head(ctx, surplus);
}

/* Replaces the @headers_bytes before the payload with those that lead to @to. */
NC_INLINE bool readdress(struct xdp_md *ctx, __u32 headers_bytes, const struct nc_neighbour *to,
			 const struct nc_datagram *datagram)
{
	bool ipv4 = nc_ip_is_v4(&to->ip);
	void *frame;

	if (!fit_headers(ctx, headers_bytes, to))
		return false;
	frame = frame_start(ctx);
	if (ipv4 && frame + NC_HEADERS_IPV4 <= frame_end(ctx))
		nc_frame_write(frame, true, to, datagram);
	else if (!ipv4 && frame + NC_HEADERS_IPV6 <= frame_end(ctx))
		nc_frame_write(frame, false, to, datagram);
	else
		return false;
	return true;
}

/*
 * Not bpf_redirect(): the kernel queues a device's frames in bulk and runs the first one's egress
 * program on them all, so every redirect has to name the same program.
 */
NC_INLINE int send_to(struct packet *packet, const struct nc_neighbour *to)
{
	int action;

	if (!readdress(packet->ctx, packet->headers_bytes, to, &packet->datagram))
		return XDP_DROP;
	action = bpf_redirect_map(&port_devices, to->ifindex, XDP_DROP);
	return rows_are_intact(packet->mnft_writes) ? count_redirect(action) : XDP_DROP;
}

/*
 * nearcast_clone() sees all traffic, so its mark must be one that no sender can write. In generic
 * mode tc gets a frame straight after XDP and on the same CPU, so a per-CPU flag will do. Metadata
 * would too, but not every kernel offers bpf_xdp_adjust_meta().
 */
TABLE(clone_mark, PERCPU_ARRAY, __u32, __u32, 1, 0);

/* Returns what the mark was. */
NC_INLINE bool set_clone_mark(bool marked)
{
	__u32 *mark = entry_at(&clone_mark, 0);
	bool before = mark && *mark;

	if (mark)
		*mark = marked;
	return before;
}

/*
 * The kernel copies a frame from a zero-copy queue with no headroom, so a copy can shrink but not
 * grow. This makes the room for IPv6 headers beforehand.
 */
NC_INLINE bool make_room_for_ipv6(struct packet *packet)
{
	struct ethhdr *eth;

	if (bpf_xdp_adjust_head(packet->ctx, NC_HEADERS_IPV4 - NC_HEADERS_IPV6))
		return false;
	eth = frame_start(packet->ctx);
	if ((void *)(eth + 1) > frame_end(packet->ctx))
		return false;
	eth->h_proto = bpf_htons(ETH_P_IPV6);
	packet->headers_bytes = NC_HEADERS_IPV6;
	return true;
}

NC_INLINE int send_to_children(struct packet *packet, const struct nc_mnft_entry *group)
{
	struct nc_datagram *datagram = &packet->datagram;
	__u32 *serial = entry_at(&copy_serial, 0);
	struct copy_note *note;
	struct nc_hdr *hdr;
	void *devices;
	bool by_lan;

	if (!settings.generic && group->flags & NC_GROUP_HAS_IPV6_CHILD &&
	    packet->headers_bytes == NC_HEADERS_IPV4 && !make_room_for_ipv6(packet))
		return XDP_DROP;
	by_lan = group->lan_fanout && datagram->hdr.type != NC_RDATA;
	devices = entry_at(&fanout, by_lan ? group->lan_fanout : group->fanout);
	note = frame_start(packet->ctx);
	hdr = packet->headers_bytes == NC_HEADERS_IPV6 ? nc_frame_hdr(note, false)
						       : nc_frame_hdr(note, true);
	if (!serial || !devices || (void *)(hdr + 1) > frame_end(packet->ctx))
		return XDP_DROP;
	*note = (struct copy_note){
		.group = group->group,
		.by_lan = by_lan,
		.serial = ++*serial,
		.payload_bytes = datagram->payload_bytes,
		.shared_sum = nc_sum_shared(datagram),
	};
	hdr->magic = COPY_MAGIC;
	hdr->hops = datagram->hdr.hops;
	if (!rows_are_intact(packet->mnft_writes))
		return XDP_DROP;
	if (!settings.generic)
		return count_redirect(bpf_redirect_map(devices, 0, BPF_F_BROADCAST));
	set_clone_mark(true);
	return XDP_PASS;
}

#define SENT(packet, counter, action)                                                            \
	({                                                                                       \
		int action_ = (action);                                                          \
		action_ == XDP_DROP ? COUNT(packet, drop_no_resources) : COUNT(packet, counter); \
		action_;                                                                         \
	})

#endif
