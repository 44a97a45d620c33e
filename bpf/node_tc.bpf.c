/*
 * A node's datapath in generic mode, on tc ingress. Every frame starts at nearcast_tc(), and each
 * of its datagrams is dispatched as in XDP.
 */
#include "tc_frame.h"

#include "batch.h"
#include "dispatch.h"
#include "tc_replicate.h"

/* Brings the headers of a frame for the node's UDP port within reach, and touches no other. */
static __noinline bool pull_headers(struct __sk_buff *skb)
{
	bool ipv4 = skb->protocol == bpf_htons(ETH_P_IP);
	__u32 bytes = ipv4 ? NC_HEADERS_IPV4 : NC_HEADERS_IPV6;
	__u32 udp = bytes - sizeof(struct nc_hdr) - sizeof(struct udphdr);
	__u8 protocol;
	__be16 port;

	if (skb->vlan_present || (!ipv4 && skb->protocol != bpf_htons(ETH_P_IPV6)) ||
	    load_bytes(skb,
		       ETH_HLEN + (ipv4 ? offsetof(struct iphdr, protocol)
					: offsetof(struct ipv6hdr, nexthdr)),
		       &protocol, sizeof(protocol)) ||
	    protocol != NC_PROTO_UDP ||
	    load_bytes(skb, udp + offsetof(struct udphdr, dest), &port, sizeof(port)) ||
	    port != settings.udp_port)
		return false;
	return !bpf_skb_pull_data(skb, bytes < skb->len ? bytes : skb->len);
}

/* Dispatches the frame's datagram at @place. Global, so that the verifier walks it once. */
int examine(struct __sk_buff *skb, __u32 place);
__noinline int examine(struct __sk_buff *skb, __u32 place)
{
	struct packet packet = { .ctx = skb, .counters = entry_at(&counters, 0) };
	const struct tc_frame *frame = entry_at(&tc_frame, 0);
	enum parse_result parsed;

	if (!packet.counters || !frame)
		return XDP_PASS;
	packet.mnft_writes = mnft_writes;
	parsed = parse(&packet);
	if (parsed == PARSE_OK && skb->gso_size) {
		packet.summed = false;
		packet.deferred = true;
		if (!select_datagram(&packet, frame, place))
			parsed = PARSE_MALFORMED;
	}
	return dispatch(&packet, parsed);
}

SEC("tc")
int nearcast_tc(struct __sk_buff *skb)
{
	struct nc_batch_counters *batches;
	struct nc_counters *count;
	struct tc_frame *frame;
	int action;

	if (skb->ifindex == splitter_exit)
		leave_splitter();
	if (!pull_headers(skb)) {
		if (skb->ifindex == splitter_exit)
			return return_to_port(skb);
		count = entry_at(&counters, 0);
		if (count)
			count->passed++;
		return TC_ACT_UNSPEC;
	}
	frame = entry_at(&tc_frame, 0);
	if (!frame)
		return TC_ACT_UNSPEC;
	frame->datagrams = 1;
	/* A splitter that someone has let pass batches would get them back for ever. */
	if (skb->gso_size && skb->ifindex == splitter_exit) {
		count = entry_at(&counters, 0);
		if (count)
			count->drop_offloaded++;
		return TC_ACT_SHOT;
	}
	switch (skb->gso_size || skb->ifindex == splitter_exit || is_splitting() ? choose_route(skb)
										 : ROUTE_EXAMINE) {
	case ROUTE_SPLIT:
		return enter_splitter(skb, frame->datagrams, true);
	case ROUTE_FOLLOW:
		return enter_splitter(skb, frame->datagrams, false);
	case ROUTE_KERNEL:
		return TC_ACT_UNSPEC;
	case ROUTE_PORT:
		return return_to_port(skb);
	default:
		break;
	}

	/* A batch's verdicts differ only if the daemon changes the group meanwhile. */
	action = examine(skb, 0);
	for (__u32 place = 1; place < BATCH_DATAGRAMS && place < frame->datagrams; place++) {
		if (examine(skb, place) != action)
			action = XDP_DROP;
	}
	switch (action) {
	case XDP_PASS:
		return TC_ACT_UNSPEC;
	case XDP_REDIRECT:
		return TC_ACT_REDIRECT;
	case XDP_ABORTED:
		return TC_ACT_STOLEN;
	case XDP_TX:
		batches = entry_at(&batch_counters, 0);
		if (batches && frame->datagrams > 1) {
			batches->batches_forwarded++;
			batches->batched_packets += frame->datagrams;
		}
		return copy_to_children(skb);
	default:
		return TC_ACT_SHOT;
	}
}
