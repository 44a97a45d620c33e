/*
 * What a node takes although it is addressed to another. A JOIN for a farther node becomes this
 * node's, which is how a tree grows hop by hop; so does an OPEN, so that a copy on the way can
 * answer; and the daemon gets the BLOCK packets of a response that it wants a copy of.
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
	if (!readdress(packet->ctx, packet->headers_bytes, &self, &packet->datagram))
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
	struct nc_port *port = entry_at(&ports, packet->ctx->ingress_ifindex);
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

NC_INLINE bool may_be_routed(const struct packet *packet)
{
	__u8 *ip = frame_start(packet->ctx) + ETH_HLEN;

	if ((void *)(ip + sizeof(struct iphdr)) > frame_end(packet->ctx))
		return false;
	if (packet->headers_bytes == NC_HEADERS_IPV4)
		return ((struct iphdr *)ip)->ttl > 1;
	return ((struct ipv6hdr *)ip)->hop_limit > 1;
}

/* A BLOCK for someone else. An unfinished checksum would not survive the daemon. */
NC_INLINE int on_passing_block(struct packet *packet)
{
	struct nc_tap *tap = bpf_map_lookup_elem(&taps, &packet->datagram.hdr.transfer);
	struct nc_repair_job *job = frame_start(packet->ctx);
	__u32 socket;

	if (!tap || !nc_ip_equal(&tap->asker, &packet->from.local_ip) || is_unfinished(packet) ||
	    !may_be_routed(packet) || !find_socket(packet->ctx, &socket) ||
	    (void *)(job + 1) > frame_end(packet->ctx))
		return VERDICT(packet, passed, XDP_PASS);
	job->kind = NC_JOB_TAP;
	return SENT(packet, block_tapped, bpf_redirect_map(&repair_sockets, socket, XDP_DROP));
}

#endif
