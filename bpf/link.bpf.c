/*
 * The middle of a lab's impaired link. It counts each frame, drops the unlucky ones, and sends the
 * rest to the link's other end: at once, or through the relay if they have to wait.
 */
#include <stdbool.h>
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/udp.h>
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "nearcast/link.h"

#define IP_FRAGMENT_OFFSET 0x1fff
#define ND_FIRST_TYPE	   133
#define ND_LAST_TYPE	   137

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, LINK_MAX_IFINDEX);
	__type(key, __u32);
	__type(value, struct link_direction);
} directions SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, LINK_RING_BYTES);
} frames SEC(".maps");

/* When the relay will next read the ring unasked; 0 while it is busy. */
__u64 relay_wake_ns;

/* Losing ARP or neighbour discovery would stall a test for a second, and teach it nothing. */
static __always_inline bool is_spared(const struct ethhdr *eth, const void *end)
{
	const struct ipv6hdr *ip6 = (const void *)(eth + 1);
	const __u8 *icmp_type = (const void *)(ip6 + 1);

	if (eth->h_proto != bpf_htons(ETH_P_IPV6) || (const void *)(icmp_type + 1) > end)
		return eth->h_proto == bpf_htons(ETH_P_ARP);
	/* MLD goes out at random times, and would shift the seeded sequence of losses. */
	if (ip6->nexthdr == IPPROTO_HOPOPTS)
		return true;
	return ip6->nexthdr == IPPROTO_ICMPV6 && *icmp_type >= ND_FIRST_TYPE &&
	       *icmp_type <= ND_LAST_TYPE;
}

static __always_inline const struct udphdr *find_udp(const struct ethhdr *eth, const void *end)
{
	const struct ipv6hdr *ip6 = (const void *)(eth + 1);
	const struct iphdr *ip = (const void *)(eth + 1);

	if ((const void *)(ip + 1) > end)
		return NULL;
	if (eth->h_proto == bpf_htons(ETH_P_IPV6))
		return ip6->nexthdr == IPPROTO_UDP ? (const void *)(ip6 + 1) : NULL;
	if (eth->h_proto != bpf_htons(ETH_P_IP) || ip->protocol != IPPROTO_UDP ||
	    ip->frag_off & bpf_htons(IP_FRAGMENT_OFFSET))
		return NULL;
	return (const void *)ip + ip->ihl * 4L;
}

static __always_inline struct link_type_state *find_type(struct link_direction *direction,
							 const struct ethhdr *eth, const void *end)
{
	const struct udphdr *udp = find_udp(eth, end);
	const struct nc_hdr *hdr;

	if (!udp)
		return NULL;
	hdr = (const void *)(udp + 1);
	if ((const void *)(&hdr->type + 1) > end || hdr->magic != NC_MAGIC ||
	    (udp->source != bpf_htons(NC_PORT) && udp->dest != bpf_htons(NC_PORT)))
		return NULL;
	switch (hdr->type) {
#define X(upper, lower, value) \
	case NC_##upper:       \
		return &direction->types[LINK_##upper];
		NC_TYPES(X)
#undef X
	}
	return NULL;
}

static __always_inline bool dropped_by_rule(struct link_type_state *type)
{
	__u64 place = __sync_fetch_and_add(&type->packets, 1);

	if (place < type->drop_from || place >= type->drop_until)
		return false;
	__sync_fetch_and_add(&type->dropped, 1);
	return true;
}

static __always_inline bool dropped_by_chance(struct link_direction *direction)
{
	return direction->loss &&
	       link_hash(direction->seed, __sync_fetch_and_add(&direction->draws, 1)) >> 32 <
		       direction->loss;
}

/* A wake-up costs an interrupt, so the relay gets one only if it would oversleep this frame. */
static __always_inline __u64 wakeup_flag(__u64 due_ns)
{
	/* An atomic read is ordered after the reservation, which a relay about to sleep checks. */
	if (__sync_val_compare_and_swap(&relay_wake_ns, 0, 0) <= due_ns + LINK_TICK_NS)
		return BPF_RB_NO_WAKEUP;
	relay_wake_ns = 0;
	return BPF_RB_FORCE_WAKEUP;
}

/* The verifier wants the size of a reservation to be a constant, hence @room. */
static __always_inline bool hand_to_relay(struct xdp_md *ctx, struct link_direction *direction,
					  __u64 bytes, const __u32 room, bool spared)
{
	struct link_frame *frame;

	barrier_var(bytes); /* keeps the bounds check on the register that the helper gets */
	if (bytes < ETH_HLEN || bytes > room)
		return false;
	frame = bpf_ringbuf_reserve(&frames, sizeof(*frame) + room, 0);
	if (!frame)
		return false;
	bpf_xdp_load_bytes(ctx, 0, frame->data, bytes);
	frame->arrival_ns = bpf_ktime_get_ns();
	frame->ifindex = ctx->ingress_ifindex;
	frame->bytes = bytes;
	frame->spared = spared;
	__sync_fetch_and_add(&direction->held, 1);
	bpf_ringbuf_submit(frame, wakeup_flag(frame->arrival_ns + direction->delay_ns));
	return true;
}

static __always_inline int drop(__u64 *counter)
{
	__sync_fetch_and_add(counter, 1);
	return XDP_DROP;
}

SEC("xdp")
int link_impair(struct xdp_md *ctx)
{
	const struct ethhdr *eth = (void *)(long)ctx->data;
	const void *end = (void *)(long)ctx->data_end;
	__u64 bytes = bpf_xdp_get_buff_len(ctx);
	__u32 ifindex = ctx->ingress_ifindex;
	struct link_direction *direction;
	struct link_type_state *type;
	bool spared;

	direction = bpf_map_lookup_elem(&directions, &ifindex);
	if (!direction || (const void *)(eth + 1) > end)
		return XDP_ABORTED;
	__sync_fetch_and_add(&direction->packets, 1);
	__sync_fetch_and_add(&direction->bytes, bytes);

	type = find_type(direction, eth, end);
	if (type && dropped_by_rule(type))
		return drop(&direction->dropped_rule);
	spared = is_spared(eth, end);
	if (!spared && dropped_by_chance(direction))
		return drop(&direction->dropped_loss);

	/* Once rate and delay are lifted, a frame must still not overtake those in the relay. */
	if (!direction->rate_bits_per_s && !direction->delay_ns && !direction->held)
		return bpf_redirect(direction->out_ifindex, 0);
	if (hand_to_relay(ctx, direction, bytes, ETH_FRAME_LEN, spared) ||
	    hand_to_relay(ctx, direction, bytes, ETH_HLEN + NC_MAX_MTU, spared))
		return XDP_DROP;
	return drop(&direction->dropped_other);
}
