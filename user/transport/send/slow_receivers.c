#include "transport/send/slow_receivers.h"

#include "wire/position.h"

#define REVIEW_BYTES	    (128 << 10) /* less says nothing about who is slow */
#define TRIAL_REVIEWS	    2
#define MOST_WAITED_REVIEWS 15
#define NAMED_REVIEWS	    10
#define UNEVEN_WAIT_NS	    (10 * NC_MS) /* beyond four times the typical wait */
#define FIRST_TRIAL_GAP_NS  (4 * NC_SEC)
#define LAST_TRIAL_GAP_NS   (64 * NC_SEC)
#define STREAM_PATIENCE_NS  (3 * NC_SEC)

static double gain_of(const struct nc_path_state *path)
{
	return path->bytes_per_s;
}

/* Those that summaries speak for measure themselves. */
static void measure_members(struct nc_receiver_table *receivers, uint64_t now_ns)
{
	for (size_t i = 0; receivers->unsummarized && i < receivers->count; i++) {
		struct nc_member *member = receivers->members[i];

		if (!member->followed)
			continue;
		nc_gain_measure(&member->gain, member->received_bytes, now_ns);
		member->path.bytes_per_s =
			member->gain.measures > 1 ? member->gain.bytes_per_s[0] : INFINITY;
	}
}

/*
 * The sender's lowest rate, in packets, in any two periods that a branch's figure may be of. A
 * summary can wait in a slow relay's uplink while the sender speeds up, and only its echo dates it:
 * it was made after that packet was sent, of two periods that had ended at most one before.
 */
static double least_sent_per_s(const struct nc_pace *pace, const struct nc_path_state *path)
{
	uint64_t period_ns = nc_gain_period_ns(pace->rtt_ns), now_ns = pace->reviewed_ns;
	uint64_t age_ns = nc_stamp_age_ns(path->echo_us, now_ns);
	uint64_t least = UINT64_MAX;

	for (uint64_t from_ns = now_ns - MIN(age_ns + 3 * period_ns, now_ns);
	     least && from_ns + 2 * period_ns <= now_ns; from_ns += period_ns)
		least = MIN(least, nc_pace_sent_by(pace, from_ns + 2 * period_ns) -
					   nc_pace_sent_by(pace, from_ns));
	return (double)least * NC_SEC / (2 * period_ns);
}

/* The worst of many is often one that has only paused, so it must be named twice. */
static bool is_slow(const struct nc_pace *pace, const struct nc_voice *voice,
		    struct nc_member *member, double least, uint32_t packet_bytes)
{
	uint64_t named_ns = member->named_slow_ns;

	if (voice->path == &member->path)
		return nc_gain_lately(&member->gain) < least;
	if (pace->merged)
		least = fmin(least, least_sent_per_s(pace, voice->path) * packet_bytes / 2);
	if (voice->path->bytes_per_s >= least)
		return false;
	member->named_slow_ns = pace->reviewed_ns;
	return !pace->merged ||
	       (named_ns != pace->reviewed_ns &&
		named_ns + NAMED_REVIEWS * nc_gain_period_ns(pace->rtt_ns) > pace->reviewed_ns);
}

/*
 * A receiver is slow if in two periods it got less than half of what the median one did in either.
 * Returns whether any is left that may be.
 */
static bool find_slow(struct nc_pace *pace, struct nc_receiver_table *receivers, double seconds,
		      uint32_t packet_bytes)
{
	/* A branch's figures may be old, and from a time when the sender was faster. */
	double median = MIN(nc_pace_median(pace, gain_of), pace->sent_per_s * packet_bytes);
	double before = pace->median_bytes_per_s;
	double least = MIN(before, median) * seconds < REVIEW_BYTES ? 0 : MIN(before, median) / 2;
	bool suspects = false;

	pace->median_bytes_per_s = median;
	for (size_t i = 0; median * seconds >= REVIEW_BYTES && i < pace->voice_count; i++) {
		const struct nc_voice *voice = &pace->voices[i];
		double lately = voice->path->bytes_per_s;
		struct nc_member *member;

		member = voice->binding && lately < median / 2
				 ? nc_receiver_table_find(receivers, voice->slowest)
				 : NULL;
		if (!member || member->outcome != NC_OUTCOME_RUNNING)
			continue;
		if (is_slow(pace, voice, member, least, packet_bytes))
			nc_receiver_table_tell_to_catch_up(receivers, member);
		/* One that summaries count is followed until it has heard its verdict. */
		suspects |= member->summarized || !member->told_to_catch_up;
	}
	return suspects;
}

/*
 * Whether some branch's worst receiver got less than half of what was sent. Its name and its rate
 * may be held up in the same queue, so the trial must last until they come.
 */
static bool is_any_behind(struct nc_pace *pace, double sent_packets)
{
	bool behind = false;

	for (size_t i = 0; i < pace->voice_count; i++) {
		struct nc_path_state *path = pace->voices[i].path;
		uint64_t arrived = path->congestion.last.settled - path->congestion.last.lost;

		behind |= pace->voices[i].binding &&
			  (int64_t)(arrived - path->reviewed_packets) < sent_packets / 2;
		path->reviewed_packets = arrived;
	}
	return behind && pace->merged;
}

/* A receiver that was not followed for a moment has no rate until a whole period has passed. */
static bool is_any_unmeasured(const struct nc_pace *pace)
{
	for (size_t i = 0; i < pace->voice_count; i++) {
		if (pace->voices[i].binding && isinf(pace->voices[i].path->bytes_per_s))
			return true;
	}
	return false;
}

/* The time that its packets wait in queues, negated so that more is better. */
static double promptness_of(const struct nc_path_state *path)
{
	return (double)nc_congestion_min_rtt_ns(&path->congestion) - path->congestion.rtt_ns;
}

/* Without a receiver that holds the median one back, a trial would only overflow a queue. */
static bool is_uneven(struct nc_pace *pace)
{
	double least = INFINITY, most_wait_ns = 0;
	uint64_t most_room = 0;
	bool overflowing = false;

	for (size_t i = 0; i < pace->voice_count; i++) {
		const struct nc_path_state *path = pace->voices[i].path;

		least = fmin(least, nc_path_packets_per_s(path));
		most_room = MAX(most_room, path->limit_segment);
		most_wait_ns = fmax(most_wait_ns, -promptness_of(path));
		overflowing |= path->congestion.backlog.held_share < 0.25;
	}
	if (most_room > pace->limit_segment + NC_WINDOW_SEGMENTS / 2)
		return true;
	/* A merged branch's typical path has no window of its own until the trial. */
	if (pace->merged)
		return overflowing ||
		       most_wait_ns > UNEVEN_WAIT_NS - 4 * nc_pace_median(pace, promptness_of);
	return nc_pace_median(pace, nc_path_packets_per_s) > 1.5 * least;
}

static void begin_trial(struct nc_pace *pace, uint64_t now_ns)
{
	pace->trial_reviews = TRIAL_REVIEWS;
	pace->trial_gap_ns = CLAMP(2 * pace->trial_gap_ns, FIRST_TRIAL_GAP_NS, LAST_TRIAL_GAP_NS);
	pace->last_trial_ns = now_ns;
	pace->usual_bytes_per_s = 0;
}

void nc_slow_receivers_review(struct nc_pace *pace, struct nc_receiver_table *receivers,
			      uint32_t packet_bytes, uint64_t now_ns)
{
	double seconds = (double)(now_ns - pace->reviewed_ns) / NC_SEC;
	bool suspects;

	if (now_ns < pace->reviewed_ns + nc_gain_period_ns(pace->rtt_ns))
		return;
	pace->sent_per_s = (pace->sent_packets - pace->reviewed_packets) / seconds;
	pace->reviewed_packets = pace->sent_packets;
	pace->reviewed_ns = now_ns;
	measure_members(receivers, now_ns);
	suspects = find_slow(pace, receivers, seconds, packet_bytes);
	suspects |= (is_any_behind(pace, pace->sent_per_s * seconds) || is_any_unmeasured(pace)) &&
		    now_ns < pace->last_trial_ns +
				     MOST_WAITED_REVIEWS * nc_gain_period_ns(pace->rtt_ns);
	if (pace->trial_reviews) {
		if (!--pace->trial_reviews && suspects)
			pace->trial_reviews = 1;
	} else if ((!pace->last_trial_ns && !pace->merged) ||
		   ((now_ns >= pace->last_trial_ns + pace->trial_gap_ns ||
		     pace->median_bytes_per_s < pace->usual_bytes_per_s / 3) &&
		    is_uneven(pace))) {
		begin_trial(pace, now_ns);
	} else {
		pace->usual_bytes_per_s = MAX(pace->usual_bytes_per_s, pace->median_bytes_per_s);
	}
}

static bool is_live(const struct nc_member *member)
{
	return member->summarized ? member->outcome == NC_OUTCOME_RUNNING && !member->absent
				  : member->followed;
}

void nc_slow_receivers_on_stall(struct nc_receiver_table *receivers, uint64_t oldest,
				uint64_t waited_ns, uint64_t now_ns)
{
	bool others_wait = false;

	for (size_t i = 0; i < receivers->count; i++) {
		struct nc_member *member = receivers->members[i];

		if (is_live(member) && member->done_segments > oldest + NC_WINDOW_SEGMENTS / 2) {
			others_wait = true;
			member->waited_ns = 0;
		}
	}
	for (size_t i = 0; others_wait && i < receivers->count; i++) {
		struct nc_member *member = receivers->members[i];

		if (member->outcome != NC_OUTCOME_RUNNING || member->done_segments > oldest)
			continue;
		member->waited_ns += waited_ns;
		if (member->waited_ns > STREAM_PATIENCE_NS &&
		    nc_receiver_table_has_heard_out(receivers, member, now_ns))
			nc_receiver_table_drop(
				receivers, member, now_ns,
				"send files, which each receiver can take at its own pace",
				"it was too slow, and fell out of the stream's window");
	}
}
