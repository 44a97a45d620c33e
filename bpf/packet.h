/*
 * Reads a frame's headers onto the stack, so that nothing later needs a bounds check. The program
 * has included xdp_frame.h or tc_frame.h before, which say how a frame is read at its hook.
 */
#ifndef NC_BPF_PACKET_H
#define NC_BPF_PACKET_H

#include "tables.h"

struct packet {
	struct nc_datagram datagram;
	struct {
		struct nc_ip ip, local_ip;
		__be16 udp_port, local_udp_port;
	} from;
	hook_context *ctx;
	struct nc_counters *counters;
	__u8 headers_bytes; /* NC_HEADERS_IPV4 or NC_HEADERS_IPV6 */
	bool offloaded;	    /* the UDP checksum covers only the pseudo-header */
	bool summed;	    /* datagram.payload_sum is right */
	bool deferred; /* the kernel will finish the checksum, and the payload has not been summed
			*/
	__u16 payload_offset; /* in the frame */
	__u16 mnft_writes;    /* before any lookup */
};

#define COUNT(packet, counter)		 ((packet)->counters->counter++)
#define VERDICT(packet, counter, action) (COUNT(packet, counter), (action))

enum parse_result {
	PARSE_OK,
	PARSE_FOREIGN,
	PARSE_MALFORMED,
	PARSE_VERSION,
};

/* @ip_payload_bytes is what the IP header says follows it. */
NC_INLINE enum parse_result parse_udp(struct packet *packet, struct udphdr *udp,
				      __u32 ip_payload_bytes)
{
	struct nc_datagram *datagram = &packet->datagram;
	struct nc_hdr *hdr = (void *)(udp + 1);
	void *end = frame_end(packet->ctx);
	__u32 udp_bytes;
	__u16 pseudo_sum;

	if ((void *)(udp + 1) > end || udp->dest != settings.udp_port)
		return PARSE_FOREIGN;
	if ((void *)(hdr + 1) > end || hdr->magic != NC_MAGIC)
		return PARSE_MALFORMED;
	if (hdr->version != NC_WIRE_VERSION)
		return PARSE_VERSION;
	udp_bytes = bpf_ntohs(udp->len);
	if (udp_bytes != ip_payload_bytes || udp_bytes < sizeof(*udp) + sizeof(*hdr) ||
	    packet->headers_bytes - sizeof(*udp) - sizeof(*hdr) + udp_bytes >
		    frame_bytes(packet->ctx))
		return PARSE_MALFORMED;

	packet->from.udp_port = udp->source;
	packet->from.local_udp_port = udp->dest;
	packet->payload_offset = packet->headers_bytes;
	datagram->hdr = *hdr;
	datagram->payload_bytes = udp_bytes - sizeof(*udp) - sizeof(*hdr);
	pseudo_sum = nc_sum_fold(
		nc_sum_pseudo_header(&packet->from.ip, &packet->from.local_ip, udp->len));
	datagram->payload_sum =
		~nc_sum_fold(pseudo_sum + nc_sum_words(udp, sizeof(*udp) + sizeof(*hdr)));
	packet->offloaded = udp->check == pseudo_sum;
	packet->summed = udp->check && !packet->offloaded;
	return PARSE_OK;
}

/* Fragments, IP options, extension headers and VLAN tags are foreign: Nearcast sends none. */
NC_INLINE enum parse_result parse(struct packet *packet)
{
	struct ethhdr *eth = frame_start(packet->ctx);
	void *end = frame_end(packet->ctx);
	struct ipv6hdr *ip6 = (void *)(eth + 1);
	struct iphdr *ip = (void *)(eth + 1);

	if ((void *)(ip + 1) > end)
		return PARSE_FOREIGN;
	if (eth->h_proto == bpf_htons(ETH_P_IP)) {
		if (*(__u8 *)ip != 0x45 || ip->protocol != NC_PROTO_UDP ||
		    ip->frag_off & bpf_htons(0x3fff))
			return PARSE_FOREIGN;
		packet->from.ip = (struct nc_ip){ { 0, 0, bpf_htonl(0xffff), ip->saddr } };
		packet->from.local_ip = (struct nc_ip){ { 0, 0, bpf_htonl(0xffff), ip->daddr } };
		packet->headers_bytes = NC_HEADERS_IPV4;
		return parse_udp(packet, (void *)(ip + 1), bpf_ntohs(ip->tot_len) - sizeof(*ip));
	}
	if (eth->h_proto != bpf_htons(ETH_P_IPV6) || (void *)(ip6 + 1) > end ||
	    ip6->nexthdr != NC_PROTO_UDP)
		return PARSE_FOREIGN;
	packet->from.ip = *(struct nc_ip *)&ip6->saddr;
	packet->from.local_ip = *(struct nc_ip *)&ip6->daddr;
	packet->headers_bytes = NC_HEADERS_IPV6;
	return parse_udp(packet, (void *)(ip6 + 1), bpf_ntohs(ip6->payload_len));
}

NC_INLINE bool is_valid_data(const struct nc_datagram *datagram)
{
	return datagram->hdr.index < datagram->hdr.count &&
	       datagram->hdr.count <= NC_CHUNK_PACKETS && datagram->payload_bytes;
}

NC_INLINE bool is_for_this_node(struct packet *packet)
{
	return bpf_map_lookup_elem(&local_ips, &packet->from.local_ip);
}

/* A node is also a plain router, so it may drop only what is addressed to it. */
#define REFUSE(packet, counter)                                        \
	(is_for_this_node(packet) ? VERDICT(packet, counter, XDP_DROP) \
				  : VERDICT(packet, passed, XDP_PASS))

NC_INLINE bool comes_from(const struct packet *packet, const struct nc_neighbour *neighbour)
{
	return packet->datagram.hdr.token == neighbour->token &&
	       packet->from.udp_port == neighbour->udp_port &&
	       nc_ip_equal(&packet->from.ip, &neighbour->ip) &&
	       nc_ip_equal(&packet->from.local_ip, &neighbour->local_ip);
}

NC_INLINE struct nc_chunk_key chunk_key(const struct nc_hdr *hdr, __u32 group, __u32 child)
{
	return (struct nc_chunk_key){
		.transfer = bpf_be64_to_cpu(hdr->transfer),
		.chunk = bpf_be64_to_cpu(hdr->chunk),
		.group = group,
		.child = child,
	};
}

NC_INLINE __u64 packet_bit(const struct nc_hdr *hdr)
{
	return 1ULL << (hdr->index % NC_CHUNK_PACKETS);
}

NC_INLINE bool daemon_is_alive(void)
{
	struct nc_node_state *state = entry_at(&node, 0);

	return state && bpf_ktime_get_coarse_ns() < state->daemon_alive_until_ns;
}

#endif
