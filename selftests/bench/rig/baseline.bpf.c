/* The least that XDP can do for each of a node's jobs, and a sink that counts what comes of it. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

#include "nearcast/frame.h"

struct {
	__uint(type, BPF_MAP_TYPE_DEVMAP);
	__uint(key_size, 4);
	__uint(value_size, sizeof(struct bpf_devmap_val));
	__uint(max_entries, 16);
} devices SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__type(key, struct nc_gumsid);
	__type(value, __u64);
	__uint(max_entries, 1024);
} bitmaps SEC(".maps");

__u64 sunk_frames;

SEC("xdp")
int sink(struct xdp_md *ctx __attribute__((unused)))
{
	sunk_frames++;
	return XDP_DROP;
}

SEC("xdp")
int broadcast(struct xdp_md *ctx __attribute__((unused)))
{
	return bpf_redirect_map(&devices, 0, BPF_F_BROADCAST);
}

SEC("xdp/devmap")
int egress(struct xdp_md *ctx __attribute__((unused)))
{
	return XDP_PASS;
}

SEC("xdp")
int least_nack(struct xdp_md *ctx)
{
	struct ethhdr *eth = (void *)(long)ctx->data;
	struct iphdr *ip = (void *)(eth + 1);
	struct udphdr *udp = (void *)(ip + 1);
	struct nc_hdr *hdr = (void *)(udp + 1);
	struct nc_gumsid gumsid;
	__u64 *lost;

	if ((void *)(hdr + 1) > (void *)(long)ctx->data_end ||
	    eth->h_proto != bpf_htons(ETH_P_IP) || ip->protocol != NC_PROTO_UDP ||
	    udp->dest != bpf_htons(NC_PORT) || hdr->type != NC_NACK)
		return XDP_PASS;
	gumsid = hdr->gumsid;
	lost = bpf_map_lookup_elem(&bitmaps, &gumsid);
	if (!lost)
		return XDP_PASS;
	__sync_fetch_and_or(lost, ~hdr->bitmap);
	sunk_frames++;
	return XDP_DROP;
}
