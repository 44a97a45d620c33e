#include "policy/compression.h"

#define MOST_DEBT_NS   ((int64_t)(10 * NC_MS))
#define MOST_CREDIT_NS ((int64_t)(100 * NC_MS))
#define MOST_IDLE_NS   (20 * NC_MS)

#define COST_FACTOR 2 /* for the receivers' part of the work, and so that a tie goes to plain */

/* In debt it earns a little to try again, for as long as the link is hardly ever idle. */
#define TRIAL_SHARE 64 /* of the link's busy time, one part in so many is earned */
#define IDLE_SHARE  8  /* of its idle time, likewise, is lost */

#define MEASURE_BYTES	 (512 << 10)
#define FAST_MEASURES	 64 /* for which a link that has been fast counts as such */
#define SLOWING_MEASURES 8  /* that it takes to believe in a slower link */

#define RECENT_BLOCKS 8
#define SURE_FACTOR   (2 * COST_FACTOR) /* a gain of this many times all the CPU time ends a debt */

#define FAST_NS_PER_BYTE 6  /* 1.3 Gbit/s */
#define SLOW_NS_PER_BYTE 32 /* 250 Mbit/s */
#define FAST_LEVEL	 1
#define SLOW_LEVEL	 3

/*
 * Receivers that are short of CPU look like a slow link, and the more so the fewer bytes they are
 * sent. So the link is judged by its best moments.
 */
static void measure_link(struct nc_compression *policy)
{
	double measure = (double)policy->link_ns / policy->link_bytes, known = policy->ns_per_byte;

	policy->ns_per_byte =
		known && measure > known ? known + (measure - known) / SLOWING_MEASURES : measure;
	/* Unlike `measure`, this counts idle time too, so a burst on a slow link cannot pass for
	 * it. */
	if (policy->wall_ns < policy->link_bytes * FAST_NS_PER_BYTE) {
		/* What was earned while the link looked slow, as it does at the start, was not
		 * real. */
		if (!policy->fast_measures)
			policy->balance_ns = MIN(policy->balance_ns, 0);
		policy->fast_measures = FAST_MEASURES;
	} else if (policy->fast_measures) {
		policy->fast_measures--;
	}
	policy->wall_ns = policy->link_ns = policy->link_bytes = 0;
	/* The debt may stem from a moment in which the link looked faster than it is. */
	if (policy->saved_bytes * policy->ns_per_byte > SURE_FACTOR * policy->cpu_ns)
		policy->balance_ns = MAX(policy->balance_ns, 0);
}

void nc_compression_on_link(struct nc_compression *policy, size_t bytes, bool link_bound,
			    uint64_t now_ns)
{
	uint64_t passed_ns = policy->noted_ns ? now_ns - MIN(policy->noted_ns, now_ns) : 0;

	policy->wall_ns += passed_ns;
	if (!policy->link_bound) {
		policy->idle_ns = MIN(policy->idle_ns + passed_ns, MOST_IDLE_NS);
		if (policy->balance_ns < -MOST_DEBT_NS && policy->balance_ns > -2 * MOST_DEBT_NS)
			policy->balance_ns -= MIN(passed_ns, MOST_IDLE_NS) / IDLE_SHARE;
	} else {
		policy->link_ns += passed_ns;
		if (policy->balance_ns < 0)
			policy->balance_ns += howmany(passed_ns, TRIAL_SHARE);
	}
	if (policy->link_bytes >= MEASURE_BYTES)
		measure_link(policy);
	policy->link_bytes += bytes;
	policy->link_bound = link_bound;
	policy->noted_ns = now_ns;
}

/* Data that shrinks to almost nothing takes long to give a first whole measure. */
static double link_ns_per_byte(const struct nc_compression *policy)
{
	return policy->ns_per_byte ?: (double)policy->link_ns / policy->link_bytes;
}

void nc_compression_on_block(struct nc_compression *policy, size_t plain_bytes, size_t saved_bytes,
			     struct nc_expense expense)
{
	uint64_t delay_ns = MIN(expense.cpu_ns, policy->idle_ns);
	uint64_t cost_ns = MIN(expense.cpu_ns, delay_ns + expense.waited_ns);
	double gain_ns;

	policy->saved_bytes += (saved_bytes - policy->saved_bytes) / RECENT_BLOCKS;
	policy->cpu_ns += (expense.cpu_ns - policy->cpu_ns) / RECENT_BLOCKS;
	if (!policy->ns_per_byte && !policy->link_bytes)
		return;
	gain_ns = saved_bytes * link_ns_per_byte(policy);
	/* At such a speed it is the receivers' CPUs that look like a busy link. */
	if (policy->fast_measures &&
	    (1 + policy->more_cpus) * link_ns_per_byte(policy) * plain_bytes < expense.cpu_ns)
		cost_ns = expense.cpu_ns;
	policy->idle_ns -= delay_ns;
	policy->balance_ns =
		MIN(policy->balance_ns + gain_ns - (double)COST_FACTOR * cost_ns, MOST_CREDIT_NS);
}

struct nc_effort nc_compression_choose(const struct nc_compression *policy)
{
	if (policy->balance_ns < -MOST_DEBT_NS)
		return (struct nc_effort){};
	if (!policy->ns_per_byte)
		return (struct nc_effort){ SLOW_LEVEL, false };
	if (policy->ns_per_byte >= SLOW_NS_PER_BYTE)
		return (struct nc_effort){ SLOW_LEVEL, true };
	return (struct nc_effort){ FAST_LEVEL, false };
}
