/*
 * The kernel hands a port its redirected frames in bulks, and tells the driver to transmit only
 * with the last bulk of a poll. If the egress program drops all of that bulk, nothing tells the
 * driver, and the earlier ones wait in its ring. So a bulk that follows a full one always sends
 * something.
 */
#ifndef NC_BPF_FLUSH_H
#define NC_BPF_FLUSH_H

#include "packet.h"

#define BULK_FRAMES 16 /* the kernel's DEV_MAP_BULK_SIZE. Only a poll's last bulk has fewer */

/* The bulk that the egress program last ran on. */
struct bulk {
	__u16 redirects; /* as it was then. It stands still during a bulk */
	__u8 frames;
	__u8 has_sent : 1;
	__u8 must_send : 1;
};

struct bulks {
	__u32 redirects; /* frames that the ingress program has redirected */
	struct bulk of_port[NC_MAX_PORTS + 1];
};

TABLE(port_bulks, PERCPU_ARRAY, __u32, struct bulks, 1, 0);

/* Not inlined, as the ingress program has no stack to spare on Linux 6.1. */
static __noinline int count_redirect(int action)
{
	struct bulks *bulks = entry_at(&port_bulks, 0);

	if (bulks)
		bulks->redirects++;
	return action;
}

/* Counts one more frame for @port, and returns its bulk. */
NC_INLINE struct bulk *join_bulk(__u8 port)
{
	struct bulks *bulks = entry_at(&port_bulks, 0);
	struct bulk *bulk;

	if (!bulks)
		return NULL;
	bulk = &bulks->of_port[port];
	if (bulk->frames == BULK_FRAMES || bulk->redirects != (__u16)bulks->redirects)
		*bulk = (struct bulk){
			.redirects = bulks->redirects,
			.must_send = bulk->frames == BULK_FRAMES && bulk->has_sent,
		};
	bulk->frames++;
	return bulk;
}

/* Makes it the shortest frame, empty and from the port to itself, which a switch passes to nobody.
 */
NC_INLINE bool make_filler(struct xdp_md *ctx)
{
	struct nc_port *port = entry_at(&ports, ctx->egress_ifindex);
	struct ethhdr *eth;

	if (!port || bpf_xdp_adjust_tail(ctx, ETH_ZLEN - (frame_end(ctx) - frame_start(ctx))))
		return false;
	eth = frame_start(ctx);
	if ((void *)eth + ETH_ZLEN > frame_end(ctx))
		return false;
	__builtin_memset(eth, 0, ETH_ZLEN);
	__builtin_memcpy(eth->h_dest, port->mac, ETH_ALEN);
	__builtin_memcpy(eth->h_source, port->mac, ETH_ALEN);
	eth->h_proto = bpf_htons(ETH_P_802_EX1);
	return true;
}

/* The egress program's verdict on a frame, which is @wanted or not. */
NC_INLINE int finish_frame(struct xdp_md *ctx, struct bulk *bulk, bool wanted)
{
	if (!wanted && (bulk->has_sent || !bulk->must_send || !make_filler(ctx)))
		return XDP_DROP;
	bulk->has_sent = true;
	return XDP_PASS;
}

#endif
