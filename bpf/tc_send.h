/*
 * What send.h declares, in tc. A frame here may be a batch: several datagrams of one size behind
 * one IP and UDP header, as GSO and GRO make them.
 *
 * Frames are written through helpers only. If a program writes in place anywhere, the kernel first
 * copies each shared frame that it is run on, and that is most of a host's TCP.
 */
#ifndef NC_BPF_TC_SEND_H
#define NC_BPF_TC_SEND_H

#include "admit.h"
#include "children.h"
#include "send.h"

#define BATCH_DATAGRAMS 64 /* at most, as from GRO */

/* What is known of the frame in hand. It is not on the stack, which Linux 6.1 keeps small. */
struct tc_frame {
	__u32 datagrams;
	__u32 step; /* the bytes of each but the last, from its Nearcast header on */
	__u32 headers_bytes;
	bool deferred;

	/* Set by send_to_children(). The payload's size is that of all that follows the first
	 * header. */
	struct nc_datagram first;
	struct nc_child_key next;
	__u32 children;
	bool by_lan;
	__u32 ifindex; /* of the child that it is now addressed to, or 0 */

	__u8 headers[NC_HEADERS_IPV6] __attribute__((aligned(8)));
};

TABLE(tc_frame, PERCPU_ARRAY, __u32, struct tc_frame, 1, 0);

/*
 * Writes the headers that lead to @to. Global, so that the verifier walks it once and its variables
 * are not on the deepest stack.
 */
int write_headers(struct __sk_buff *skb, const struct nc_neighbour *to,
		  const struct nc_datagram *datagram, __u32 deferred);
__noinline int write_headers(struct __sk_buff *skb, const struct nc_neighbour *to,
			     const struct nc_datagram *datagram, __u32 deferred)
{
	struct tc_frame *frame = entry_at(&tc_frame, 0);
	__u32 bytes = NC_HEADERS_IPV6;
	struct udphdr *udp;
	__be16 protocol;

	if (!frame || !to || !datagram)
		return false;
	if (nc_ip_is_v4(&to->ip)) {
		nc_frame_write(frame->headers, true, to, datagram);
		protocol = bpf_htons(ETH_P_IP);
		bytes = NC_HEADERS_IPV4;
	} else {
		nc_frame_write(frame->headers, false, to, datagram);
		protocol = bpf_htons(ETH_P_IPV6);
	}
	udp = (void *)frame->headers + bytes - sizeof(struct nc_hdr) - sizeof(*udp);
	if (deferred)
		udp->check = nc_sum_fold(nc_sum_pseudo_header(&to->ip, &to->local_ip, udp->len));
	frame->headers_bytes = bytes;
	/* A sum that the NIC has made of the frame starts after the Ethernet header. */
	return (skb->protocol == protocol || !bpf_skb_change_proto(skb, protocol, 0)) &&
	       !bpf_skb_store_bytes(skb, 0, frame->headers, ETH_HLEN, BPF_F_INVALIDATE_HASH) &&
	       !bpf_skb_store_bytes(skb, ETH_HLEN, frame->headers + ETH_HLEN, bytes - ETH_HLEN,
				    BPF_F_RECOMPUTE_CSUM);
}

NC_INLINE bool readdress(struct packet *packet, const struct nc_neighbour *to)
{
	return write_headers(packet->ctx, to, &packet->datagram, packet->deferred);
}

NC_INLINE int send_to(struct packet *packet, const struct nc_neighbour *to)
{
	__u32 ifindex = to->ifindex;

	if (!entry_at(&ports, ifindex) || !readdress(packet, to) ||
	    !rows_are_intact(packet->mnft_writes))
		return XDP_DROP;
	enqueue(ifindex, packet->ctx->len);
	return bpf_redirect(ifindex, 0) == TC_ACT_REDIRECT ? XDP_REDIRECT : XDP_DROP;
}

/* XDP_TX stands for a datagram that copy_to_children() is to send, once the whole batch is seen. */
NC_INLINE int send_to_children(struct packet *packet, const struct nc_mnft_entry *group)
{
	struct tc_frame *frame = entry_at(&tc_frame, 0);
	struct nc_hdr *hdr = &packet->datagram.hdr;

	if (!frame)
		return XDP_DROP;
	if (packet->payload_offset != packet->headers_bytes)
		return bpf_skb_store_bytes(packet->ctx,
					   packet->payload_offset - sizeof(*hdr) +
						   offsetof(struct nc_hdr, hops),
					   &hdr->hops, sizeof(hdr->hops), 0)
			       ? XDP_DROP
			       : XDP_TX;
	frame->first = packet->datagram;
	if (frame->datagrams > 1)
		frame->first.payload_bytes = packet->ctx->len - packet->headers_bytes;
	frame->deferred = packet->deferred;
	frame->by_lan = goes_by_lan(group, hdr);
	frame->next.group = group->group;
	frame->next.child = frame->by_lan ? group->first_lan_child : group->first_child;
	frame->children = group->children;
	return rows_are_intact(packet->mnft_writes) ? XDP_TX : XDP_DROP;
}

NC_INLINE bool find_daemon(struct __sk_buff *skb UNUSED, __u32 *socket UNUSED)
{
	return daemon_is_alive();
}

/* AF_XDP is out of tc's reach, so the job goes the way of a gap's. XDP_ABORTED stands for that. */
NC_INLINE int send_to_daemon(struct packet *packet UNUSED, const struct nc_repair_job *job,
			     __u32 socket UNUSED)
{
	return bpf_ringbuf_output(&gap_jobs, (void *)job, sizeof(*job), 0) ? XDP_DROP : XDP_ABORTED;
}

#endif
