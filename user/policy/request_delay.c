#include "policy/request_delay.h"

#define DRIFT_PARTS 10000 /* the clocks' rates differ by at most one part in this many */

/* A server that is short of CPU queues requests too, and the more the more are sent. */
#define MOST_QUEUED_NS (100 * NC_MS)

uint64_t nc_request_delay_sample(struct nc_request_delay *delay, uint64_t sent_ns,
				 uint32_t served_us, uint64_t most_ns)
{
	uint32_t way_us = served_us - (uint32_t)(sent_ns / NC_US);
	int64_t queued_ns = (int32_t)(way_us - delay->least_us) * (int64_t)NC_US -
			    (int64_t)(sent_ns - MIN(delay->least_seen_ns, sent_ns)) / DRIFT_PARTS;

	if (!delay->least_seen_ns || queued_ns <= 0) {
		delay->least_us = way_us;
		delay->least_seen_ns = sent_ns;
		queued_ns = 0;
	}
	queued_ns = MIN((uint64_t)queued_ns, MIN(most_ns, MOST_QUEUED_NS));
	delay->smoothed_ns = (7 * delay->smoothed_ns + queued_ns) / 8;
	return queued_ns;
}
