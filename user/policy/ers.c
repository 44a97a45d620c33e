#include "policy/ers.h"

#include <math.h>

#define LEAST_PACED_BYTES (128U << 10) /* a shorter response may come in one burst */

_Static_assert(sizeof(struct nc_nst_entry) == 56, "a map's value must have no padding");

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
	entry->awaited_ns = 0;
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

void nc_nst_sample_pace(struct nc_nst_entry *entry, uint64_t bytes, uint64_t took_ns)
{
	uint64_t pace;

	if (bytes < LEAST_PACED_BYTES)
		return;
	pace = MAX((took_ns << 20) / bytes, 1);
	entry->ns_per_mib = entry->ns_per_mib ? (entry->ns_per_mib + pace) / 2 : pace;
}

/* Forgets old queueing, pace and silence, so that a shunned replica is tried again. */
static void refresh(struct nc_nst_entry *entry, uint64_t now_ns)
{
	if (!entry->refreshed_ns)
		entry->refreshed_ns = now_ns;
	if (now_ns - entry->refreshed_ns < NC_ERS_REFRESH_NS)
		return;
	entry->refreshed_ns = now_ns;
	entry->base_rtt_ns = entry->rtt_ns;
	entry->ns_per_mib = 0;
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

struct terms {
	uint64_t load, queueing;
};

/*
 * With a @slowest pace of 0, these are the paper's terms. Otherwise the load is the time that one
 * more block of 1 MiB would take. A congested replica is also late with its samples, so the wait so
 * far stands in for them, and one that has no pace yet is taken for the slowest.
 */
static struct terms terms_of(const struct nc_nst_entry *entry, uint64_t slowest, uint64_t now_ns)
{
	uint64_t waited_ns = entry->awaited_ns ? now_ns - MIN(entry->awaited_ns, now_ns) : 0;

	if (!slowest)
		return (struct terms){ entry->outstanding, entry->rtt_ns - entry->base_rtt_ns };
	return (struct terms){
		.load = (entry->outstanding + 1ULL) * MAX(entry->ns_per_mib ?: slowest, waited_ns),
		.queueing = MAX(entry->rtt_ns, waited_ns) - entry->base_rtt_ns,
	};
}

/*
 * Between two replicas, the paper's scaling gives a difference of one request the term's whole
 * weight, which is twice queueing's. Times are scaled so that a small difference counts for little:
 * a replica makes up for the worst queueing only with a third of the other's load.
 */
static double scale_time(const struct range *range, uint64_t value)
{
	return (double)(value - range->low) / (double)(range->high + range->low);
}

void nc_nst_evaluate(struct nc_nst_entry *entries, size_t count,
		     const struct nc_ers_weights *weights, uint64_t now_ns)
{
	struct range hops = { UINT64_MAX, 0 }, load = hops, queueing = hops;
	struct nc_nst_entry *entry, *end = entries + count;
	uint64_t slowest = 0;

	for (entry = entries; entry < end; entry++) {
		refresh(entry, now_ns);
		if (entry->outstanding && !entry->awaited_ns)
			entry->awaited_ns = now_ns;
		slowest = MAX(slowest, entry->ns_per_mib);
	}
	for (entry = entries; entry < end; entry++) {
		struct terms terms = terms_of(entry, slowest, now_ns);

		if (!entry->rtt_ns)
			continue;
		widen(&hops, entry->hops);
		widen(&load, terms.load);
		widen(&queueing, terms.queueing);
	}
	for (entry = entries; entry < end; entry++) {
		struct terms terms = terms_of(entry, slowest, now_ns);
		double value = 1; /* a replica that has never answered is the last resort */

		if (entry->rtt_ns)
			value = weights->hops * scale(&hops, entry->hops) +
				weights->outstanding * (slowest ? scale_time(&load, terms.load)
								: scale(&load, terms.load)) +
				weights->queueing * scale(&queueing, terms.queueing);
		entry->value_ppm = lround(value * NC_NST_WORST_PPM);
	}
}
