/*
 * The kernel hands a port its redirected frames in bulks, and tells the driver to transmit only
 * with the last bulk of a poll. If the egress program drops all of that bulk, nothing tells the
 * driver, and the earlier ones wait in its ring. So a bulk that follows a full one always sends
 * something.
 */
#ifndef NC_BPF_FLUSH_H
#define NC_BPF_FLUSH_H

#include "egress.h"
#include "packet.h"

#define BULK_FRAMES 16 /* the kernel's DEV_MAP_BULK_SIZE. Only a poll's last bulk has fewer */

/* Counts one more frame in a port's @bulk. */
NC_INLINE void join_bulk(struct bulk *bulk, __u16 redirects)
{
	if (bulk->frames == BULK_FRAMES || bulk->redirects != redirects)
		*bulk = (struct bulk){
			.redirects = redirects,
			.must_send = bulk->frames == BULK_FRAMES && bulk->has_sent,
		};
	bulk->frames++;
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
	if (UNLIKELY(!wanted) && (bulk->has_sent || !bulk->must_send || !make_filler(ctx)))
		return XDP_DROP;
	bulk->has_sent = true;
	return XDP_PASS;
}

#endif
