/*
 * XDP can send only to an Ethernet port. A frame for a neighbour behind a tunnel is sent across the
 * own link, and at the far end of that it is handed to the tunnel.
 */
#ifndef NC_BPF_TUNNEL_H
#define NC_BPF_TUNNEL_H

#include <linux/if_packet.h>
#include <linux/pkt_cls.h>

#include "tables.h"

SEC("tc")
int nearcast_tunnel(struct __sk_buff *skb)
{
	struct nc_macs macs;
	__u32 ifindex;

	if (skb->pkt_type != PACKET_OTHERHOST || bpf_skb_load_bytes(skb, 0, &macs, sizeof(macs)))
		return TC_ACT_UNSPEC;
	ifindex = nc_macs_tunnel(&macs);
	return ifindex ? bpf_redirect_neigh(ifindex, NULL, 0, 0) : TC_ACT_UNSPEC;
}

#endif
