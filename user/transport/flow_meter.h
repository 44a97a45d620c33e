/*
 * Tells when data flows fast enough for a transfer to spread its work on packets over threads.
 * Below 500 Mbit/s one thread has time to spare, and more would only add wake-ups.
 */
#ifndef NC_TRANSPORT_FLOW_METER_H
#define NC_TRANSPORT_FLOW_METER_H

#include "util/base.h"

#define NC_FLOW_PERIOD_NS  (32 * NC_MS)
#define NC_FAST_FLOW_BYTES 2000000 /* in a period */

/* Starts as zeros. */
struct nc_flow_meter {
	uint64_t period_ns, bytes;
	bool was_fast; /* in any period so far */
};

static inline void nc_flow_meter_add(struct nc_flow_meter *meter, size_t bytes, uint64_t now_ns)
{
	if (now_ns > meter->period_ns + NC_FLOW_PERIOD_NS) {
		meter->period_ns = now_ns;
		meter->bytes = 0;
	}
	meter->bytes += bytes;
	meter->was_fast |= meter->bytes >= NC_FAST_FLOW_BYTES;
}

#endif
