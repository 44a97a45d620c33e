/*
 * Allocation: how a node's chunk cache is shared among its groups, period by period. DCAM is from
 * Duan, Ni and Zhu, Future Internet 14:105, 2022; AARM is as that paper sums it up.
 */
#ifndef NC_POLICY_ALLOCATION_H
#define NC_POLICY_ALLOCATION_H

#include "util/base.h"

enum nc_allocation {
	NC_ALLOCATE_DCAM,
	NC_ALLOCATE_AARM,
	NC_ALLOCATE_EQUAL,
};

extern const char *const nc_allocation_names[]; /* in the enum's order; ends with NULL */

/* The paper's α, β and γ. They sum to 1. */
struct nc_dcam_weights {
	double nacks, depth, rate;
};

struct nc_allocation_policy {
	enum nc_allocation kind;
	struct nc_dcam_weights weights;
	double theta; /* the part of the NACK average that is this period's */
};

/* One group's claim on the cache. */
struct nc_cache_claim {
	double nack_average; /* E; it starts as 0, and is carried from period to period */
	uint32_t nacks, packets, chunks; /* in this period */
	uint32_t depth;
	uint32_t quota_chunks; /* the result */
};

/* Ends a period. The quotas sum to at most @capacity_chunks. It takes time in proportion to @count.
 */
void nc_allocate(const struct nc_allocation_policy *policy, struct nc_cache_claim *claims,
		 size_t count, uint32_t capacity_chunks);

#endif
