/* How a frame is read in tc. xdp_frame.h has the same for XDP. */
#ifndef NC_BPF_TC_FRAME_H
#define NC_BPF_TC_FRAME_H

#include <linux/pkt_cls.h>

#include "tables.h"

typedef struct __sk_buff hook_context;

#define AT_HOOK(name) tc_##name

NC_INLINE void *frame_start(const struct __sk_buff *skb)
{
	return (void *)(long)skb->data;
}

/* The end of the part that can be read in place, which has the headers. */
NC_INLINE void *frame_end(const struct __sk_buff *skb)
{
	return (void *)(long)skb->data_end;
}

NC_INLINE __u32 frame_bytes(const struct __sk_buff *skb)
{
	return skb->len;
}

NC_INLINE long load_bytes(struct __sk_buff *skb, __u32 offset, void *to, __u32 bytes)
{
	return bpf_skb_load_bytes(skb, offset, to, bytes);
}

NC_INLINE __u32 arrival_ifindex(const struct __sk_buff *skb)
{
	return skb->ifindex;
}

NC_INLINE __u32 udp_checksum_offset(__u32 headers_bytes)
{
	return headers_bytes - sizeof(struct nc_hdr) - sizeof(__sum16);
}

/*
 * Whether the kernel has marked the frame as one whose checksum is finished when it leaves. No
 * field shows the mark, but the helper ignores a change to the payload of such a frame, and of no
 * other.
 */
NC_INLINE bool is_checksum_deferred(struct __sk_buff *skb, __u32 headers_bytes)
{
	__u32 offset = udp_checksum_offset(headers_bytes);
	__sum16 checks[2];

	if (load_bytes(skb, offset, &checks[0], sizeof(*checks)) ||
	    bpf_l4_csum_replace(skb, offset, 0, 1, 0) ||
	    load_bytes(skb, offset, &checks[1], sizeof(*checks)))
		return false;
	if (checks[0] == checks[1])
		return true;
	bpf_skb_store_bytes(skb, offset, &checks[0], sizeof(*checks), 0);
	return false;
}

#endif
