/* JOIN: a join for a farther node becomes this node's, which is how a tree grows hop by hop. */
#ifndef NC_BPF_JOIN_H
#define NC_BPF_JOIN_H

#include "checksum.h"
#include "send.h"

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
	if (!readdress(packet->ctx, packet->headers_bytes, &self, &packet->datagram))
		return XDP_DROP;
	return XDP_PASS;
}

NC_INLINE int on_join(struct packet *packet)
{
	struct nc_port *port = entry_at(&ports, packet->ctx->ingress_ifindex);
	struct nc_macs *macs = frame_start(packet->ctx);
	const struct nc_ip *ip;

	if ((void *)(macs + 1) > frame_end(packet->ctx))
		return VERDICT(packet, passed, XDP_PASS);
	if (is_for_this_node(packet))
		return SENT(packet, control,
			    packet->offloaded ? deliver(packet, macs, &packet->from.local_ip)
					      : XDP_PASS);
	if (!port || !(packet->datagram.hdr.flags & NC_F_ON_PATH) || !is_next_hop(macs, port) ||
	    !daemon_is_alive())
		return VERDICT(packet, passed, XDP_PASS);
	ip = packet->headers_bytes == NC_HEADERS_IPV4 ? &port->ipv4 : &port->ipv6;
	if (!(ip->word[0] | ip->word[2]))
		return VERDICT(packet, passed, XDP_PASS); /* no address of that family here */
	return SENT(packet, join_taken, deliver(packet, macs, ip));
}

#endif
