#include "policy/updates.h"

/* On a shared link each repair is a copy. For more than these, one copy to all is the quicker. */
#define MOST_COPIES 3

#define STRAGGLER_NS (3 * NC_SEC) /* that those who have answered wait for the others */

/*
 * A receiver with anything in its folder counts as a reuser until it has read the listing. Offering
 * blocks meanwhile would turn a new file into repairs, so even those with nothing wait this once.
 */
#define FIRST_ANSWERS_NS (250 * NC_MS)

/* While everything is new, a block may go before its answers come, at this price in credit. */
#define GUESS_BLOCKS 8
#define MOST_CREDIT  (8 * GUESS_BLOCKS)

static enum nc_block_choice choose(struct nc_update_policy *policy, const struct nc_demand *demand,
				   uint64_t now_ns)
{
	uint32_t fresh = demand->receivers - MIN(demand->reusers, demand->receivers);
	uint32_t answers = demand->holders + demand->lackers;

	if (fresh + demand->lackers >= demand->receivers) {
		policy->credit = MIN(policy->credit + 1, MOST_CREDIT);
		return NC_CHOICE_SEND;
	}
	if (demand->holders) {
		policy->credit = 0;
	} else if (policy->credit >= GUESS_BLOCKS) {
		policy->credit -= GUESS_BLOCKS;
		return NC_CHOICE_SEND;
	}
	if (answers < demand->awaited && now_ns < policy->began_ns + FIRST_ANSWERS_NS)
		return NC_CHOICE_WAIT;
	/* After that, a receiver with nothing to reuse waits for nobody. */
	if (!fresh && answers < demand->awaited) {
		if (answers && !policy->waiting_since_ns)
			policy->waiting_since_ns = now_ns;
		if (!answers || now_ns < policy->waiting_since_ns + STRAGGLER_NS)
			return NC_CHOICE_WAIT;
	}
	return demand->shared_link && demand->receivers > demand->holders + MOST_COPIES
		       ? NC_CHOICE_SEND
		       : NC_CHOICE_OFFER;
}

enum nc_block_choice nc_update_choose(struct nc_update_policy *policy,
				      const struct nc_demand *demand, uint64_t now_ns)
{
	enum nc_block_choice choice;

	policy->began_ns = policy->began_ns ?: now_ns;
	choice = demand->reusers ? choose(policy, demand, now_ns) : NC_CHOICE_SEND;
	if (choice != NC_CHOICE_WAIT)
		policy->waiting_since_ns = 0;
	return choice;
}
