/* Splits a storage budget over a network's nodes. */
#ifndef NC_PLAN_BUDGET_H
#define NC_PLAN_BUDGET_H

#include "plan/topology.h"

#define NC_MAX_BUDGET_BLOCKS 1000000000000ULL

enum nc_scheme {
	NC_SCHEME_HCSAS,
	NC_SCHEME_UNIFORM,
	NC_SCHEME_DEGREE,
	NC_SCHEME_BETWEENNESS
};

extern const char *const nc_scheme_names[]; /* in the enum's order; ends with NULL */

struct nc_split {
	int scheme;
	/* For HCSAS. */
	double beta;
	const char *factors_path; /* or NULL, for the simple forms */
	double popularity_mix, preference_mix;
};

/* Fills @blocks, by member. They sum to @budget_blocks. */
int nc_budget_split(const struct nc_topology *topology, const struct nc_split *split,
		    uint64_t budget_blocks, uint64_t *blocks, struct nc_error *error);

#endif
