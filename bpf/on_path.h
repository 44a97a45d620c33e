/*
 * What a node takes although it is addressed to another. A JOIN for a farther node becomes this
 * node's, which is how a tree grows hop by hop; so does an OPEN, so that a copy on the way can
 * answer; and the daemon gets a copy of each BLOCK packet of a response that it has tapped.
 */
#ifndef NC_BPF_ON_PATH_H
#define NC_BPF_ON_PATH_H

#include "checksum.h"
#include "upstream.h"

/* A switch may flood a frame to a node that is not its next hop. */
NC_INLINE bool is_next_hop(const struct nc_macs *macs, const struct nc_port *port)
{
	__u8 difference = 0;

	for (int i = 0; i < ETH_ALEN; i++)
		difference |= macs->next_hop[i] ^ port->mac[i];
	return !difference;
}

/* Rewrites the packet as its sender would have sent it to @ip, and lets the kernel deliver it. */
NC_INLINE int deliver(struct packet *packet, const struct nc_macs *macs, const struct nc_ip *ip)
{
	struct nc_neighbour self = {
		.ip = *ip,
		.local_ip = packet->from.ip,
		.token = packet->datagram.hdr.token,
		.udp_port = packet->from.local_udp_port,
		.local_udp_port = packet->from.udp_port,
		.macs = *macs,
	};

	if (!finish_checksum(packet))
		return XDP_DROP;
	if (packet->offloaded)
		packet->datagram.hdr.flags |= NC_F_OFFLOADED;
	if (!readdress(packet, &self))
		return XDP_DROP;
	return XDP_PASS;
}

/* For a packet that is addressed to this node. The kernel would drop an unfinished checksum. */
NC_INLINE int pass_to_daemon(struct packet *packet)
{
	struct nc_macs *macs = frame_start(packet->ctx);

	if (!packet->offloaded || (void *)(macs + 1) > frame_end(packet->ctx))
		return VERDICT(packet, control, XDP_PASS);
	return SENT(packet, control, deliver(packet, macs, &packet->from.local_ip));
}

/* A JOIN or an OPEN. */
NC_INLINE int on_request(struct packet *packet)
{
	struct nc_port *port = entry_at(&ports, arrival_ifindex(packet->ctx));
	struct nc_macs *macs = frame_start(packet->ctx);
	const struct nc_ip *ip;

	if ((void *)(macs + 1) > frame_end(packet->ctx))
		return VERDICT(packet, passed, XDP_PASS);
	if (is_for_this_node(packet))
		return pass_to_daemon(packet);
	if (!port || !(packet->datagram.hdr.flags & NC_F_ON_PATH) || !is_next_hop(macs, port) ||
	    !daemon_is_alive() || (packet->datagram.hdr.type == NC_OPEN && !settings.has_store))
		return VERDICT(packet, passed, XDP_PASS);
	ip = packet->headers_bytes == NC_HEADERS_IPV4 ? &port->ipv4 : &port->ipv6;
	if (!(ip->word[0] | ip->word[2]))
		return VERDICT(packet, passed, XDP_PASS); /* no address of that family here */
	if (deliver(packet, macs, ip) == XDP_DROP)
		return VERDICT(packet, drop_no_resources, XDP_DROP);
	return packet->datagram.hdr.type == NC_OPEN ? VERDICT(packet, open_taken, XDP_PASS)
						    : VERDICT(packet, join_taken, XDP_PASS);
}

/*
 * A BLOCK for someone else, which the kernel routes whether or not the daemon gets a copy. If the
 * daemon is a whole ring behind, the packet is dropped: the asker then slows down and asks for it
 * again, so the daemon's block still becomes whole.
 */
NC_INLINE int on_passing_block(struct packet *packet)
{
	struct nc_tap *tap = bpf_map_lookup_elem(&taps, &packet->datagram.hdr.transfer);
	__u64 last_byte = packet->datagram.payload_bytes - 1ULL;
	struct nc_tapped_packet *copy;

	if (!tap || !nc_ip_equal(&tap->asker, &packet->from.local_ip) || !daemon_is_alive())
		return VERDICT(packet, passed, XDP_PASS);
	/* Bounded this way, older verifiers too see that the size is not 0. */
	barrier_var(last_byte);
	if (last_byte >= settings.payload_bytes)
		return VERDICT(packet, passed, XDP_PASS);
	copy = bpf_ringbuf_reserve(&tapped_packets, sizeof(*copy) + settings.payload_bytes, 0);
	if (!copy)
		return VERDICT(packet, drop_no_resources, XDP_DROP);
	copy->payload_bytes = packet->datagram.payload_bytes;
	copy->hdr = packet->datagram.hdr;
	if (load_bytes(packet->ctx, packet->payload_offset, copy->payload, last_byte + 1)) {
		bpf_ringbuf_discard(copy, 0);
		return VERDICT(packet, passed, XDP_PASS);
	}
	bpf_ringbuf_submit(copy, 0);
	return VERDICT(packet, block_tapped, XDP_PASS);
}

#endif
