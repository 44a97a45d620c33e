#include "policy/ers.h"

#include <math.h>

_Static_assert(sizeof(struct nc_nst_entry) == 40, "a map's value must have no padding");

struct range {
	uint64_t low, high;
};

struct nc_ers_weights nc_ers_weights(double a12, double a13, double a23)
{
	/* Row sums, not the principal eigenvector: only they give the paper's own figures. */
	double hops = 1 + a12 + a13, outstanding = 1 / a12 + 1 + a23;
	double queueing = 1 / a13 + 1 / a23 + 1, sum = hops + outstanding + queueing;

	return (struct nc_ers_weights){ hops / sum, outstanding / sum, queueing / sum };
}

void nc_nst_request(struct nc_nst_entry *entry)
{
	entry->outstanding++;
	entry->tried = 1;
}

void nc_nst_finish(struct nc_nst_entry *entry)
{
	entry->outstanding -= entry->outstanding > 0;
}

void nc_nst_timeout(struct nc_nst_entry *entry, uint64_t waited_ns)
{
	nc_nst_finish(entry);
	/*
	 * The wait counts as a round trip, or a silent replica would look better with each request
	 * that it lost.
	 */
	if (entry->rtt_ns)
		entry->rtt_ns = MAX(entry->rtt_ns, waited_ns);
}

void nc_nst_sample(struct nc_nst_entry *entry, uint32_t hops, uint64_t rtt_ns)
{
	rtt_ns = MAX(rtt_ns, 1);
	entry->base_rtt_ns = entry->rtt_ns ? MIN(entry->base_rtt_ns, rtt_ns) : rtt_ns;
	entry->rtt_ns = rtt_ns;
	entry->hops = hops;
}

/* Forgets old queueing and old silence, so that a shunned replica is tried again. */
static void refresh(struct nc_nst_entry *entry, uint64_t now_ns)
{
	if (!entry->refreshed_ns)
		entry->refreshed_ns = now_ns;
	if (now_ns - entry->refreshed_ns < NC_ERS_REFRESH_NS)
		return;
	entry->refreshed_ns = now_ns;
	entry->base_rtt_ns = entry->rtt_ns;
	entry->tried = entry->rtt_ns || entry->outstanding;
}

static void widen(struct range *range, uint64_t value)
{
	range->low = MIN(range->low, value);
	range->high = MAX(range->high, value);
}

static double scale(const struct range *range, uint64_t value)
{
	if (range->high == range->low)
		return 0;
	return (double)(value - range->low) / (double)(range->high - range->low);
}

void nc_nst_evaluate(struct nc_nst_entry *entries, size_t count,
		     const struct nc_ers_weights *weights, uint64_t now_ns)
{
	struct range hops = { UINT64_MAX, 0 }, outstanding = hops, queueing = hops;

	for (struct nc_nst_entry *entry = entries; entry < entries + count; entry++) {
		refresh(entry, now_ns);
		if (!entry->rtt_ns)
			continue;
		widen(&hops, entry->hops);
		widen(&outstanding, entry->outstanding);
		widen(&queueing, entry->rtt_ns - entry->base_rtt_ns);
	}
	for (struct nc_nst_entry *entry = entries; entry < entries + count; entry++) {
		double value = 1; /* a replica that has never answered is the last resort */

		if (entry->rtt_ns)
			value = weights->hops * scale(&hops, entry->hops) +
				weights->outstanding * scale(&outstanding, entry->outstanding) +
				weights->queueing *
					scale(&queueing, entry->rtt_ns - entry->base_rtt_ns);
		entry->value_ppm = lround(value * NC_NST_WORST_PPM);
	}
}
