/* Sends a frame from send_to_children() in tc to each child in turn, whole if it is a batch. */
#ifndef NC_BPF_TC_REPLICATE_H
#define NC_BPF_TC_REPLICATE_H

#include "tc_send.h"

struct copying {
	struct __sk_buff *skb;
	struct tc_frame *frame;
	__be32 token;
	__u32 ifindex;
	bool failed;
};

/* Each datagram gets the token of the child's own link, so that no child learns another link's. */
static long address_datagram(__u32 place, struct copying *copying)
{
	const struct tc_frame *frame = copying->frame;
	__u32 offset = frame->headers_bytes - sizeof(struct nc_hdr) + place * frame->step;
	__u32 left = copying->skb->len - offset;

	enqueue(copying->ifindex, frame->headers_bytes - sizeof(struct nc_hdr) +
					  (place + 1 < frame->datagrams ? frame->step : left));
	copying->failed =
		place && bpf_skb_store_bytes(copying->skb, offset + offsetof(struct nc_hdr, token),
					     &copying->token, sizeof(copying->token), 0);
	return copying->failed;
}

/* A child's copy leaves when the next child is found, so that the last takes the frame itself. */
static long copy_to_next(__u32 round UNUSED, struct copying *copying)
{
	struct nc_counters *count = entry_at(&counters, 0);
	struct tc_frame *frame = copying->frame;
	struct nc_child_key key = frame->next;
	__u16 noted_writes = mnft_writes;
	struct nc_mnft_child *child = child_row(frame->by_lan, &key);

	if (!child || !count)
		return 1;
	frame->next.child = child->next_child;
	if (!child_wants(child, key, frame->by_lan, &frame->first.hdr, frame->datagrams, count))
		return 0;
	if (frame->ifindex)
		bpf_clone_redirect(copying->skb, frame->ifindex, 0);
	frame->ifindex = 0;
	copying->token = child->neighbour.token;
	copying->ifindex = child->neighbour.ifindex;
	if (!write_headers(copying->skb, &child->neighbour, &frame->first, frame->deferred) ||
	    !rows_are_intact(noted_writes))
		return 0;
	bpf_loop(frame->datagrams, address_datagram, copying, 0);
	if (!copying->failed)
		frame->ifindex = copying->ifindex;
	return 0;
}

/* Returns a tc action. Global, to keep its variables off the deepest stack. */
int copy_to_children(struct __sk_buff *skb);
__noinline int copy_to_children(struct __sk_buff *skb)
{
	struct tc_frame *frame = entry_at(&tc_frame, 0);
	struct copying copying = { .skb = skb, .frame = frame };

	if (!frame)
		return TC_ACT_SHOT;
	frame->ifindex = 0;
	bpf_loop(frame->children + NC_MAX_PORTS, copy_to_next, &copying, 0);
	return frame->ifindex ? bpf_redirect(frame->ifindex, 0) : TC_ACT_STOLEN;
}

#endif
