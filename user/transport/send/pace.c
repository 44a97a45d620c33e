#include "transport/send/pace.h"

#include <math.h>

#include "policy/backlog.h"
#include "wire/socket.h"

#define SILENT_NS NC_SEC /* beyond a few round trips; then the others go on */

/* A summary is about a seventh of a packet, so these keep feedback near a fiftieth of the data. */
#define PACKETS_PER_SUMMARY  8
#define LEAST_ROUND_PACKETS  24
#define MERGED_ROUND_PACKETS 40 /* if the window is large enough */
#define LEAST_ROUND_NS	     (2 * NC_MS)

/*
 * Relays all run at the same rate, so a pause at one is made up for only by data that waits there.
 * Each level has these packets, but no less and no more than these times' worth.
 */
#define LEVEL_PACKETS 32
#define LEAST_LEVEL_S 0.002
#define MOST_LEVEL_S  0.012

#define SUMMARY_COST_NS (50 * NC_US) /* no merger takes more than one in this time */

static uint64_t wanted_round_packets(const struct nc_pace *pace)
{
	return MAX(PACKETS_PER_SUMMARY * pace->fan_in, LEAST_ROUND_PACKETS);
}

/* A window holds two rounds at least, or the sender would stand still for each one's feedback. */
static bool has_round_ended(const struct nc_pace *pace, uint64_t now_ns)
{
	uint64_t packets = pace->sent_packets - pace->round_packets,
		 age_ns = now_ns - pace->round_ns;
	uint64_t window = pace->fixed_rate ? NC_NEVER : pace->window_packets;

	if (packets >= window / 2)
		return true;
	if (packets < wanted_round_packets(pace) || age_ns < pace->fan_in * SUMMARY_COST_NS)
		return false;
	if (pace->merged && !pace->fixed_rate)
		return packets >= MIN(window / 6, MERGED_ROUND_PACKETS) && age_ns >= LEAST_ROUND_NS;
	return packets >= window / 4 ||
	       age_ns >= CLAMP(pace->rtt_ns / 8, LEAST_ROUND_NS, 20 * NC_MS);
}

uint8_t nc_pace_round(struct nc_pace *pace, bool anew, uint64_t now_ns)
{
	if (anew || has_round_ended(pace, now_ns)) {
		pace->round = (pace->round + 1) % NC_ROUND_TRIAL |
			      (pace->trial_reviews ? NC_ROUND_TRIAL : 0);
		pace->round_ns = now_ns;
		pace->round_packets = pace->sent_packets;
	}
	return pace->round;
}

void nc_pace_on_sent(struct nc_pace *pace, unsigned int packets, uint64_t now_ns)
{
	size_t at = pace->mark_count++ % NC_PACE_MARKS;

	pace->sent_packets += packets;
	pace->marks[at].ns = now_ns / NC_US * NC_US;
	pace->marks[at].packets = pace->sent_packets;
}

unsigned int nc_pace_leave_room(struct nc_pace *pace, unsigned int packets,
				unsigned int own_repairs)
{
	uint64_t counted = pace->repairs_counted + own_repairs;
	unsigned int room = MIN(pace->repairs_due - MIN(counted, pace->repairs_due), packets);

	pace->repairs_counted = counted + room;
	return room;
}

uint64_t nc_pace_sent_by(const struct nc_pace *pace, uint64_t ns)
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
static void count_repairs(struct nc_path_state *path, const struct nc_feedback *feedback)
{
	const struct nc_feedback *last = &path->congestion.last;
	double elapsed_ns = feedback->now_ns - MIN(last->now_ns, feedback->now_ns);

	if (feedback->settled <= last->settled)
		return;
	path->under_repair *= exp(-elapsed_ns / path->congestion.rtt_ns);
	path->under_repair += feedback->lost - MIN(last->lost, feedback->lost);
}

/*
 * Each loss puts one repair on the path, whoever sends it. The sender's own repair may go before or
 * after the loss is reported, so the two counts may differ by the packets of one round trip. A
 * greater difference, as after an outage, is forgotten.
 */
static void expect_repairs(const struct nc_pace *pace, struct nc_path_state *path,
			   const struct nc_feedback *feedback)
{
	const struct nc_feedback *last = &path->congestion.last;
	uint64_t counted = pace->repairs_counted, flight = feedback->sent - last->settled;

	if (feedback->settled <= last->settled || feedback->lost <= last->lost)
		return;
	path->repairs_due = MAX(path->repairs_due, counted - MIN(flight, counted));
	path->repairs_due = MIN(path->repairs_due + feedback->lost - last->lost, counted + flight);
}

/* Its `rtt_ns` is 0 if the echo cannot be of a packet of this sender's. */
static struct nc_feedback read_echo(const struct nc_pace *pace, const struct nc_echo *echo,
				    uint64_t arrived_ns)
{
	uint32_t age_us = nc_stamp_us(arrived_ns) - echo->stamp_us;
	int64_t rtt_us = (int64_t)age_us - (int64_t)((arrived_ns - echo->heard_ns) / NC_US);
	struct nc_feedback feedback = { .sent = pace->sent_packets };

	if (rtt_us > NC_MAX_RTT_US || age_us > arrived_ns / NC_US)
		return feedback;
	feedback.rtt_ns = MAX(rtt_us, 1) * NC_US;
	/* As if the report had not been held, so that a busy receiver does not blur the rate. */
	feedback.now_ns = arrived_ns - age_us * NC_US + feedback.rtt_ns;
	feedback.settled = nc_pace_sent_by(pace, (arrived_ns / NC_US - age_us) * NC_US);
	return feedback;
}

static void feed(const struct nc_pace *pace, struct nc_path_state *path,
		 const struct nc_feedback *feedback, bool afresh)
{
	if (afresh || !path->congestion.sample_count) {
		nc_congestion_init(&path->congestion, feedback);
		path->under_repair = 0;
		return;
	}
	/* In a merged branch they show as delay. */
	if (path->congestion.backlog.packets)
		path->under_repair = 0;
	else
		count_repairs(path, feedback);
	expect_repairs(pace, path, feedback);
	nc_congestion_update(&path->congestion, feedback);
}

void nc_pace_on_report(struct nc_pace *pace, struct nc_member *member,
		       const struct nc_report *report, uint64_t arrived_ns)
{
	struct nc_echo echo = {
		.stamp_us = ntohl(report->echo_us),
		.heard_ns = arrived_ns - MIN(ntohl(report->held_us) * NC_US, arrived_ns),
	};
	struct nc_feedback feedback = read_echo(pace, &echo, arrived_ns);

	if (!feedback.rtt_ns)
		return;
	member->least_rtt_ns = MIN(member->least_rtt_ns ?: NC_NEVER, feedback.rtt_ns);
	if (member->outcome != NC_OUTCOME_RUNNING)
		return;
	feedback.lost = member->lost_packets;
	/* What passed by while it took only repairs, or told no news, says nothing of its path. */
	feed(pace, &member->path, &feedback, member->repairs_only);
	if (member->summarized)
		member->path.congestion.sample_count = 0;
}

/* Two rounds, lest they shrink and feedback grow, and some for each level of relays. */
static uint32_t backlog_packets(const struct nc_pace *pace, const struct nc_tally *tally)
{
	uint32_t levels = tally->stripes == NC_ALL_STRIPES ? 0 : log2(tally->receivers) + 1;
	uint32_t level_packets = CLAMP(LEVEL_PACKETS, LEAST_LEVEL_S * pace->sent_per_s,
				       MOST_LEVEL_S * (pace->sent_per_s ?: INFINITY));

	return pace->merged ? 2 * wanted_round_packets(pace) + levels * level_packets : 0;
}

static void take_view(const struct nc_pace *pace, const struct nc_branch *branch,
		      const struct nc_tally_view *view, struct nc_path_state *path)
{
	struct nc_feedback feedback = read_echo(pace, &view->echo, branch->heard_ns);
	const struct nc_feedback *last = &path->congestion.last;

	path->limit_segment = view->limit_segment;
	path->buffer_bytes = branch->tally.buffer_bytes;
	path->bytes_per_s =
		view->kib_per_s == NC_RATE_UNKNOWN ? INFINITY : view->kib_per_s * 1024.0;
	/* A summary that only shows that its branch is there repeats the last echo. */
	if (!feedback.rtt_ns ||
	    (path->congestion.sample_count && view->echo.stamp_us == path->echo_us))
		return;
	path->echo_us = view->echo.stamp_us;
	feedback.lost = path->congestion.sample_count
				? last->lost + MAX((int32_t)(view->lost_packets - last->lost), 0)
				: view->lost_packets;
	feed(pace, path, &feedback, false);
	path->congestion.backlog.packets = backlog_packets(pace, &branch->tally);
}

/* No more is in flight than the wire and the receiver's socket hold together. */
static double window_of(const struct nc_path_state *path)
{
	const struct nc_congestion *congestion = &path->congestion;
	uint64_t on_wire = 1.5 * congestion->delivered_per_s * congestion->rtt_ns / NC_SEC;
	uint64_t window = nc_congestion_window(congestion);

	return MIN(window - MIN((uint64_t)path->under_repair, window * 3 / 4),
		   MAX(path->buffer_bytes / NC_PACKET_CHARGE_BYTES, 16) + on_wire);
}

/*
 * The sender follows a merged branch's typical path in a trial, and else its worst. The other one
 * is only measured, and takes over from the window that is in use.
 */
static void hand_over(const struct nc_pace *pace, struct nc_branch *branch)
{
	struct nc_congestion *worst = &branch->worst.congestion;
	struct nc_congestion *typical = &branch->typical.congestion;

	worst->backlog.resting = pace->trial_reviews && branch->tally.receivers > 1;
	typical->backlog.resting = !worst->backlog.resting;
	if (!pace->merged || !typical->backlog.resting)
		return;
	typical->curve.window = MIN(worst->curve.window, pace->window_packets);
	typical->ordinary_lost = worst->ordinary_lost;
	typical->ordinary_settled = worst->ordinary_settled;
	nc_backlog_start_again(typical);
}

void nc_pace_on_summary(struct nc_pace *pace, struct nc_branch *branch)
{
	struct nc_congestion *worst = &branch->worst.congestion;

	/* While receivers gather, the branch grows deeper, and that must not pass for a queue. */
	if (!pace->sent_packets && branch->tally.receivers != branch->paced_receivers)
		worst->sample_count = branch->typical.congestion.sample_count = 0;
	/* One that leaves during a trial may be the one that kept the window small. */
	if (branch->tally.receivers < branch->paced_receivers && worst->backlog.resting) {
		worst->curve.window =
			MAX(worst->curve.window, branch->typical.congestion.curve.window);
		nc_backlog_start_again(worst);
	}
	if (branch->tally.receivers != branch->paced_receivers)
		nc_backlog_on_new_members(worst, branch->heard_ns);
	branch->paced_receivers = branch->tally.receivers;
	hand_over(pace, branch);
	take_view(pace, branch, &branch->tally.worst, &branch->worst);
	take_view(pace, branch, &branch->tally.typical, &branch->typical);
}

static bool can_follow(const struct nc_member *member, uint64_t sending, uint64_t now_ns)
{
	const struct nc_congestion *congestion = &member->path.congestion;

	return member->outcome == NC_OUTCOME_RUNNING && congestion->sample_count &&
	       !member->told_to_catch_up && !member->repairs_only &&
	       member->path.limit_segment >= sending &&
	       member->heard_ns + SILENT_NS + 4 * congestion->rtt_ns > now_ns;
}

static void hear_members(struct nc_pace *pace, struct nc_receiver_table *receivers,
			 uint64_t sending, uint64_t now_ns)
{
	for (size_t i = 0; receivers->unsummarized && i < receivers->count; i++) {
		struct nc_member *member = receivers->members[i];

		member->followed = can_follow(member, sending, now_ns);
		if (!member->followed) {
			member->gain = (struct nc_gain){};
			member->path.bytes_per_s = INFINITY;
			continue;
		}
		pace->followed++;
		pace->live_segment = MIN(pace->live_segment, member->done_segments);
		pace->voices[pace->voice_count++] =
			(struct nc_voice){ &member->path, member->id, 1, NC_ALL_STRIPES, true };
	}
}

static void hear_branches(struct nc_pace *pace, struct nc_branches *branches)
{
	uint32_t per_stripe[NC_STRIPES] = {};

	for (size_t i = 0; i < branches->count; i++) {
		struct nc_branch *branch = branches->list[i];
		const struct nc_tally *tally = &branch->tally;

		if (!tally->receivers || !branch->worst.congestion.sample_count)
			continue;
		pace->live_segment = MIN(pace->live_segment, tally->done_segments);
		pace->merged |= tally->receivers > 1 || tally->stripes != NC_ALL_STRIPES;
		pace->fan_in = MAX(pace->fan_in, tally->fan_in);
		nc_for_each_bit(stripe, tally->stripes) {
			per_stripe[stripe]++;
			pace->fan_in = MAX(pace->fan_in, per_stripe[stripe]);
		}
		pace->voices[pace->voice_count++] =
			(struct nc_voice){ &branch->worst, tally->slowest, 1, tally->stripes,
					   true };
		if (tally->receivers > 1 && branch->typical.congestion.sample_count)
			pace->voices[pace->voice_count++] =
				(struct nc_voice){ &branch->typical, 0, tally->receivers - 1,
						   tally->stripes, false };
	}
	pace->followed += nc_branches_census(branches).receivers;
}

static double packet_limit_of(const struct nc_path_state *path)
{
	return path->congestion.last.settled + window_of(path);
}

static double segment_limit_of(const struct nc_path_state *path)
{
	return MIN(path->limit_segment, 1ULL << 48);
}

/* Negated, since the path with the least of a measure is the one that binds. */
static double repairs_spared_by(const struct nc_path_state *path)
{
	return -(double)path->repairs_due;
}

double nc_path_packets_per_s(const struct nc_path_state *path)
{
	return nc_congestion_packets_per_s(&path->congestion);
}

double nc_pace_median(struct nc_pace *pace, nc_measure_fn *measure)
{
	double best = -INFINITY;

	for (int stripe = 0; stripe < NC_STRIPES; stripe++) {
		size_t count = 0;

		for (size_t i = 0; i < pace->voice_count; i++) {
			const struct nc_voice *voice = &pace->voices[i];
			double value = measure(voice->path);

			if (voice->stripes >> stripe & 1 && isfinite(value))
				pace->scratch[count++] =
					(struct nc_weighted){ value, voice->weight, 0 };
		}
		if (count)
			best = fmax(best, nc_median(pace->scratch, count)->value);
	}
	return isfinite(best) ? best : 0;
}

static double pick(struct nc_pace *pace, nc_measure_fn *measure)
{
	double least = INFINITY;

	if (pace->trial_reviews)
		return nc_pace_median(pace, measure);
	for (size_t i = 0; i < pace->voice_count; i++) {
		if (pace->voices[i].binding)
			least = fmin(least, measure(pace->voices[i].path));
	}
	return least;
}

static uint64_t pick_segment_limit(struct nc_pace *pace)
{
	uint64_t limit = pick(pace, segment_limit_of);

	for (size_t i = 0; pace->no_wait && i < pace->voice_count; i++)
		limit = MAX(limit, (uint64_t)segment_limit_of(pace->voices[i].path));
	return limit;
}

static void time_paths(struct nc_pace *pace)
{
	uint64_t nearest_ns = pace->voice_count ? NC_NEVER : 0;

	pace->rtt_ns = pace->busy_rtt_ns = 0;
	for (size_t i = 0; i < pace->voice_count; i++) {
		const struct nc_congestion *congestion = &pace->voices[i].path->congestion;

		pace->rtt_ns = MAX(pace->rtt_ns, nc_congestion_min_rtt_ns(congestion));
		pace->busy_rtt_ns = MAX(pace->busy_rtt_ns, congestion->rtt_ns);
		nearest_ns = MIN(nearest_ns, congestion->rtt_ns);
	}
	/* One slow receiver's queue is no reason to wait longer for another. */
	pace->patience_ns = NC_LEAST_PATIENCE_NS + 2 * (pace->rtt_ns + nearest_ns);
}

void nc_pace_update(struct nc_pace *pace, struct nc_receiver_table *receivers,
		    struct nc_branches *branches, uint64_t sending, uint64_t now_ns)
{
	bool any;

	pace->followed = pace->voice_count = pace->fan_in = 0;
	pace->live_segment = NC_NEVER;
	pace->merged = false;
	hear_members(pace, receivers, sending, now_ns);
	hear_branches(pace, branches);
	time_paths(pace);
	any = pace->voice_count;
	/* With nobody to follow, new data waits until someone has caught up. */
	pace->limit_segment = any ? pick_segment_limit(pace) : 0;
	pace->window_packets = any ? (uint64_t)pick(pace, window_of) : NC_NEVER;
	pace->repairs_due = any && pace->fixed_rate && !pace->no_wait
				    ? (uint64_t)-pick(pace, repairs_spared_by)
				    : 0;
	any &= !pace->fixed_rate;
	pace->limit_packets = any ? (uint64_t)pick(pace, packet_limit_of) : NC_NEVER;
	pace->packets_per_s = any ? pick(pace, nc_path_packets_per_s) : INFINITY;
}
