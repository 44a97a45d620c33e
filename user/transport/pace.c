#include "transport/pace.h"

#include <math.h>
#include <stdlib.h>

#include "transport/segment.h"
#include "wire/socket.h"

#define SILENT_NS	   NC_SEC /* beyond a few round trips; then the others go on */
#define REVIEW_NS	   (200 * NC_MS)
#define REVIEW_BYTES	   (128 << 10) /* less says nothing about who is slow */
#define TRIAL_REVIEWS	   2
#define SLOW_REVIEWS	   2
#define FIRST_TRIAL_GAP_NS (4 * NC_SEC)
#define LAST_TRIAL_GAP_NS  (64 * NC_SEC)
#define STREAM_PATIENCE_NS (3 * NC_SEC)

void nc_pace_on_sent(struct nc_pace *pace, unsigned int packets, uint64_t now_ns)
{
	size_t at = pace->mark_count++ % NC_PACE_MARKS;

	pace->sent_packets += packets;
	pace->marks[at].ns = now_ns / NC_US * NC_US;
	pace->marks[at].packets = pace->sent_packets;
}

static uint64_t sent_by(const struct nc_pace *pace, uint64_t ns)
{
	uint64_t oldest = pace->mark_count - MIN(pace->mark_count, NC_PACE_MARKS);
	uint64_t low = oldest, high = pace->mark_count;

	while (low < high) {
		uint64_t middle = (low + high) / 2;

		if (pace->marks[middle % NC_PACE_MARKS].ns <= ns)
			low = middle + 1;
		else
			high = middle;
	}
	return low > oldest ? pace->marks[(low - 1) % NC_PACE_MARKS].packets : 0;
}

/* Repairs from a cache may cross the bottleneck too, so new data makes way for as many. */
static void count_repairs(struct nc_member *member, const struct nc_feedback *feedback)
{
	const struct nc_feedback *last = &member->path.last;
	double elapsed_ns = feedback->now_ns - MIN(last->now_ns, feedback->now_ns);

	if (feedback->settled <= last->settled)
		return;
	member->under_repair *= exp(-elapsed_ns / member->path.rtt_ns);
	member->under_repair += feedback->lost - MIN(last->lost, feedback->lost);
}

void nc_pace_on_report(struct nc_pace *pace, struct nc_member *member,
		       const struct nc_report *report, uint64_t arrived_ns)
{
	uint32_t age_us = nc_stamp_us(arrived_ns) - ntohl(report->echo_us);
	int64_t rtt_us = (int64_t)age_us - ntohl(report->held_us);
	struct nc_feedback feedback = {
		.sent = pace->sent_packets,
		.lost = member->lost_packets,
		.rtt_ns = MAX(rtt_us, 1) * NC_US,
	};

	if (rtt_us > NC_MAX_RTT_US || age_us > arrived_ns / NC_US)
		return;
	/* As if the report had not been held, so that a busy receiver does not blur the rate. */
	feedback.now_ns = arrived_ns - age_us * NC_US + feedback.rtt_ns;
	feedback.settled = sent_by(pace, (arrived_ns / NC_US - age_us) * NC_US);
	/* What passed by while it took only repairs says nothing about its path. */
	if (!member->path.sample_count || member->repairs_only) {
		nc_congestion_init(&member->path, &feedback);
		member->under_repair = 0;
		return;
	}
	count_repairs(member, &feedback);
	nc_congestion_update(&member->path, &feedback);
}

static bool can_follow(const struct nc_member *member, uint64_t sending, uint64_t now_ns)
{
	return member->path.sample_count && !member->told_to_catch_up && !member->repairs_only &&
	       member->limit_segment >= sending &&
	       member->heard_ns + SILENT_NS + 4 * member->path.rtt_ns > now_ns;
}

/* No more is in flight than the wire and the receiver's socket hold together. */
static uint64_t window_of(const struct nc_member *member)
{
	const struct nc_congestion *path = &member->path;
	uint64_t on_wire = 1.5 * path->delivered_per_s * path->rtt_ns / NC_SEC;
	uint64_t window = nc_congestion_window(path);

	return MIN(window - MIN((uint64_t)member->under_repair, window * 3 / 4),
		   MAX(member->buffer_bytes / NC_PACKET_CHARGE_BYTES, 16) + on_wire);
}

static int compare(const void *a, const void *b)
{
	return (*(const double *)a > *(const double *)b) -
	       (*(const double *)a < *(const double *)b);
}

/* Of two in the middle, the greater. Leaves them sorted. */
static double median(double *values, size_t count)
{
	qsort(values, count, sizeof(*values), compare);
	return values[count / 2];
}

static double pick(const struct nc_pace *pace, double *values)
{
	double least = values[0];

	if (pace->trial_reviews)
		return median(values, pace->followed);
	for (size_t i = 1; i < pace->followed; i++)
		least = MIN(least, values[i]);
	return least;
}

void nc_pace_update(struct nc_pace *pace, struct nc_roster *roster, uint64_t sending,
		    uint64_t now_ns)
{
	double *packets = pace->scratch[0], *segments = pace->scratch[1], *rates = pace->scratch[2];

	pace->followed = pace->rtt_ns = 0;
	pace->needed_segment = pace->live_segment = pace->window_packets = NC_NEVER;
	for (size_t i = 0; i < roster->count; i++) {
		struct nc_member *member = roster->members[i];
		bool running = member->outcome == NC_OUTCOME_RUNNING;

		if (running)
			pace->needed_segment = MIN(pace->needed_segment, member->done_segments);
		if (!running || !can_follow(member, sending, now_ns)) {
			member->followed = false;
			continue;
		}
		if (!member->followed)
			member->reviewed_bytes = NC_NEVER;
		member->followed = true;
		pace->live_segment = MIN(pace->live_segment, member->done_segments);
		pace->rtt_ns = MAX(pace->rtt_ns, nc_congestion_min_rtt_ns(&member->path));
		pace->window_packets = MIN(pace->window_packets, window_of(member));
		packets[pace->followed] = member->path.last.settled + window_of(member);
		segments[pace->followed] = MIN(member->limit_segment, 1ULL << 48);
		rates[pace->followed++] = nc_congestion_packets_per_s(&member->path);
	}
	/* With nobody to follow, new data waits until someone has caught up. */
	pace->limit_segment = pace->followed ? pick(pace, segments) : 0;
	pace->limit_packets =
		pace->followed && !pace->fixed_rate ? (uint64_t)pick(pace, packets) : NC_NEVER;
	pace->packets_per_s = pace->followed && !pace->fixed_rate ? pick(pace, rates) : INFINITY;
}

static bool is_compared(const struct nc_member *member)
{
	return member->followed && member->reviewed_bytes <= member->received_bytes;
}

/* Returns what the median receiver has got since the last review. */
static double compare_members(struct nc_pace *pace, struct nc_roster *roster, bool *suspects)
{
	double *gains = pace->scratch[0], usual;
	size_t count = 0;

	for (size_t i = 0; i < roster->count; i++) {
		const struct nc_member *member = roster->members[i];

		if (is_compared(member))
			gains[count++] = member->received_bytes - member->reviewed_bytes;
	}
	usual = count ? median(gains, count) : 0;
	for (size_t i = 0; i < roster->count; i++) {
		struct nc_member *member = roster->members[i];
		bool slow = is_compared(member) && usual >= REVIEW_BYTES &&
			    member->received_bytes - member->reviewed_bytes < usual / 2;

		member->slow_reviews = slow ? member->slow_reviews + 1 : 0;
		member->reviewed_bytes = member->received_bytes;
		if (member->slow_reviews >= SLOW_REVIEWS)
			nc_roster_tell_to_catch_up(roster, member);
		else
			*suspects |= slow;
	}
	return usual;
}

/* Without a receiver that holds the median one back, a trial would only overflow a queue. */
static bool is_uneven(struct nc_pace *pace, const struct nc_roster *roster)
{
	double *rates = pace->scratch[0], usual;
	uint64_t most_room = 0;
	size_t count = 0;

	for (size_t i = 0; i < roster->count; i++) {
		const struct nc_member *member = roster->members[i];

		if (!member->followed)
			continue;
		rates[count++] = nc_congestion_packets_per_s(&member->path);
		most_room = MAX(most_room, member->limit_segment);
	}
	if (!count)
		return false;
	usual = median(rates, count);
	return usual > 1.5 * rates[0] || most_room > pace->limit_segment + NC_WINDOW_SEGMENTS / 2;
}

static void begin_trial(struct nc_pace *pace, uint64_t now_ns)
{
	pace->trial_reviews = TRIAL_REVIEWS;
	pace->trial_gap_ns = CLAMP(2 * pace->trial_gap_ns, FIRST_TRIAL_GAP_NS, LAST_TRIAL_GAP_NS);
	pace->last_trial_ns = now_ns;
	pace->usual_bytes_per_s = 0;
}

void nc_pace_review(struct nc_pace *pace, struct nc_roster *roster, uint64_t now_ns)
{
	uint64_t elapsed_ns = now_ns - pace->reviewed_ns;
	bool suspects = false;
	double bytes_per_s;

	if (elapsed_ns < MAX(REVIEW_NS, 5 * pace->rtt_ns))
		return;
	pace->reviewed_ns = now_ns;
	bytes_per_s = compare_members(pace, roster, &suspects) * NC_SEC / elapsed_ns;
	if (pace->trial_reviews) {
		if (!--pace->trial_reviews && suspects)
			pace->trial_reviews = 1;
	} else if (!pace->last_trial_ns || ((now_ns >= pace->last_trial_ns + pace->trial_gap_ns ||
					     bytes_per_s < pace->usual_bytes_per_s / 3) &&
					    is_uneven(pace, roster))) {
		begin_trial(pace, now_ns);
	} else {
		pace->usual_bytes_per_s = MAX(pace->usual_bytes_per_s, bytes_per_s);
	}
}

void nc_pace_on_stall(struct nc_roster *roster, uint64_t oldest, uint64_t waited_ns,
		      uint64_t now_ns)
{
	bool others_wait = false;

	for (size_t i = 0; i < roster->count; i++) {
		struct nc_member *member = roster->members[i];

		if (member->followed && member->done_segments > oldest + NC_WINDOW_SEGMENTS / 2) {
			others_wait = true;
			member->waited_ns = 0;
		}
	}
	for (size_t i = 0; others_wait && i < roster->count; i++) {
		struct nc_member *member = roster->members[i];

		if (member->outcome != NC_OUTCOME_RUNNING || member->done_segments > oldest)
			continue;
		member->waited_ns += waited_ns;
		if (member->waited_ns > STREAM_PATIENCE_NS)
			nc_roster_drop(roster, member, now_ns,
				       "it was too slow, and fell out of the stream's window");
	}
}
