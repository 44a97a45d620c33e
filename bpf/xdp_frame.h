/* How a frame is read in XDP. tc_frame.h has the same for tc. */
#ifndef NC_BPF_XDP_FRAME_H
#define NC_BPF_XDP_FRAME_H

#include "tables.h"

typedef struct xdp_md hook_context;

/* Names a global function that takes the context, of which each hook needs its own. */
#define AT_HOOK(name) xdp_##name

NC_INLINE void *frame_start(const struct xdp_md *ctx)
{
	return (void *)(long)ctx->data;
}

NC_INLINE void *frame_end(const struct xdp_md *ctx)
{
	return (void *)(long)ctx->data_end;
}

NC_INLINE __u32 frame_bytes(const struct xdp_md *ctx)
{
	return frame_end(ctx) - frame_start(ctx);
}

NC_INLINE long load_bytes(struct xdp_md *ctx, __u32 offset, void *to, __u32 bytes)
{
	return bpf_xdp_load_bytes(ctx, offset, to, bytes);
}

NC_INLINE __u32 arrival_ifindex(const struct xdp_md *ctx)
{
	return ctx->ingress_ifindex;
}

NC_INLINE bool is_checksum_deferred(struct xdp_md *ctx UNUSED, __u32 headers_bytes UNUSED)
{
	return false;
}

#endif
