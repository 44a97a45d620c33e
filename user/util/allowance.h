/*
 * A limit on how often something may happen, after a burst. Its whole state is one number that
 * starts as 0: the time until which what has happened is paid for.
 */
#ifndef NC_UTIL_ALLOWANCE_H
#define NC_UTIL_ALLOWANCE_H

#include "util/base.h"

struct nc_allowance {
	uint64_t cost_ns; /* of one event */
	uint64_t burst;
};

static inline bool nc_allowance_is_spent(const struct nc_allowance *allowance, uint64_t paid_ns,
					 uint64_t now_ns)
{
	return paid_ns >= now_ns + allowance->burst * allowance->cost_ns;
}

/* Counts an event, unless the allowance is spent. */
static inline bool nc_allowance_take(const struct nc_allowance *allowance, uint64_t *paid_ns,
				     uint64_t now_ns)
{
	if (nc_allowance_is_spent(allowance, *paid_ns, now_ns))
		return false;
	*paid_ns = MAX(*paid_ns, now_ns) + allowance->cost_ns;
	return true;
}

#endif
