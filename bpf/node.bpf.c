/* A node's datapath in native mode. Every frame starts at nearcast_ingress(). */
#include "xdp_frame.h"

#include "dispatch.h"
#include "replicate.h"
#include "trim.h"
#include "tunnel.h"

const volatile struct nc_datapath_settings settings = {};

SEC("xdp")
int nearcast_ingress(struct xdp_md *ctx)
{
	struct packet packet = { .ctx = ctx, .counters = entry_at(&counters, 0) };

	if (!packet.counters)
		return XDP_PASS;
	packet.mnft_writes = mnft_writes;
	return dispatch(&packet, parse(&packet));
}
