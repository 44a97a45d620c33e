/* Turns each copy of a frame from send_to_children() into one child's packet, or drops it. */
#ifndef NC_BPF_REPLICATE_H
#define NC_BPF_REPLICATE_H

#include <linux/pkt_cls.h>

#include "admit.h"
#include "nack_table.h"
#include "send.h"
#include "stripes.h"

struct copy_order {
	__u32 serial;
	__u32 place;
};

TABLE(copy_order, PERCPU_ARRAY, __u32, struct copy_order, NC_MAX_PORTS, 0);

struct copy {
	struct copy_note note;
	__u32 headers_bytes;
	__u16 mnft_writes; /* before any lookup */
};

/* Returns its Nearcast header, or NULL for a frame that is not waiting to be addressed. */
NC_INLINE const struct nc_hdr *read_copy(struct copy *copy, void *frame, void *end)
{
	struct nc_hdr *hdr = nc_frame_hdr(frame, true);
	struct ethhdr *eth = frame;

	if ((void *)(hdr + 1) > end)
		return NULL;
	copy->headers_bytes = NC_HEADERS_IPV4;
	if (eth->h_proto == bpf_htons(ETH_P_IPV6)) {
		copy->headers_bytes = NC_HEADERS_IPV6;
		hdr = nc_frame_hdr(frame, false);
	}
	if ((void *)(hdr + 1) > end || hdr->magic != COPY_MAGIC)
		return NULL;
	copy->note = *(struct copy_note *)frame;
	copy->mnft_writes = mnft_writes;
	return hdr;
}

NC_INLINE bool address_as(const struct copy *copy, void *frame, void *end, bool ipv4,
			  const struct nc_neighbour *to)
{
	struct nc_hdr *hdr = nc_frame_hdr(frame, ipv4);

	if ((void *)(hdr + 1) > end)
		return false;
	hdr->magic = NC_MAGIC;
	nc_frame_address(frame, ipv4, to, copy->note.payload_bytes, copy->note.shared_sum);
	return true;
}

/* The frame has the room for @to's family. */
NC_INLINE bool address_copy(const struct copy *copy, void *frame, void *end,
			    const struct nc_neighbour *to)
{
	return nc_ip_is_v4(&to->ip) ? address_as(copy, frame, end, true, to)
				    : address_as(copy, frame, end, false, to);
}

NC_INLINE struct nc_mnft_child *child_of_copy(const struct copy *copy, struct nc_child_key *key)
{
	return copy->note.by_lan ? bpf_map_lookup_elem(&lan_children, key)
				 : bpf_map_lookup_elem(&mnft_children, key);
}

NC_INLINE bool is_withheld(struct nc_child_key key, const struct nc_hdr *hdr)
{
	const struct nc_child_stripes *stripes;

	key.child += NC_LISTED;
	stripes = bpf_map_lookup_elem(&child_stripes, &key);
	return stripes && stripes->withheld >> stripe_of(hdr) & 1;
}

/* Only a row that is @listed in lan_children can have a stripe withheld. */
NC_INLINE bool child_wants(const struct nc_mnft_child *child, struct nc_child_key key, bool listed,
			   const struct nc_hdr *hdr, struct nc_counters *count)
{
	if (!child || (hdr->type == NC_ODATA && child->repairs_only) ||
	    (listed && is_withheld(key, hdr))) {
		count->copies_unused++;
		return false;
	}
	if (hdr->type == NC_RDATA && !nack_table_claim(hdr, key.group, key.child)) {
		count->copies_isolated++;
		return false;
	}
	count->copies_sent++;
	return true;
}

/*
 * The program is not told which devmap entry a copy is for, but a packet's copies reach a port one
 * after another on one CPU, so counting them does it. Returns whether the frame is to be sent.
 */
NC_INLINE bool address_frame(struct xdp_md *ctx, __u32 port)
{
	struct nc_counters *count = entry_at(&counters, 0);
	struct nc_mnft_child *child;
	struct copy_order *order;
	struct nc_child_key key;
	const struct nc_hdr *hdr;
	struct copy copy;

	hdr = read_copy(&copy, frame_start(ctx), frame_end(ctx));
	if (!hdr)
		return true;
	order = entry_at(&copy_order, port);
	if (!order || !count)
		return false;
	order->place = order->serial == copy.note.serial ? order->place + 1 : 0;
	order->serial = copy.note.serial;

	key = (struct nc_child_key){ copy.note.group, NC_COPY_ID(port, order->place) };
	child = child_of_copy(&copy, &key);
	return child_wants(child, key, copy.note.by_lan, hdr, count) &&
	       fit_headers(ctx, copy.headers_bytes, &child->neighbour) &&
	       address_copy(&copy, frame_start(ctx), frame_end(ctx), &child->neighbour) &&
	       rows_are_intact(copy.mnft_writes);
}

/* Runs on every frame that is redirected to a port. */
SEC("xdp/devmap")
int nearcast_egress(struct xdp_md *ctx)
{
	__u32 port = port_number(ctx->egress_ifindex);
	bool wanted = address_frame(ctx, port);
	struct bulk *bulk = join_bulk(port);

	if (wanted)
		enqueue(ctx->egress_ifindex, frame_end(ctx) - frame_start(ctx));
	return bulk ? finish_frame(ctx, bulk, wanted) : XDP_DROP;
}

struct cloning {
	struct __sk_buff *skb;
	struct nc_hdr hdr;
	struct copy copy;
	struct nc_child_key next;
};

NC_INLINE void clone_to(struct cloning *cloning, const struct nc_neighbour *to)
{
	__be16 protocol = nc_ip_is_v4(&to->ip) ? bpf_htons(ETH_P_IP) : bpf_htons(ETH_P_IPV6);
	struct __sk_buff *skb = cloning->skb;
	__u32 ifindex = to->ifindex;

	if (skb->protocol != protocol && bpf_skb_change_proto(skb, protocol, 0))
		return;
	/* Takes a private copy if the last child's clone still shares the data. */
	if (bpf_skb_pull_data(skb, 0) ||
	    !address_copy(&cloning->copy, (void *)(long)skb->data, (void *)(long)skb->data_end,
			  to) ||
	    !rows_are_intact(cloning->copy.mnft_writes))
		return;
	enqueue(ifindex, skb->len);
	bpf_clone_redirect(skb, ifindex, 0);
}

static long clone_to_next(__u32 round __attribute__((unused)), struct cloning *cloning)
{
	struct nc_counters *count = entry_at(&counters, 0);
	struct nc_mnft_child *child;
	__u16 next;

	cloning->copy.mnft_writes = mnft_writes;
	child = child_of_copy(&cloning->copy, &cloning->next);
	if (!child || !count)
		return 1;
	next = child->next_child;
	if (child_wants(child, cloning->next, cloning->copy.note.by_lan, &cloning->hdr, count))
		clone_to(cloning, &child->neighbour);
	cloning->next.child = next;
	return 0;
}

/*
 * Replicates in generic mode, on tc ingress. There the clones of a devmap broadcast share their
 * data on many kernels, so that every child would get the last one's addresses.
 */
SEC("tc")
int nearcast_clone(struct __sk_buff *skb)
{
	void *frame = (void *)(long)skb->data;
	struct cloning cloning = { .skb = skb };
	struct nc_mnft_entry *group;
	const struct nc_hdr *hdr;

	hdr = set_clone_mark(false) ? read_copy(&cloning.copy, frame, (void *)(long)skb->data_end)
				    : NULL;
	if (!hdr)
		return TC_ACT_UNSPEC;
	cloning.hdr = *hdr;
	group = bpf_map_lookup_elem(&mnft, &cloning.hdr.gumsid);
	if (!group)
		return TC_ACT_SHOT;
	cloning.next.group = cloning.copy.note.group;
	cloning.next.child = cloning.copy.note.by_lan ? group->first_lan_child : group->first_child;
	bpf_loop(group->children + NC_MAX_PORTS, clone_to_next, &cloning, 0);
	return TC_ACT_STOLEN;
}

#endif
