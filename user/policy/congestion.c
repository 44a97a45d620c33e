#include "policy/congestion.h"

#include <math.h>

#include "policy/backlog.h"

#define FIRST_WINDOW 32
#define LEAST_WINDOW 4

/* RFC 9438. */
#define CUBIC_C	   0.4
#define CUBIC_BETA 0.7
#define RENO_GAIN  (3 * (1 - CUBIC_BETA) / (1 + CUBIC_BETA))

#define RTT_PERIOD_NS  (10 * NC_SEC)
#define LEAST_QUEUE_NS (3 * NC_MS) /* less delay is only the hosts' jitter */
#define LEAST_METER_NS (10 * NC_MS)
#define LOSS_MEMORY    8192 /* packets */
#define HEAVY_LOSS     0.05 /* above the ordinary */
/* With a queue, less loss than this does not end a start: another flow may have caused it. */
#define START_LOSS	0.2
#define NEGLIGIBLE_LOSS 0.003
#define MILDEST_BETA	0.9
#define CONTENT_SHARE	0.65 /* of the best rate */
#define JOINER_SHARE	0.9
#define PRESSED_GAIN	1.5 /* packets in a round trip */
#define CONTENT_ROUNDS	8
/*
 * Losses are ignored for this many round trips after a start, as the repairs of its overshoot cause
 * losses of their own.
 */
#define LANDING_ROUNDS 4
#define PLATEAU_ROUNDS 3
#define FIRM_ROUNDS    100
#define CALM_ROUNDS    32

void nc_congestion_init(struct nc_congestion *path, const struct nc_feedback *first)
{
	*path = (struct nc_congestion){
		.curve = { .window = FIRST_WINDOW, .starting = true },
		.backlog = { .held_share = 1,
			     .cut_share = 1,
			     .round_rtt_ns = NC_NEVER,
			     .drained_ns = first->now_ns },
		.metered = *first,
		.last = *first,
		.round = *first,
		/*
		 * The first guess is 5%, with little weight, so that a lossy path's first losses do
		 * not end the start.
		 */
		.ordinary_lost = 2,
		.ordinary_settled = 40,
	};
	nc_congestion_update(path, first);
}

uint64_t nc_congestion_window(const struct nc_congestion *path)
{
	return path->curve.window;
}

uint64_t nc_congestion_min_rtt_ns(const struct nc_congestion *path)
{
	return MIN(path->least_rtt_ns[0], path->least_rtt_ns[1]);
}

double nc_congestion_packets_per_s(const struct nc_congestion *path)
{
	double gain = path->curve.starting ? 1.25 : path->backlog.packets ? 1 : 1.1;

	return gain * path->curve.window * NC_SEC / MAX(path->rtt_ns, NC_US);
}

static void take_rtt(struct nc_congestion *path, uint64_t sample_ns, uint64_t now_ns)
{
	if (!path->sample_count) {
		path->rtt_ns = path->least_rtt_ns[0] = sample_ns;
		for (size_t i = 0; i < ARRAY_SIZE(path->samples_ns); i++)
			path->samples_ns[i] = sample_ns;
	}
	if (now_ns >= path->period_end_ns) {
		path->least_rtt_ns[1] = path->least_rtt_ns[0];
		path->least_rtt_ns[0] = sample_ns;
		path->period_end_ns =
			now_ns + (path->backlog.packets ? NC_BACKLOG_RTT_PERIOD_NS : RTT_PERIOD_NS);
	}
	path->least_rtt_ns[0] = MIN(path->least_rtt_ns[0], sample_ns);
	path->samples_ns[path->sample_count++ % ARRAY_SIZE(path->samples_ns)] = sample_ns;
	if (path->sample_count <= ARRAY_SIZE(path->samples_ns))
		path->first_rtt_ns = path->least_rtt_ns[0];
	path->backlog.round_rtt_ns = MIN(path->backlog.round_rtt_ns, sample_ns);
	path->rtt_ns = (7 * path->rtt_ns + sample_ns) / 8;
}

static uint64_t present_rtt_ns(const struct nc_congestion *path)
{
	const uint64_t *samples_ns = path->samples_ns;

	return MIN(MIN(samples_ns[0], samples_ns[1]), MIN(samples_ns[2], samples_ns[3]));
}

/* The longest round trip that does not count as having a queue. */
static uint64_t clear_rtt_ns(const struct nc_congestion *path)
{
	uint64_t min_ns = nc_congestion_min_rtt_ns(path);

	return min_ns + MAX(min_ns / 12, LEAST_QUEUE_NS);
}

static bool has_queue(const struct nc_congestion *path)
{
	return present_rtt_ns(path) > clear_rtt_ns(path);
}

static double ordinary_loss(const struct nc_congestion *path)
{
	return path->ordinary_lost / path->ordinary_settled;
}

/* The window that keeps up the best rate on a clear path. */
static double full_window(const struct nc_congestion *path)
{
	return path->best_per_s * clear_rtt_ns(path) / NC_SEC / MAX(1 - ordinary_loss(path), 0.5);
}

/*
 * Whether the path has a queue and most of its best rate. A larger window would then only lengthen
 * the queue, or take from a flow that has less.
 */
static bool is_content(const struct nc_congestion *path)
{
	/*
	 * A flow that began behind a standing queue has only ever had a part of the link, so it
	 * asks for more of its best rate.
	 */
	double share = path->first_rtt_ns > clear_rtt_ns(path) ? JOINER_SHARE : CONTENT_SHARE;

	return has_queue(path) &&
	       path->delivered_per_s >= MAX(share * path->best_per_s, path->wanted_per_s);
}

/* The rate is neither rising nor well below the best, so the link may be full. */
static bool is_flat_out(const struct nc_congestion *path)
{
	return fabs(path->delivered_per_s - path->best_per_s) < path->best_per_s / 8;
}

static uint64_t most_flight(const struct nc_congestion *path)
{
	return MAX(path->round_flight, path->earlier_flight);
}

static void meter(struct nc_congestion *path)
{
	const struct nc_feedback *from = &path->metered, *to = &path->last;
	uint64_t elapsed_ns = to->now_ns - MIN(from->now_ns, to->now_ns);
	uint64_t settled = to->settled - from->settled;
	double before_per_s = path->delivered_per_s;

	if (elapsed_ns < MAX(nc_congestion_min_rtt_ns(path) / 2, LEAST_METER_NS))
		return;
	path->delivered_per_s =
		(double)(settled - MIN(to->lost - from->lost, settled)) * NC_SEC / elapsed_ns;
	/* A best rate must be seen twice, as one high figure may only be delayed feedback. */
	path->best_per_s = MAX(path->best_per_s, MIN(before_per_s, path->delivered_per_s));
	path->metered = *to;
}

static void begin_round(struct nc_congestion *path)
{
	path->round = path->last;
	path->earlier_flight = path->round_flight;
	path->round_flight = 0;
	path->round_queued = false;
	path->backlog.round_rtt_ns = NC_NEVER;
}

static void begin_curve(struct nc_congestion *path, double peak, double window)
{
	struct nc_curve *curve = &path->curve;

	curve->window = curve->reno = MAX(window, LEAST_WINDOW);
	curve->peak = MAX(peak, curve->window);
	curve->past_s = -cbrt((curve->peak - curve->window) / CUBIC_C);
	curve->starting = false;
	path->landing = path->pressed = false;
	path->wanted_per_s = 0;
	path->recovering_rounds = 1;
	path->firm_rounds = FIRM_ROUNDS;
	path->calm_rounds = path->content_rounds = path->plateau_rounds = 0;
	begin_round(path);
}

/*
 * The window to go on with after a start. It comes from the measured rate, since the start's own
 * window has overshot.
 */
static double landing_window(const struct nc_congestion *path)
{
	return (path->round_queued ? 1.05 : 0.9) * full_window(path);
}

static void end_start(struct nc_congestion *path)
{
	double window = CLAMP(landing_window(path), path->curve.window / 4, path->curve.window);

	begin_curve(path, window, window);
	path->landing = true;
	path->recovering_rounds = LANDING_ROUNDS;
}

static void back_off(struct nc_congestion *path, double factor)
{
	/* Another path may have held the sender well below this window. */
	double used = CLAMP(1.25 * most_flight(path), path->curve.window / 2, path->curve.window);
	double unqueued = 1.1 * path->delivered_per_s * nc_congestion_min_rtt_ns(path) / NC_SEC;

	if (path->curve.starting)
		end_start(path);
	else
		begin_curve(path, used, MAX(used * factor, MIN(used * MILDEST_BETA, unqueued)));
}

/*
 * A factor for the window that just empties the queue. A deeper cut would leave the link idle where
 * the queue is short.
 */
static double draining_factor(const struct nc_congestion *path)
{
	return CLAMP((double)nc_congestion_min_rtt_ns(path) / MAX(present_rtt_ns(path), 1),
		     CUBIC_BETA, MILDEST_BETA);
}

/* Takes back a back-off that did not cure the loss, and learns that loss as the ordinary rate. */
static void undo(struct nc_congestion *path, double lost, double settled)
{
	path->curve = path->undone;
	path->ordinary_lost = lost;
	path->ordinary_settled = settled;
	path->doubted_loss = 0;
	begin_round(path);
}

/* Whether chance cannot explain the losses, given how well the ordinary rate is known. */
static bool stands_out(const struct nc_congestion *path, double lost, double settled)
{
	double expected = settled * ordinary_loss(path);

	return lost > expected + 4 * sqrt(expected * (1 + settled / path->ordinary_settled)) + 2;
}

/*
 * Whether to keep the window despite light loss. That may be random, or be caused by a flow such as
 * BBR, which does not back off for it and would take all that is given up.
 */
static bool puts_up_with(const struct nc_congestion *path, bool unusual)
{
	if (!unusual && (!has_queue(path) || path->curve.starting))
		return true;
	if (!unusual && ordinary_loss(path) > NEGLIGIBLE_LOSS)
		return path->firm_rounds || is_content(path);
	return path->firm_rounds > FIRM_ROUNDS / 2 && !is_content(path);
}

/*
 * Whether @loss is far above the ordinary. With a queue it must also have lasted a few rounds, as
 * another flow may overflow that queue now and then.
 */
static bool is_heavy(const struct nc_congestion *path, double loss)
{
	if (has_queue(path) && !path->curve.starting)
		loss = MIN(loss, path->recent_loss);
	return loss >= ordinary_loss(path) + HEAVY_LOSS;
}

/* Returns whether the round's losses changed the window. */
static bool react(struct nc_congestion *path, double lost, double settled)
{
	bool unusual = stands_out(path, lost, settled), queue = has_queue(path);
	double loss = lost / settled;

	if (path->curve.starting && queue && loss < ordinary_loss(path) + START_LOSS)
		return false;
	if (!unusual || !is_heavy(path, loss)) {
		if (puts_up_with(path, unusual)) {
			path->pressed |= unusual && queue;
			return false;
		}
		back_off(path, draining_factor(path));
	} else if (!queue && path->doubted_loss && loss > path->doubted_loss / 2 && loss < 0.6 &&
		   path->delivered_per_s < CONTENT_SHARE * path->best_per_s) {
		undo(path, lost, settled);
	} else {
		/*
		 * This is an overflow or new random loss. Sending less than has been arriving tells
		 * which: only an overflow then stops.
		 */
		if (!path->doubted_loss)
			path->undone = path->curve;
		path->doubted_loss = loss;
		back_off(path, queue ? CUBIC_BETA : MILDEST_BETA * MAX(1 - loss, 0.5));
		if (queue)
			path->recovering_rounds = MAX(path->recovering_rounds, 2);
	}
	return true;
}

static void grow(struct nc_congestion *path, double settled)
{
	struct nc_curve *curve = &path->curve;
	double rounds = MIN(settled / curve->window, 1), target;

	if (path->round_flight < curve->window / 2)
		return;
	if (curve->starting) {
		bool queue = has_queue(path);

		/*
		 * The start's window is bounded by the measured rate. Behind a queue that another
		 * flow keeps, that bound comes to half the link.
		 */
		if (curve->window < (queue ? 2 : 4) * MAX(full_window(path), FIRST_WINDOW))
			curve->window += queue ? settled / 5 : settled;
		return;
	}
	if (is_content(path))
		return;
	curve->past_s += rounds * path->rtt_ns / NC_SEC;
	/*
	 * Beside a flow that keeps overflowing the queue, Reno's own step is too small to keep a
	 * share.
	 */
	curve->reno += rounds * (path->pressed ? PRESSED_GAIN : RENO_GAIN);
	target = curve->peak + CUBIC_C * pow(curve->past_s + (double)path->rtt_ns / NC_SEC, 3);
	curve->window += rounds * CLAMP(target - curve->window, 0, curve->window / 2);
	curve->window = MAX(curve->window, curve->reno);
}

static void learn_loss(struct nc_congestion *path, double lost, double settled)
{
	double kept = MIN(1, LOSS_MEMORY / (path->ordinary_settled + settled));
	double expected = settled * ordinary_loss(path);

	/* Losses that may be overflows can only lower the estimate. */
	if (is_flat_out(path) ? lost && lost >= expected - 2 * sqrt(expected)
			      : path->round_queued && stands_out(path, lost, settled))
		return;
	path->ordinary_lost = (path->ordinary_lost + lost) * kept;
	path->ordinary_settled = (path->ordinary_settled + settled) * kept;
}

/* Corrects the window just after a start, whose highest rate is measured only once it has ended. */
static void land(struct nc_congestion *path)
{
	struct nc_curve *curve = &path->curve;
	uint64_t long_ns = 1.25 * clear_rtt_ns(path);
	bool crowded = path->first_rtt_ns < long_ns && present_rtt_ns(path) > long_ns;

	curve->window = curve->peak = curve->reno = MAX(curve->window, landing_window(path));
	/*
	 * A queue that appeared during the start and outlasts it is another flow's. That flow has
	 * held the measured rate down, so this one aims higher.
	 */
	path->wanted_per_s = crowded ? 1.25 * path->best_per_s : 0;
}

static void end_round(struct nc_congestion *path, double lost, double settled)
{
	struct nc_curve *curve = &path->curve;

	if (!path->recovering_rounds) {
		learn_loss(path, lost, settled);
		path->doubted_loss = 0;
	} else if (path->landing) {
		land(path);
	}
	path->recent_loss += (lost / settled - path->recent_loss) / 8;
	path->firm_rounds -= !!path->firm_rounds;
	path->calm_rounds = path->round_queued ? 0 : path->calm_rounds + 1;
	path->content_rounds = !curve->starting && is_content(path) ? path->content_rounds + 1 : 0;
	path->plateau_rounds = curve->starting && has_queue(path) ? path->plateau_rounds + 1 : 0;
	if (path->best_per_s > 1.2 * path->plateau_per_s) {
		path->plateau_per_s = path->best_per_s;
		path->plateau_rounds = 0;
	}
	path->recovering_rounds -= !!path->recovering_rounds;
	if (path->plateau_rounds >= PLATEAU_ROUNDS)
		end_start(path);
	else if (path->content_rounds >= CONTENT_ROUNDS)
		back_off(path, draining_factor(path));
	else if (path->calm_rounds >= CALM_ROUNDS && most_flight(path) > 1.1 * curve->peak)
		curve->starting = true; /* the path has gained capacity */
	begin_round(path);
}

void nc_congestion_update(struct nc_congestion *path, const struct nc_feedback *feedback)
{
	struct nc_feedback *last = &path->last;
	uint64_t fresh = MAX(feedback->settled, last->settled) - last->settled;
	double settled, lost;

	if (feedback->rtt_ns)
		take_rtt(path, feedback->rtt_ns, feedback->now_ns);
	if (!fresh)
		return;
	path->round_flight = MAX(path->round_flight, feedback->sent - last->settled);
	last->now_ns = feedback->now_ns;
	last->sent = feedback->sent;
	last->settled += fresh;
	last->lost = MAX(last->lost, feedback->lost);
	path->round_queued |= has_queue(path);
	meter(path);

	settled = last->settled - path->round.settled;
	lost = MIN(last->lost - path->round.lost, settled);
	if (path->backlog.packets) {
		if (last->settled < path->round.sent)
			return;
		/*
		 * A branch gives few samples, so its average would be slow to forget a queue that
		 * has gone.
		 */
		path->rtt_ns = MIN(path->rtt_ns / 2, path->backlog.round_rtt_ns) * 2;
		if (!path->backlog.resting)
			nc_backlog_end_round(path, lost, settled);
		begin_round(path);
		return;
	}
	if (!path->recovering_rounds) {
		if (lost && react(path, lost, settled))
			return;
		grow(path, fresh);
	}
	if (last->settled >= path->round.sent)
		end_round(path, lost, settled);
}
