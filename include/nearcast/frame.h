/*
 * Addresses a frame to a neighbour, for the BPF programs and for the daemon's repairs.
 *
 * The payload is never read. Its ones' complement sum is worked out once, from the checksum that
 * the packet came with, so damage on the way or in the cache still fails at the receiver.
 */
#ifndef NEARCAST_FRAME_H
#define NEARCAST_FRAME_H

#ifndef __bpf__
#include <netinet/in.h> /* before the kernel's headers, or theirs and its definitions clash */
#endif
#include <stdbool.h>
#include <linux/if_ether.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/udp.h>
#include <bpf/bpf_endian.h>

#include "nearcast/maps.h"

/* After a 14-byte Ethernet header, the others are aligned to two bytes only. */
#define NC_INLINE static inline __attribute__((always_inline, no_sanitize("alignment")))

#define NC_PROTO_UDP	 17
#define NC_DONT_FRAGMENT 0x4000
#define NC_HEADERS_IPV4	 (ETH_HLEN + 20 + 8 + (int)sizeof(struct nc_hdr))
#define NC_HEADERS_IPV6	 (NC_HEADERS_IPV4 + 20)

NC_INLINE bool nc_ip_is_v4(const struct nc_ip *ip)
{
	return !(ip->word[0] | ip->word[1] | (ip->word[2] ^ bpf_htonl(0xffff)));
}

NC_INLINE bool nc_ip_equal(const struct nc_ip *a, const struct nc_ip *b)
{
	return !((a->word[0] ^ b->word[0]) | (a->word[1] ^ b->word[1]) | (a->word[2] ^ b->word[2]) |
		 (a->word[3] ^ b->word[3]));
}

NC_INLINE bool nc_macs_are_multicast(const struct nc_macs *macs)
{
	return macs->next_hop[0] & 1;
}

/*
 * A neighbour behind a tunnel has the own link for its port. In place of its next hop's MAC address
 * stand this prefix and the tunnel's ifindex.
 */
struct nc_tunnel_mac {
	__be16 prefix;
	__be32 ifindex;
} __attribute__((packed));

#define NC_TUNNEL_MAC_PREFIX bpf_htons(0x0200 | NC_MAGIC)

/* The ifindex of the tunnel that @macs stand for, or 0. */
NC_INLINE __u32 nc_macs_tunnel(const struct nc_macs *macs)
{
	const struct nc_tunnel_mac *mac = (const void *)macs->next_hop;

	return mac->prefix == NC_TUNNEL_MAC_PREFIX ? bpf_ntohl(mac->ifindex) : 0;
}

NC_INLINE __u16 nc_sum_fold(__u64 sum)
{
	sum = (sum & 0xffffffff) + (sum >> 32);
	sum = (sum & 0xffff) + (sum >> 16);
	sum = (sum & 0xffff) + (sum >> 16);
	return sum + (sum >> 16);
}

NC_INLINE __u64 nc_sum_words(const void *data, const int bytes)
{
	const __u32 *word = data;
	__u64 sum = 0;

#ifdef __bpf__
#pragma unroll
#endif
	for (int i = 0; i < bytes / 4; i++)
		sum += word[i];
	return sum;
}

/* A mapped IPv4 address adds only 0xffff, which is zero here, so one form serves both families. */
NC_INLINE __u64 nc_sum_pseudo_header(const struct nc_ip *a, const struct nc_ip *b, __be16 udp_bytes)
{
	return nc_sum_words(a, 16) + nc_sum_words(b, 16) + udp_bytes + bpf_htons(NC_PROTO_UDP);
}

/* What the UDP checksum covers before the Nearcast header, but for itself. */
NC_INLINE __u64 nc_sum_udp(const struct nc_neighbour *peer, __be16 udp_bytes)
{
	return nc_sum_pseudo_header(&peer->ip, &peer->local_ip, udp_bytes) + peer->udp_port +
	       peer->local_udp_port + udp_bytes;
}

/* A datagram whose payload lies elsewhere. */
struct nc_datagram {
	struct nc_hdr hdr;
	__u16 payload_bytes;
	__u16 payload_sum;
};

/* A packet that was cached in tc may have come with no checksum to take its sum from. */
NC_INLINE void nc_sum_if_needed(struct nc_datagram *datagram, const __u8 *payload)
{
	__u32 rest = datagram->payload_bytes % sizeof(__u32), last = 0;

	if (datagram->payload_sum != NC_NOT_SUMMED)
		return;
	__builtin_memcpy(&last, payload + datagram->payload_bytes - rest, rest);
	datagram->payload_sum = nc_sum_fold(nc_sum_words(payload, datagram->payload_bytes) + last);
}

NC_INLINE void nc_frame_write_ip(void *at, bool ipv4, const struct nc_neighbour *to,
				 __u16 udp_bytes)
{
	struct ipv6hdr *ip6 = at;
	struct iphdr *ip = at;
	__u8 ttl = nc_macs_are_multicast(&to->macs) ? 1 : NC_TTL;

	if (ipv4) {
		*(__be16 *)ip = bpf_htons(0x4500);
		ip->tot_len = bpf_htons(udp_bytes + sizeof(*ip));
		ip->id = 0;
		ip->frag_off = bpf_htons(NC_DONT_FRAGMENT);
		ip->ttl = ttl;
		ip->protocol = NC_PROTO_UDP;
		ip->saddr = to->local_ip.word[3];
		ip->daddr = to->ip.word[3];
		/* Not read back from the frame, which would wait for the stores above. */
		ip->check = ~nc_sum_fold((__u64)to->local_ip.word[3] + to->ip.word[3] +
					 bpf_htons(0x4500 + NC_DONT_FRAGMENT) +
					 bpf_htons(udp_bytes + sizeof(*ip)) +
					 bpf_htons(ttl << 8 | NC_PROTO_UDP));
	} else {
		*(__be32 *)ip6 = bpf_htonl(6 << 28);
		ip6->payload_len = bpf_htons(udp_bytes);
		ip6->nexthdr = NC_PROTO_UDP;
		ip6->hop_limit = ttl;
		*(struct nc_ip *)&ip6->saddr = to->local_ip;
		*(struct nc_ip *)&ip6->daddr = to->ip;
	}
}

/* The part of its UDP checksum that is the same for every neighbour: all of it but the token. */
NC_INLINE __u16 nc_sum_shared(const struct nc_datagram *datagram)
{
	return nc_sum_fold(nc_sum_words(&datagram->hdr, sizeof(datagram->hdr)) +
			   (__u32)~datagram->hdr.token + datagram->payload_sum);
}

NC_INLINE struct nc_hdr *nc_frame_hdr(void *frame, bool ipv4)
{
	return frame + (ipv4 ? NC_HEADERS_IPV4 : NC_HEADERS_IPV6) - sizeof(struct nc_hdr);
}

/*
 * Writes what comes before the Nearcast header, and the token in that. @ipv4 is @to's family; the
 * verifier needs it as a constant.
 */
NC_INLINE void nc_frame_address(void *frame, bool ipv4, const struct nc_neighbour *to,
				__u16 payload_bytes, __u16 shared_sum)
{
	__u16 udp_bytes = sizeof(struct udphdr) + sizeof(struct nc_hdr) + payload_bytes;
	__u16 check = ~nc_sum_fold(nc_sum_udp(to, bpf_htons(udp_bytes)) + to->token + shared_sum);
	struct udphdr *udp = frame + ETH_HLEN + (ipv4 ? 20 : 40);
	struct ethhdr *eth = frame;

	*(struct nc_macs *)eth = to->macs;
	eth->h_proto = bpf_htons(ipv4 ? ETH_P_IP : ETH_P_IPV6);
	nc_frame_write_ip(eth + 1, ipv4, to, udp_bytes);
	udp->source = to->local_udp_port;
	udp->dest = to->udp_port;
	udp->len = bpf_htons(udp_bytes);
	udp->check = check ? check : 0xffff;
	nc_frame_hdr(frame, ipv4)->token = to->token;
}

/* Writes all of the NC_HEADERS_IPV4 or NC_HEADERS_IPV6 bytes before the payload. */
NC_INLINE void nc_frame_write(void *frame, bool ipv4, const struct nc_neighbour *to,
			      const struct nc_datagram *datagram)
{
	*nc_frame_hdr(frame, ipv4) = datagram->hdr;
	nc_frame_address(frame, ipv4, to, datagram->payload_bytes, nc_sum_shared(datagram));
}

#endif
