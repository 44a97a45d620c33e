#include "transport/send/roll_call.h"

#define DOUBT_NS	   (200 * NC_MS) /* a count is off for less while receivers come or move */
#define LEAST_PERIOD_NS	   (200 * NC_MS)
#define LEAST_REPORT_NS	   (4 * NC_MS) /* between two receivers' answers */
#define MOST_PERIOD_NS	   (30 * NC_SEC)
#define PACKETS_PER_REPORT 40 /* so that the answers take about half a percent of the link */
#define MISSED_CALLS	   3

static bool is_expected(const struct nc_member *member)
{
	return member->outcome == NC_OUTCOME_RUNNING && member->summarized && !member->absent;
}

static bool all_are_counted(const struct nc_receiver_table *receivers,
			    const struct nc_census *census)
{
	uint64_t id_sum = 0;
	uint32_t count = 0;

	for (size_t i = 0; i < receivers->count; i++) {
		if (is_expected(receivers->members[i])) {
			id_sum += be64toh(receivers->members[i]->id);
			count++;
		}
	}
	return count == census->receivers && id_sum == census->id_sum;
}

static void vouch(struct nc_receiver_table *receivers, const struct nc_census *census, bool gaining,
		  uint64_t now_ns)
{
	for (size_t i = 0; i < receivers->count; i++) {
		struct nc_member *member = receivers->members[i];

		if (!is_expected(member))
			continue;
		member->heard_ns = now_ns;
		member->done_segments = MAX(member->done_segments, census->done_segments);
		if (gaining)
			member->progress_ns = now_ns;
	}
}

static void mark_absent(struct nc_receiver_table *receivers, uint64_t silent_since_ns)
{
	for (size_t i = 0; i < receivers->count; i++) {
		struct nc_member *member = receivers->members[i];

		member->absent |= member->summarized && member->heard_ns < silent_since_ns;
	}
}

static uint64_t period_ns(const struct nc_receiver_table *receivers, double packets_per_s)
{
	double ns = MAX(receivers->running * LEAST_REPORT_NS, LEAST_PERIOD_NS);

	if (packets_per_s > 0)
		ns = MAX(ns, MIN(receivers->running * PACKETS_PER_REPORT / packets_per_s * NC_SEC,
				 MOST_PERIOD_NS));
	return ns;
}

void nc_roll_call_run(struct nc_roll_call *roll_call, struct nc_receiver_table *receivers,
		      const struct nc_census *census, uint64_t sent_segments, double packets_per_s,
		      uint64_t now_ns)
{
	bool counted = all_are_counted(receivers, census);
	bool gaining = census->gaining || census->done_segments >= sent_segments;
	uint64_t wanted_ns = period_ns(receivers, packets_per_s);

	/* Answers that are lost at a full link keep the count off, so a long call slows down. */
	if (roll_call->doubted_ns && !counted)
		wanted_ns =
			MAX(wanted_ns, MIN((now_ns - roll_call->doubted_ns) / 8, MOST_PERIOD_NS));

	if (counted)
		vouch(receivers, census, gaining, now_ns);
	if (counted && gaining) {
		*roll_call = (struct nc_roll_call){};
		receivers->grace_ns = 0;
		return;
	}
	/* While a crowd arrives, its reports and its summaries overtake each other. */
	if (!roll_call->doubted_ns ||
	    (!roll_call->period_ns && now_ns < receivers->last_arrival_ns + DOUBT_NS))
		roll_call->doubted_ns = now_ns;
	/* Receivers need time to follow a new period, so it starts the count afresh. */
	if (now_ns >= roll_call->doubted_ns + DOUBT_NS + receivers->running * LEAST_REPORT_NS &&
	    (wanted_ns > 2 * roll_call->period_ns || 2 * wanted_ns < roll_call->period_ns)) {
		roll_call->period_ns = wanted_ns;
		roll_call->began_ns = now_ns;
	}
	if (!roll_call->period_ns) {
		receivers->grace_ns = NC_NEVER;
		return;
	}
	receivers->grace_ns = roll_call->began_ns + MISSED_CALLS * roll_call->period_ns;
	if (now_ns > receivers->grace_ns)
		mark_absent(receivers, now_ns - MISSED_CALLS * roll_call->period_ns);
}
