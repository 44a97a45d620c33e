#include "policy/backlog.h"

#include <math.h>

#define LEAST_WINDOW  8
#define LEAST_BACKLOG 4
#define GAIN	      0.5 /* of the gap to the wanted backlog, in a round trip */
/*
 * Delay alone leaves at least this share of the window, as one host's pause lengthens a whole round
 * trip.
 */
#define MOST_CUT     0.85
#define OVERFLOW_CUT 0.65 /* of the backlog that the queues could not hold */
/* After an overflow the backlog grows with the cube of the time, and has doubled by then. */
#define DOUBLING_S 3
/* After a change of members, receivers take this long to find new parents, and lose packets. */
#define MOVING_NS   NC_SEC
#define PEAK_KEPT   0.85 /* of peak_waiting, in each round trip */
#define LOSS_MEMORY 8192 /* packets */
/* The queues are taken not to overflow for this many round trips after a cut. */
#define CLEAR_ROUNDS 6
/* If this many cuts in a row leave the loss as it was, it is random loss and no overflow. */
#define VAIN_CUTS 3

void nc_backlog_start_again(struct nc_congestion *path)
{
	path->backlog.held_share = path->backlog.cut_share = 1;
	path->curve.starting = true;
}

void nc_backlog_on_new_members(struct nc_congestion *path, uint64_t now_ns)
{
	path->backlog.held_share = path->backlog.cut_share = 1;
	path->backlog.moving_until_ns = now_ns + MOVING_NS;
}

/* The time since the last overflow. */
static double calm_s(const struct nc_congestion *path)
{
	return (double)(path->last.now_ns - MIN(path->backlog.cut_ns, path->last.now_ns)) / NC_SEC;
}

static double ordinary_loss(const struct nc_congestion *path)
{
	return path->ordinary_lost / path->ordinary_settled;
}

/*
 * Adds the round to the run of rounds that have lost more than is ordinary, and returns whether
 * that run has lost too much for chance. The margin is wide, as merging lumps several receivers'
 * losses together.
 */
static bool is_unusual(struct nc_congestion *path, double lost, double settled)
{
	struct nc_backlog *backlog = &path->backlog;
	double expected;

	backlog->run_lost += lost;
	backlog->run_settled += settled;
	expected = backlog->run_settled * ordinary_loss(path);
	if (backlog->run_lost <= 1.1 * expected || backlog->run_settled > LOSS_MEMORY)
		backlog->run_lost = backlog->run_settled = 0;
	return backlog->run_lost >
	       expected + 5 * sqrt(expected * (1 + backlog->run_settled / path->ordinary_settled)) +
		       2;
}

static void learn_loss(struct nc_congestion *path, double lost, double settled)
{
	double kept = MIN(1, LOSS_MEMORY / (path->ordinary_settled + settled));

	path->ordinary_lost = (path->ordinary_lost + lost) * kept;
	path->ordinary_settled = (path->ordinary_settled + settled) * kept;
}

/*
 * Whether the round's losses may count towards the ordinary rate. Those of an overflow must not:
 * they would raise that rate, and then a greater overflow would pass for ordinary.
 */
static bool may_learn(const struct nc_congestion *path, double waiting, double lost, double settled)
{
	const struct nc_backlog *backlog = &path->backlog;

	if (backlog->held_share < 1)
		return backlog->clear_rounds;
	return waiting > 0.8 * backlog->packets || lost <= settled * ordinary_loss(path) ||
	       settled - lost > 1.5 * backlog->most_delivered;
}

static void on_overflow(struct nc_congestion *path, double waiting, double lost, double settled)
{
	struct nc_backlog *backlog = &path->backlog;
	double loss = lost / settled;
	bool vain = backlog->clear_rounds && loss > backlog->first_loss * 2 / 3;

	backlog->run_lost = backlog->run_settled = 0;
	backlog->vain_cuts = vain ? backlog->vain_cuts + 1 : 0;
	backlog->first_loss = vain ? backlog->first_loss : loss;
	if (backlog->vain_cuts >= VAIN_CUTS && loss < 0.6) {
		path->ordinary_lost = lost;
		path->ordinary_settled = settled;
		nc_backlog_start_again(path);
		return;
	}
	/*
	 * The backlog is not lowered for the overflow that ends a start, which comes with a queue
	 * of any size, or for losses while receivers change parents, which need no queue.
	 */
	if (!path->curve.starting && path->last.now_ns >= backlog->moving_until_ns)
		backlog->held_share =
			OVERFLOW_CUT *
			CLAMP(MAX(waiting, backlog->peak_waiting) / backlog->packets,
			      backlog->held_share / (calm_s(path) < DOUBLING_S ? 4 : 1),
			      backlog->held_share);
	backlog->cut_share = backlog->held_share =
		MAX(backlog->held_share, (double)LEAST_BACKLOG / backlog->packets);
	backlog->cut_ns = path->last.now_ns;
	backlog->clear_rounds = CLEAR_ROUNDS;
	path->curve.window *= CLAMP(1 - loss + ordinary_loss(path), 0.5, 0.9);
	path->curve.starting = false;
	path->recovering_rounds = 1;
}

/*
 * Empties the queues for a moment, to measure the least round trip. Otherwise the backlog would in
 * time count as the path's own delay, and a second one would be added on top.
 */
static void drain(struct nc_congestion *path, double waiting)
{
	path->backlog.drained_ns = path->last.now_ns;
	path->backlog.full_window = path->curve.window;
	path->curve.window -= 1.25 * waiting;
	path->recovering_rounds = 2;
}

static void follow_delay(struct nc_congestion *path, double waiting)
{
	struct nc_backlog *backlog = &path->backlog;
	double wanted = backlog->held_share * backlog->packets;
	struct nc_curve *curve = &path->curve;

	backlog->held_share = MIN(backlog->cut_share * (1 + pow(calm_s(path) / DOUBLING_S, 3)), 1);
	curve->starting &= waiting < wanted / 2;
	if (waiting > wanted)
		curve->window =
			MAX(curve->window - GAIN * (waiting - wanted), curve->window * MOST_CUT);
	else if (path->round_flight < curve->window * 2 / 3)
		return;
	else if (curve->starting && waiting < wanted / 4)
		curve->window *= 2;
	else
		curve->window += MIN(curve->window, GAIN * (wanted - waiting));
}

/* The packets that wait on the way, if a round trip takes @rtt_ns. */
static double waiting_at(const struct nc_congestion *path, uint64_t rtt_ns, double settled)
{
	uint64_t elapsed_ns = path->last.now_ns - MIN(path->round.now_ns, path->last.now_ns);

	return settled * (rtt_ns - MIN(nc_congestion_min_rtt_ns(path), rtt_ns)) /
	       MAX(MAX(elapsed_ns, rtt_ns), 1);
}

void nc_backlog_end_round(struct nc_congestion *path, double lost, double settled)
{
	struct nc_backlog *backlog = &path->backlog;
	double waiting = waiting_at(path, backlog->round_rtt_ns, settled);

	/* A loss is reported after the queue that caused it, so the recent peak is kept. */
	backlog->peak_waiting = MAX(waiting, PEAK_KEPT * backlog->peak_waiting);
	if (path->recovering_rounds) {
		if (!--path->recovering_rounds) {
			path->curve.window = MAX(path->curve.window, backlog->full_window);
			backlog->full_window = 0;
		}
	} else if (is_unusual(path, lost, settled)) {
		on_overflow(
			path,
			waiting_at(path, MAX(path->rtt_ns, backlog->round_rtt_ns), settled - lost),
			lost, settled);
	} else if (path->last.now_ns > backlog->drained_ns + NC_BACKLOG_RTT_PERIOD_NS * 5 / 6) {
		drain(path, waiting);
	} else {
		if (may_learn(path, waiting, lost, settled))
			learn_loss(path, lost, settled);
		backlog->clear_rounds -= !!backlog->clear_rounds;
		follow_delay(path, waiting);
	}
	backlog->most_delivered = MAX(backlog->most_delivered, settled - lost);
	path->curve.window = MAX(path->curve.window, LEAST_WINDOW);
}
