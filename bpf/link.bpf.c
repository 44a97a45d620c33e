/*
 * The middle of a lab's impaired link. It counts each frame, drops or damages the unlucky ones,
 * and sends the rest to the link's other end: at once, or through a relay if they have to wait.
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

#include "nearcast/frame.h"
#include "nearcast/link.h"

#define IP_FRAGMENT_OFFSET 0x1fff
#define ND_FIRST_TYPE	   133
#define ND_LAST_TYPE	   137

/* What a frame's random bits decide, besides its loss. */
enum question {
	IS_REORDERED,
	IS_DUPLICATED,
	IS_CORRUPTED,
	WHERE_CORRUPTED,
};

/* How a frame crosses the relay. */
struct passage {
	__u64 bytes;
	bool spared, late;
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, LINK_MAX_IFINDEX);
	__type(key, __u32);
	__type(value, struct link_direction);
} directions SEC(".maps");

/* A ring for each relay. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__uint(max_entries, LINK_MAX_RELAYS);
	__type(key, __u32);
	__array(
		values, struct {
			__uint(type, BPF_MAP_TYPE_RINGBUF);
			__uint(max_entries, 1 << 16);
		});
} rings SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, LINK_MAX_RELAYS);
	__type(key, __u32);
	__type(value, struct link_batch);
} batches SEC(".maps");

const volatile __u32 relay_count = 1;
struct link_alarm alarms[LINK_MAX_RELAYS];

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

/* A Nearcast datagram is known by its first bytes, as hosts may use any UDP port. */
static __always_inline struct link_type_state *find_type(struct link_direction *direction,
							 const struct udphdr *udp, const void *end)
{
	const struct nc_hdr *hdr;

	if (!udp)
		return NULL;
	hdr = (const void *)(udp + 1);
	if ((const void *)(&hdr->type + 1) > end || hdr->magic != NC_MAGIC ||
	    hdr->version != NC_WIRE_VERSION)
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

/* Gilbert's model: the chance of a loss depends on the fate of the frame before. */
static __always_inline bool dropped_by_chance(struct link_direction *direction, __u64 luck)
{
	bool in_burst = direction->lost_last;
	bool lost = luck >> 32 < (in_burst ? direction->loss_after[1] : direction->loss_after[0]);

	if (lost != in_burst)
		direction->lost_last = lost;
	if (lost && !in_burst)
		__sync_fetch_and_add(&direction->loss_bursts, 1);
	return lost;
}

static __always_inline bool happens(__u64 luck, enum question question, __u64 chance)
{
	return link_hash(luck, question) >> 32 < chance;
}

/* Flips a bit after the Nearcast header, and mends the UDP checksum as RFC 1624 does. */
static __always_inline bool corrupt(struct xdp_md *ctx, struct udphdr *udp, __u64 luck)
{
	const __u32 headers_bytes = sizeof(*udp) + sizeof(struct nc_hdr);
	__u32 udp_bytes = bpf_ntohs(udp->len), offset, sum;
	__u16 old, new;

	if (udp_bytes < headers_bytes + sizeof(old))
		return false;
	offset = (long)udp - ctx->data + headers_bytes +
		 (__u32)luck % ((udp_bytes - headers_bytes) / sizeof(old)) * sizeof(old);
	if (bpf_xdp_load_bytes(ctx, offset, &old, sizeof(old)))
		return false;
	new = old ^ 1 << (luck >> 60);
	sum = nc_sum_fold((__u64)(__u16)~udp->check + (__u16)~old + new);
	if (udp->check)
		udp->check = sum == 0xffff ? sum : ~sum;
	return !bpf_xdp_store_bytes(ctx, offset, &new, sizeof(new));
}

/* A wake-up costs an interrupt, so the relay gets one only if it would oversleep this frame. */
static __always_inline __u64 wakeup_flag(struct link_alarm *alarm, __u64 due_ns)
{
	/* An atomic read is ordered after the reservation, which a relay about to sleep checks. */
	if (__sync_val_compare_and_swap(&alarm->wake_ns, 0, 0) <= due_ns + LINK_TICK_NS)
		return BPF_RB_NO_WAKEUP;
	alarm->wake_ns = 0;
	return BPF_RB_FORCE_WAKEUP;
}

/* The verifier wants the size of a reservation to be a constant, hence @room. */
static __always_inline bool copy_to_ring(struct xdp_md *ctx, struct link_direction *direction,
					 const struct passage *passage, const __u32 room)
{
	__u64 last_byte = passage->bytes - 1;
	/* A link has four ifindexes, so this spreads both the links and each one's directions. */
	__u32 relay = (ctx->ingress_ifindex / 4 + ctx->ingress_ifindex % 2) % relay_count;
	void *ring = bpf_map_lookup_elem(&rings, &relay);
	struct link_frame *frame;

	/* One bound and an addition: older verifiers lose a lower bound that is checked on a copy.
	 */
	barrier_var(last_byte);
	if (last_byte >= room || !ring)
		return false;
	frame = bpf_ringbuf_reserve(ring, sizeof(*frame) + room, 0);
	if (!frame)
		return false;
	bpf_xdp_load_bytes(ctx, 0, frame->data, last_byte + 1);
	frame->arrival_ns = bpf_ktime_get_ns();
	frame->ifindex = ctx->ingress_ifindex;
	frame->bytes = passage->bytes;
	frame->spared = passage->spared;
	frame->late = passage->late;
	__sync_fetch_and_add(&direction->held, 1);
	bpf_ringbuf_submit(frame, wakeup_flag(&alarms[relay % LINK_MAX_RELAYS],
					      frame->arrival_ns + direction->delay_ns));
	return true;
}

static __always_inline bool hand_to_relay(struct xdp_md *ctx, struct link_direction *direction,
					  const struct passage *passage)
{
	return copy_to_ring(ctx, direction, passage, ETH_FRAME_LEN) ||
	       copy_to_ring(ctx, direction, passage, ETH_HLEN + NC_MAX_MTU);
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
	struct passage passage = { .bytes = bpf_xdp_get_buff_len(ctx) };
	__u32 ifindex = ctx->ingress_ifindex;
	struct link_direction *direction;
	struct link_type_state *type;
	const struct udphdr *udp;

	direction = bpf_map_lookup_elem(&directions, &ifindex);
	if (!direction || (const void *)(eth + 1) > end)
		return XDP_ABORTED;
	__sync_fetch_and_add(&direction->packets, 1);
	__sync_fetch_and_add(&direction->bytes, passage.bytes);

	udp = find_udp(eth, end);
	type = find_type(direction, udp, end);
	if (type)
		__sync_fetch_and_add(&type->bytes, passage.bytes);
	if (type && dropped_by_rule(type))
		return drop(&direction->dropped_rule);
	passage.spared = is_spared(eth, end);
	if (!passage.spared &&
	    (direction->loss | direction->reorder | direction->duplicate | direction->corrupt)) {
		__u64 luck = link_hash(direction->seed, __sync_fetch_and_add(&direction->draws, 1));

		if (dropped_by_chance(direction, luck))
			return drop(&direction->dropped_loss);
		if (type && happens(luck, IS_CORRUPTED, direction->corrupt) &&
		    corrupt(ctx, (struct udphdr *)udp, link_hash(luck, WHERE_CORRUPTED)))
			__sync_fetch_and_add(&direction->corrupted, 1);
		if (happens(luck, IS_DUPLICATED, direction->duplicate) &&
		    hand_to_relay(ctx, direction, &passage))
			__sync_fetch_and_add(&direction->duplicated, 1);
		passage.late = happens(luck, IS_REORDERED, direction->reorder);
		if (passage.late)
			__sync_fetch_and_add(&direction->reordered, 1);
	}

	/* Once rate and delay are lifted, a frame must still not overtake those in the relay. */
	if (!direction->rate_bits_per_s && !direction->delay_ns && !direction->held &&
	    !passage.late)
		return bpf_redirect(direction->out_ifindex, 0);
	return hand_to_relay(ctx, direction, &passage) ? XDP_DROP : drop(&direction->dropped_other);
}

struct sending {
	struct __sk_buff *skb;
	struct link_batch *batch;
};

static long send_frame(__u32 place, struct sending *sending)
{
	struct link_departure *frame = &sending->batch->frames[place % LINK_BATCH_FRAMES];
	__u64 last_byte = frame->bytes - 1ULL;
	struct __sk_buff *skb = sending->skb;

	barrier_var(last_byte);
	if (last_byte >= sizeof(frame->data) ||
	    (skb->len != last_byte + 1 && bpf_skb_change_tail(skb, last_byte + 1, 0)) ||
	    bpf_skb_store_bytes(skb, 0, frame->data, last_byte + 1, 0))
		return 0;
	/* A full ring is the interface's own drop, which it counts. */
	if (bpf_clone_redirect(skb, frame->ifindex, 0) >= 0)
		frame->bytes = 0;
	return 0;
}

/*
 * A relay runs this to transmit its batch, and then finds a size of 0 in each frame that has gone.
 * The far ends get them in one poll, as from a NIC. Through a socket, each frame would be carried
 * all the way to its receivers before the next was sent, with no GRO and a wake-up for each.
 */
SEC("tc")
int link_send(struct __sk_buff *skb)
{
	__u32 relay = skb->cb[0];
	struct sending sending = { skb, bpf_map_lookup_elem(&batches, &relay) };

	if (sending.batch)
		bpf_loop(sending.batch->count, send_frame, &sending, 0);
	return 0;
}
