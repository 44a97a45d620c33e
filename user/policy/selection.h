/*
 * Selection: which replica an edge node asks. If that one fails or has lost the content, the caller
 * takes it off the list and selects again, which is the paper's late binding.
 */
#ifndef NC_POLICY_SELECTION_H
#define NC_POLICY_SELECTION_H

#include "policy/ers.h"

enum nc_selection {
	NC_SELECT_ON_PATH, /* ask the origin; the first node on the way that has a copy answers */
	NC_SELECT_NEAREST, /* of all replicas, from the GNRS */
	NC_SELECT_RANDOM,
	NC_SELECT_L2, /* the fewest outstanding requests, then the nearest */
	NC_SELECT_ERS,
};

extern const char *const nc_selection_names[]; /* in the enum's order; ends with NULL */

struct nc_candidate {
	uint64_t distance;		/* in any unit; it also breaks ties */
	const struct nc_nst_entry *nst; /* for L2 and ERS */
};

/* Does it choose among the ENRS domain's replicas, and take the GNRS's nearest if there is none? */
static inline bool nc_selection_uses_domain(enum nc_selection selection)
{
	return selection >= NC_SELECT_RANDOM;
}

/* Returns an index below @count, which is at least 1. @draw is uniform in [0, 1). */
size_t nc_select(enum nc_selection selection, const struct nc_candidate *candidates, size_t count,
		 double draw);

#endif
