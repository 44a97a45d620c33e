/*
 * How long a request has queued on its way to the server. That time is part of the round trip, but
 * the data that was asked for has not caused it, so asking for less would not shorten it.
 */
#ifndef NC_POLICY_REQUEST_DELAY_H
#define NC_POLICY_REQUEST_DELAY_H

#include "util/base.h"

/* Starts as zeros. */
struct nc_request_delay {
	uint32_t least_us; /* of the way there, plus the unknown offset between the two clocks */
	uint64_t least_seen_ns;
	uint64_t smoothed_ns;
};

/*
 * Takes a request that left at @sent_ns by this host's clock, and was served at @served_us by the
 * server's, which wraps. Returns its time in queues, which is at most @most_ns.
 */
uint64_t nc_request_delay_sample(struct nc_request_delay *delay, uint64_t sent_ns,
				 uint32_t served_us, uint64_t most_ns);

#endif
