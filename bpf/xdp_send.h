/* What send.h declares, in XDP. */
#ifndef NC_BPF_XDP_SEND_H
#define NC_BPF_XDP_SEND_H

#include "flush.h"
#include "send.h"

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

/* Makes the room before the Nearcast header, which stays where it is, right for @to's family. */
NC_INLINE bool fit_headers(struct xdp_md *ctx, __u32 headers_bytes, const struct nc_neighbour *to)
{
	int surplus =
		(int)headers_bytes - (nc_ip_is_v4(&to->ip) ? NC_HEADERS_IPV4 : NC_HEADERS_IPV6);

	return !surplus || !bpf_xdp_adjust_head(ctx, surplus);
}

NC_INLINE bool readdress(struct packet *packet, const struct nc_neighbour *to)
{
	const struct nc_datagram *datagram = &packet->datagram;
	struct xdp_md *ctx = packet->ctx;
	bool ipv4 = nc_ip_is_v4(&to->ip);
	void *frame;

	if (!fit_headers(ctx, packet->headers_bytes, to))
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
	struct egress *egress = entry_at(&egress_state, 0);
	int action;

	if (!egress || !readdress(packet, to))
		return XDP_DROP;
	action = bpf_redirect_map(&port_devices, to->ifindex, XDP_DROP);
	egress->redirects++;
	return rows_are_intact(packet->mnft_writes) ? action : XDP_DROP;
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
	struct egress *egress = entry_at(&egress_state, 0);
	struct copy_note *note;
	struct nc_hdr *hdr;
	void *devices;
	bool by_lan;

	if (group->flags & NC_GROUP_HAS_IPV6_CHILD && packet->headers_bytes == NC_HEADERS_IPV4 &&
	    !make_room_for_ipv6(packet))
		return XDP_DROP;
	by_lan = goes_by_lan(group, &datagram->hdr);
	devices = entry_at(&fanout, by_lan ? group->lan_fanout : group->fanout);
	note = frame_start(packet->ctx);
	hdr = packet->headers_bytes == NC_HEADERS_IPV6 ? nc_frame_hdr(note, false)
						       : nc_frame_hdr(note, true);
	if (!egress || !devices || (void *)(hdr + 1) > frame_end(packet->ctx))
		return XDP_DROP;
	*note = (struct copy_note){
		.group = group->group,
		.by_lan = by_lan,
		.serial = ++egress->redirects,
		.payload_bytes = datagram->payload_bytes,
		.shared_sum = nc_sum_shared(datagram),
	};
	hdr->magic = COPY_MAGIC;
	hdr->hops = datagram->hdr.hops;
	if (!rows_are_intact(packet->mnft_writes))
		return XDP_DROP;
	return bpf_redirect_map(devices, 0, BPF_F_BROADCAST);
}

/* A key of repair_sockets, or one past them all. Not inlined, to spare the caller's stack. */
static __noinline __u32 socket_key(__u32 ifindex, __u32 queue)
{
	struct nc_port *port = entry_at(&ports, ifindex);

	if (!port || port->first_queue + queue >= NC_MAX_QUEUES)
		return NC_MAX_PORTS * NC_MAX_QUEUES;
	return port->number * NC_MAX_QUEUES + port->first_queue + queue;
}

/* A job goes by the AF_XDP socket of the queue that the packet came on. */
NC_INLINE bool find_daemon(struct xdp_md *ctx, __u32 *socket)
{
	if (!daemon_is_alive())
		return false;
	*socket = socket_key(ctx->ingress_ifindex, ctx->rx_queue_index);
	return entry_at(&repair_sockets, *socket);
}

NC_INLINE int send_to_daemon(struct packet *packet, const struct nc_repair_job *job, __u32 socket)
{
	struct nc_repair_job *frame = frame_start(packet->ctx);

	if ((void *)(frame + 1) > frame_end(packet->ctx))
		return XDP_DROP;
	*frame = *job;
	return bpf_redirect_map(&repair_sockets, socket, XDP_DROP);
}

#endif
