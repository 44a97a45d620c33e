/* The rate at which a receiver has gained new data in each of the last two periods. */
#ifndef NC_POLICY_GAIN_H
#define NC_POLICY_GAIN_H

#include <math.h>

#include "util/base.h"

/* Starts as zeros. */
struct nc_gain {
	uint64_t measured_ns, bytes;
	unsigned int measures;
	double bytes_per_s[2]; /* the latest first */
};

/* @rtt_ns is the sender's to its farthest receiver. */
static inline uint64_t nc_gain_period_ns(uint64_t rtt_ns)
{
	return MAX(200 * NC_MS, 5 * rtt_ns);
}

/* Ends a period. @bytes is a total. */
static inline void nc_gain_measure(struct nc_gain *gain, uint64_t bytes, uint64_t now_ns)
{
	gain->bytes_per_s[1] = gain->bytes_per_s[0];
	if (gain->measures++)
		gain->bytes_per_s[0] = (double)(bytes - MIN(gain->bytes, bytes)) * NC_SEC /
				       MAX(now_ns - gain->measured_ns, 1);
	gain->bytes = bytes;
	gain->measured_ns = now_ns;
}

/* The better of the two periods, so that one pause does not count; infinite until there are two. */
static inline double nc_gain_lately(const struct nc_gain *gain)
{
	return gain->measures > 2 ? MAX(gain->bytes_per_s[0], gain->bytes_per_s[1]) : INFINITY;
}

#endif
