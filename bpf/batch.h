/*
 * Decides whether a batch stays whole, and has the kernel split one that cannot. For that it is
 * sent across the splitter: a veth pair that takes one datagram at a time, with the tc program at
 * its far end. Meanwhile the ifindex of its port stands in its source MAC address.
 */
#ifndef NC_BPF_BATCH_H
#define NC_BPF_BATCH_H

#include "tc_send.h"

#define SPLIT_WAIT_NS 20000000 /* after this, what has not come out of the splitter is lost */

/* The daemon sets these before it attaches the program. */
volatile __u32 splitter_entry, splitter_exit;

/* The datagrams that this CPU has in the splitter. */
struct splitting {
	__u64 until_ns;
	__u32 datagrams;
};

TABLE(splitting, PERCPU_ARRAY, __u32, struct splitting, 1, 0);

enum route {
	ROUTE_EXAMINE, /* each datagram is dispatched, and then all go the same way */
	ROUTE_SPLIT,
	ROUTE_FOLLOW, /* into the splitter, only so as not to overtake what is there */
	ROUTE_KERNEL, /* counted, and left to the kernel as it is */
	ROUTE_PORT,   /* from the splitter back to its port, as it is not a tree's to forward */
};

NC_INLINE bool is_splitting(void)
{
	struct splitting *queue = entry_at(&splitting, 0);

	if (queue && queue->datagrams && bpf_ktime_get_coarse_ns() > queue->until_ns)
		queue->datagrams = 0;
	return queue && queue->datagrams;
}

/* The datagram at @place in a batch whose first has been parsed. */
NC_INLINE bool select_datagram(struct packet *packet, const struct tc_frame *frame, __u32 place)
{
	struct nc_datagram *datagram = &packet->datagram;
	__u32 offset = packet->headers_bytes - sizeof(struct nc_hdr) + place * frame->step;
	__u32 left = packet->ctx->len - offset;

	packet->payload_offset = offset + sizeof(struct nc_hdr);
	datagram->payload_bytes = (left < frame->step ? left : frame->step) - sizeof(struct nc_hdr);
	return !load_bytes(packet->ctx, offset, &datagram->hdr, sizeof(datagram->hdr));
}

struct comparison {
	struct packet *packet;
	const struct tc_frame *frame;
	struct nc_hdr first;
	bool differs;
};

static long compare_datagram(__u32 place, struct comparison *with)
{
	const struct nc_datagram *datagram = &with->packet->datagram;
	const struct nc_hdr *hdr = &datagram->hdr, *first = &with->first;

	with->differs = !select_datagram(with->packet, with->frame, place) ||
			hdr->magic != NC_MAGIC || hdr->version != NC_WIRE_VERSION ||
			hdr->type != first->type ||
			(hdr->type == NC_ODATA &&
			 (hdr->token != first->token || hdr->gumsid.high != first->gumsid.high ||
			  hdr->gumsid.low != first->gumsid.low || !is_valid_data(datagram)));
	return with->differs;
}

/* Whether all are of one type; and if that is ODATA, valid and of one group and link. */
NC_INLINE bool is_uniform(struct packet *packet, const struct tc_frame *frame)
{
	struct comparison with = { packet, frame, packet->datagram.hdr, true };

	if (frame->datagrams <= BATCH_DATAGRAMS && frame->step >= sizeof(struct nc_hdr))
		bpf_loop(frame->datagrams, compare_datagram, &with, 0);
	return !with.differs;
}

/* Where stripes go or come by ways of their own, each datagram has its own verdict or children. */
NC_INLINE bool goes_one_way(const struct nc_hdr *hdr)
{
	const struct nc_mnft_entry *group = bpf_map_lookup_elem(&mnft, &hdr->gumsid);

	return !group || !(group->sibling_stripes || group->flags & NC_GROUP_WITHHOLDS);
}

/*
 * A batch that GRO has kept as a list has no deferred checksum, and must not be joined. The others
 * are joined here, since writing their tokens would do it, and it may fail for want of memory.
 */
NC_INLINE bool stays_whole(struct packet *packet, const struct tc_frame *frame)
{
	return packet->datagram.hdr.type == NC_ODATA && goes_one_way(&packet->datagram.hdr) &&
	       is_uniform(packet, frame) && packet->offloaded &&
	       is_checksum_deferred(packet->ctx, packet->headers_bytes) &&
	       !bpf_skb_pull_data(packet->ctx, packet->ctx->len);
}

NC_INLINE enum route route_passing_batch(struct packet *packet, const struct tc_frame *frame)
{
	__u8 type = packet->datagram.hdr.type;

	if (type == NC_JOIN || type == NC_OPEN)
		return ROUTE_SPLIT;
	if (type == NC_BLOCK && is_uniform(packet, frame))
		return ROUTE_EXAMINE;
	packet->counters->passed += frame->datagrams;
	return ROUTE_KERNEL;
}

/* For a frame to the node's UDP port. Global, to keep its variables off the deepest stack. */
int choose_route(struct __sk_buff *skb);
__noinline int choose_route(struct __sk_buff *skb)
{
	struct packet packet = { .ctx = skb, .counters = entry_at(&counters, 0) };
	struct tc_frame *frame = entry_at(&tc_frame, 0);
	bool parsed = parse(&packet) == PARSE_OK, local = is_for_this_node(&packet);
	__u8 type = parsed ? packet.datagram.hdr.type : 0;
	bool on_tree = local && type >= NC_ODATA && type <= NC_SUMMARY;

	if (!frame || !packet.counters)
		return ROUTE_KERNEL;
	if (skb->ifindex == splitter_exit)
		return on_tree && type != NC_SUMMARY ? ROUTE_EXAMINE : ROUTE_PORT;
	if (!skb->gso_size)
		return on_tree && type != NC_SUMMARY && is_splitting() ? ROUTE_FOLLOW
								       : ROUTE_EXAMINE;

	frame->step = skb->gso_size;
	frame->datagrams =
		(skb->len - packet.headers_bytes + sizeof(struct nc_hdr) - 1) / frame->step + 1;
	if (!local)
		return route_passing_batch(&packet, frame);
	if (type >= NC_JOIN) {
		packet.counters->control += frame->datagrams;
		return ROUTE_KERNEL;
	}
	if (!stays_whole(&packet, frame))
		return ROUTE_SPLIT;
	return is_splitting() ? ROUTE_FOLLOW : ROUTE_EXAMINE;
}

/* Returns a tc action. Only a frame that @has_to be split prolongs the wait of later ones. */
static __noinline int enter_splitter(struct __sk_buff *skb, __u32 datagrams, bool has_to)
{
	struct nc_tunnel_mac port = { NC_TUNNEL_MAC_PREFIX, bpf_htonl(skb->ifindex) };
	struct nc_batch_counters *batches = entry_at(&batch_counters, 0);
	struct splitting *queue = entry_at(&splitting, 0);

	if (!batches || !queue || bpf_skb_store_bytes(skb, ETH_ALEN, &port, sizeof(port), 0))
		return TC_ACT_SHOT;
	batches->batches_split += datagrams > 1;
	queue->datagrams += datagrams;
	if (has_to)
		queue->until_ns = bpf_ktime_get_coarse_ns() + SPLIT_WAIT_NS;
	return bpf_redirect(splitter_entry, 0);
}

NC_INLINE void leave_splitter(void)
{
	struct splitting *queue = entry_at(&splitting, 0);

	if (queue && queue->datagrams)
		queue->datagrams--;
}

/* Returns a tc action. */
static __noinline int return_to_port(struct __sk_buff *skb)
{
	struct nc_tunnel_mac port;

	if (load_bytes(skb, ETH_ALEN, &port, sizeof(port)) || port.prefix != NC_TUNNEL_MAC_PREFIX)
		return TC_ACT_SHOT;
	return bpf_redirect(bpf_ntohl(port.ifindex), BPF_F_INGRESS);
}

#endif
