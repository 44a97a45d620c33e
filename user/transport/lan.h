/* A receiver's ear for the one multicast copy that its node may send to all on their link. */
#ifndef NC_TRANSPORT_LAN_H
#define NC_TRANSPORT_LAN_H

#include "transport/channel.h"

/* Starts as zeros. */
struct nc_lan {
	struct nc_address offered, joined;
	uint64_t data_packets, lost_packets; /* the receiver's, when loss was last judged */
	bool given_up;
};

/*
 * Listens at the offered address, or stops, and returns what a JOIN should say. @counts are the
 * receiver's. One that takes only repairs has no use for it, and is not @live.
 */
enum nc_lan_state nc_lan_follow(struct nc_lan *lan, struct nc_channel *channel,
				const struct nearcast_result *counts, bool live, uint64_t now_ns);

#endif
