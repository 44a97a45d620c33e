/* Turns each copy of a frame from send_to_children() into one child's packet, or drops it. */
#ifndef NC_BPF_REPLICATE_H
#define NC_BPF_REPLICATE_H

#include <linux/pkt_cls.h>

#include "admit.h"
#include "nack_table.h"
#include "send.h"

struct copy_order {
	__u32 serial;
	__u32 place;
};

TABLE(copy_order, PERCPU_ARRAY, __u32, struct copy_order, NC_MAX_PORTS, 0);

struct copy {
	struct nc_datagram datagram;
	struct copy_note note;
	__u32 headers_bytes;
};

/* Returns false for a frame that is not waiting to be addressed. */
NC_INLINE bool read_copy(struct copy *copy, void *frame, void *end)
{
	struct nc_hdr *hdr = frame + NC_HEADERS_IPV4 - sizeof(*hdr);
	struct ethhdr *eth = frame;

	if ((void *)(hdr + 1) > end)
		return false;
	copy->headers_bytes = NC_HEADERS_IPV4;
	if (eth->h_proto == bpf_htons(ETH_P_IPV6)) {
		copy->headers_bytes = NC_HEADERS_IPV6;
		hdr = frame + NC_HEADERS_IPV6 - sizeof(*hdr);
	}
	if ((void *)(hdr + 1) > end || hdr->magic != COPY_MAGIC)
		return false;
	copy->note = *(struct copy_note *)frame;
	copy->datagram.hdr = *hdr;
	copy->datagram.hdr.magic = NC_MAGIC;
	copy->datagram.payload_bytes = copy->note.payload_bytes;
	copy->datagram.payload_sum = copy->note.payload_sum;
	return true;
}

NC_INLINE struct nc_mnft_child *child_of_copy(const struct copy *copy, struct nc_child_key *key)
{
	return copy->note.by_lan ? bpf_map_lookup_elem(&lan_children, key)
				 : bpf_map_lookup_elem(&mnft_children, key);
}

NC_INLINE bool child_wants(const struct nc_mnft_child *child, struct nc_child_key key,
			   const struct nc_hdr *hdr, struct nc_counters *count)
{
	if (!child || (hdr->type == NC_ODATA && child->repairs_only)) {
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
 * Runs on every frame that is redirected to a port. It is not told which devmap entry a copy is
 * for, but a packet's copies reach a port one after another on one CPU, so counting them does it.
 */
SEC("xdp/devmap")
int nearcast_egress(struct xdp_md *ctx)
{
	struct nc_counters *count = entry_at(&counters, 0);
	struct nc_mnft_child *child;
	struct copy_order *order;
	struct nc_child_key key;
	struct nc_port *port;
	struct copy copy;

	if (!read_copy(&copy, frame_start(ctx), frame_end(ctx))) {
		enqueue(ctx->egress_ifindex, frame_end(ctx) - frame_start(ctx));
		return XDP_PASS;
	}
	port = entry_at(&ports, ctx->egress_ifindex);
	order = port ? entry_at(&copy_order, port->number) : NULL;
	if (!order || !count)
		return XDP_DROP;
	order->place = order->serial == copy.note.serial ? order->place + 1 : 0;
	order->serial = copy.note.serial;

	key = (struct nc_child_key){ copy.note.group, NC_CHILD_ID(port->number, order->place) };
	child = child_of_copy(&copy, &key);
	if (!child_wants(child, key, &copy.datagram.hdr, count))
		return XDP_DROP;
	enqueue(ctx->egress_ifindex, copy.headers_bytes + copy.datagram.payload_bytes);
	return readdress(ctx, copy.headers_bytes, &child->neighbour, &copy.datagram) ? XDP_PASS
										     : XDP_DROP;
}

struct cloning {
	struct __sk_buff *skb;
	struct copy copy;
	struct nc_child_key next;
};

NC_INLINE void clone_to(struct cloning *cloning, const struct nc_neighbour *to)
{
	bool ipv4 = nc_ip_is_v4(&to->ip);
	__be16 protocol = bpf_htons(ipv4 ? ETH_P_IP : ETH_P_IPV6);
	struct __sk_buff *skb = cloning->skb;
	void *frame, *end;

	if (skb->protocol != protocol && bpf_skb_change_proto(skb, protocol, 0))
		return;
	/* Takes a private copy if the last child's clone still shares the data. */
	if (bpf_skb_pull_data(skb, 0))
		return;
	frame = (void *)(long)skb->data;
	end = (void *)(long)skb->data_end;
	if (ipv4 && frame + NC_HEADERS_IPV4 <= end)
		nc_frame_write(frame, true, to, &cloning->copy.datagram);
	else if (!ipv4 && frame + NC_HEADERS_IPV6 <= end)
		nc_frame_write(frame, false, to, &cloning->copy.datagram);
	else
		return;
	enqueue(to->ifindex, skb->len);
	bpf_clone_redirect(skb, to->ifindex, 0);
}

static long clone_to_next(__u32 round __attribute__((unused)), struct cloning *cloning)
{
	struct nc_mnft_child *child = child_of_copy(&cloning->copy, &cloning->next);
	struct nc_counters *count = entry_at(&counters, 0);

	if (!child || !count)
		return 1;
	if (child_wants(child, cloning->next, &cloning->copy.datagram.hdr, count))
		clone_to(cloning, &child->neighbour);
	cloning->next.child = child->next_child;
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

	if (!set_clone_mark(false) || !read_copy(&cloning.copy, frame, (void *)(long)skb->data_end))
		return TC_ACT_UNSPEC;
	group = bpf_map_lookup_elem(&mnft, &cloning.copy.datagram.hdr.gumsid);
	if (!group)
		return TC_ACT_SHOT;
	cloning.next.group = group->group;
	cloning.next.child = cloning.copy.note.by_lan ? group->first_lan_child : group->first_child;
	bpf_loop(group->children + NC_MAX_PORTS, clone_to_next, &cloning, 0);
	return TC_ACT_STOLEN;
}

#endif
