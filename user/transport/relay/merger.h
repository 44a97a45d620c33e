/*
 * Makes one summary of those that come from below, for each stripe. It goes up as soon as the last
 * branch has told of a new round, so merging adds no wait of its own. Receivers and nodes use it.
 */
#ifndef NC_TRANSPORT_RELAY_MERGER_H
#define NC_TRANSPORT_RELAY_MERGER_H

#include "policy/median.h"
#include "wire/summary.h"

struct nc_merger_input {
	struct nc_tally tally;
	uint32_t child;
	uint64_t heard_ns;
	/*
	 * How many of the branch's losses have been counted in the merged totals, or written off.
	 */
	uint32_t worst_counted, typical_counted;
};

struct nc_merger_lane {
	struct nc_merger_input *inputs;
	uint32_t count;
	uint32_t worst_lost, typical_lost;
	struct nc_echo told; /* the echo that caused the last summary */
	uint32_t told_receivers;
	uint64_t told_ns;
};

/* Starts as zeros but for `branch`. */
struct nc_merger {
	uint64_t branch;
	uint64_t patience_ns; /* as the last input gave it */
	struct nc_merger_lane lanes[NC_STRIPES];
	struct nc_weighted *scratch;
	uint32_t room; /* the capacity of `scratch` and of each lane's inputs */
};

typedef void nc_tally_fn(void *owner, const struct nc_tally *tally);

/* Empties it, as for another transfer. */
void nc_merger_clear(struct nc_merger *merger);

/*
 * @child is the caller's number for the link that it came by. A tally of no receivers withdraws
 * its branch. Returns whether the branch is new here.
 */
bool nc_merger_take(struct nc_merger *merger, uint32_t child, const struct nc_tally *tally,
		    uint64_t now_ns);

/* Withdraws the branches that came by that link, from these @stripes. */
void nc_merger_forget(struct nc_merger *merger, uint32_t child, unsigned int stripes);

/*
 * Hands @send the summaries that are due, and returns when to call again if nothing comes. One
 * summary covers all stripes, unless they have different parents here (@apart) or further down.
 */
uint64_t nc_merger_run(struct nc_merger *merger, bool apart, uint64_t now_ns, nc_tally_fn *send,
		       void *owner);

/* How long a neighbour may be silent. */
static inline uint64_t nc_merger_patience_ns(const struct nc_merger *merger)
{
	return MAX(merger->patience_ns, NC_LEAST_PATIENCE_NS);
}

#endif
