/* The median of figures that each stand for some number of receivers. */
#ifndef NC_POLICY_MEDIAN_H
#define NC_POLICY_MEDIAN_H

#include "util/base.h"

struct nc_weighted {
	double value;
	uint32_t weight;
	uint32_t index; /* the caller's, to tell which was chosen */
};

/* Of two in the middle, the greater. @count is at least 1. Leaves them sorted. */
const struct nc_weighted *nc_median(struct nc_weighted *items, size_t count);

#endif
