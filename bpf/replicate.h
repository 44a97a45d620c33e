/* Turns each copy of a frame from send_to_children() into one child's packet, or drops it. */
#ifndef NC_BPF_REPLICATE_H
#define NC_BPF_REPLICATE_H

#include "admit.h"
#include "children.h"
#include "copy_headers.h"

NC_INLINE bool address_as(struct xdp_md *ctx, const struct copy_note *note, bool ipv4,
			  const struct nc_neighbour *to)
{
	struct nc_hdr *hdr = nc_frame_hdr(frame_start(ctx), ipv4);

	if ((void *)(hdr + 1) > frame_end(ctx))
		return false;
	hdr->magic = NC_MAGIC;
	nc_frame_address((void *)hdr - OUTER_BYTES(ipv4), ipv4, to, note->payload_bytes,
			 note->shared_sum);
	return true;
}

/*
 * Looks up the copy's child, and keeps the headers for its next copy if they will do. @ipv4 is the
 * family that the frame has room for, and is a constant.
 */
NC_INLINE bool address_by_row(struct xdp_md *ctx, bool ipv4, __u32 child_id,
			      struct copy_headers *kept)
{
	struct nc_counters *count = entry_at(&counters, 0);
	void *frame = frame_start(ctx);
	struct nc_hdr *hdr = nc_frame_hdr(frame, ipv4);
	__u64 noted_writes = mnft_writes;
	struct nc_mnft_child *child;
	struct nc_child_key key;
	struct copy_note note;

	if (!count || (void *)(hdr + 1) > frame_end(ctx))
		return false;
	note = *(struct copy_note *)frame;
	key = (struct nc_child_key){ note.group, child_id };
	child = child_row(note.by_lan, &key);
	if (!child_wants(child, key, note.by_lan, hdr, 1, count))
		return false;
	if (nc_ip_is_v4(&child->neighbour.ip) != ipv4)
		return !bpf_xdp_adjust_head(ctx,
					    (int)OUTER_BYTES(ipv4) - (int)OUTER_BYTES(!ipv4)) &&
		       address_as(ctx, &note, !ipv4, &child->neighbour) &&
		       rows_are_intact(noted_writes);
	hdr->magic = NC_MAGIC;
	nc_frame_address(frame, ipv4, &child->neighbour, note.payload_bytes, note.shared_sum);
	/* A child that takes one stripe must be asked about each packet. */
	if (hdr->type == NC_ODATA && !(noted_writes & 1) &&
	    !(note.by_lan && withheld_stripes(key))) {
		keep_headers(kept, frame, ipv4, note.shared_sum);
		kept->name = name_of_copy(&note, child_id, ipv4);
		kept->mnft_writes = noted_writes;
	}
	return rows_are_intact(noted_writes);
}

/* Not inlined, so that the usual copy runs through little code and needs no stack. */
static __noinline bool address_afresh(struct xdp_md *ctx, bool ipv4, __u32 child_id,
				      struct copy_headers *kept)
{
	return ipv4 ? address_by_row(ctx, true, child_id, kept)
		    : address_by_row(ctx, false, child_id, kept);
}

/*
 * The program is not told which devmap entry a copy is for, but a packet's copies reach a port one
 * after another on one CPU, so counting them does it. @ipv4 is a constant.
 */
NC_INLINE bool address_copy(struct xdp_md *ctx, struct nc_hdr *hdr, bool ipv4,
			    struct egress *egress, __u8 port)
{
	struct nc_counters *count = entry_at(&counters, 0);
	struct port_egress *order = &egress->ports[port];
	struct copy_note *note = (void *)hdr - OUTER_BYTES(ipv4);
	__u32 place = order->serial == note->serial ? order->place + 1 : 0;
	__u32 child_id = NC_COPY_ID(port, place);
	struct copy_headers *kept = headers_for(egress, note->group, port, place);

	if (UNLIKELY(port == NC_MAX_PORTS))
		return false;
	order->place = place;
	order->serial = note->serial;
	if (UNLIKELY(!count || hdr->type != NC_ODATA || kept->mnft_writes != mnft_writes ||
		     kept->name != name_of_copy(note, child_id, ipv4)))
		return address_afresh(ctx, ipv4, child_id, kept);
	reuse_headers(kept, note, ipv4, note->shared_sum);
	count->copies_sent++;
	return true;
}

/* Returns whether the frame is to be sent. One that is not a copy has its addresses already. */
NC_INLINE bool address_frame(struct xdp_md *ctx, struct egress *egress, __u8 port)
{
	struct ethhdr *eth = frame_start(ctx);
	struct nc_hdr *hdr = nc_frame_hdr(eth, true);

	if (UNLIKELY((void *)(hdr + 1) > frame_end(ctx)))
		return true;
	if (LIKELY(eth->h_proto != bpf_htons(ETH_P_IPV6)))
		return UNLIKELY(hdr->magic != COPY_MAGIC) ||
		       address_copy(ctx, hdr, true, egress, port);
	hdr = nc_frame_hdr(eth, false);
	return (void *)(hdr + 1) > frame_end(ctx) || hdr->magic != COPY_MAGIC ||
	       address_copy(ctx, hdr, false, egress, port);
}

/* Runs on every frame that is redirected to a port. */
SEC("xdp/devmap")
int nearcast_egress(struct xdp_md *ctx)
{
	struct egress *egress = entry_at(&egress_state, 0);
	__u8 port = port_number(ctx->egress_ifindex);
	struct bulk *bulk;
	bool wanted;

	if (UNLIKELY(!egress))
		return XDP_DROP;
	bulk = &egress->ports[port].bulk;
	join_bulk(bulk, egress->redirects);
	wanted = address_frame(ctx, egress, port);
	if (wanted)
		enqueue(ctx->egress_ifindex, frame_bytes(ctx));
	return finish_frame(ctx, bulk, wanted);
}

#endif
