#include "policy/congestion.h"

#include <math.h>

#define FIRST_WINDOW 32
#define LEAST_WINDOW 4

/* RFC 9438. */
#define CUBIC_C	   0.4
#define CUBIC_BETA 0.7
#define RENO_GAIN  (3 * (1 - CUBIC_BETA) / (1 + CUBIC_BETA))

#define RTT_PERIOD_NS  (10 * NC_SEC)
#define LEAST_QUEUE_NS (2 * NC_MS) /* less is the hosts' own jitter */
#define LOSS_MEMORY    8192	   /* packets */

void nc_congestion_init(struct nc_congestion *path, const struct nc_feedback *first)
{
	*path = (struct nc_congestion){
		.curve = { .window = FIRST_WINDOW, .starting = true },
		.last = *first,
		.round = *first,
		/* A weak belief in 5% keeps a lossy path's first losses from ending the start. */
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
	double gain = path->curve.starting && !path->saw_queue ? 2 : 1.25;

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
		path->period_end_ns = now_ns + RTT_PERIOD_NS;
	}
	path->least_rtt_ns[0] = MIN(path->least_rtt_ns[0], sample_ns);
	path->samples_ns[path->sample_count++ % ARRAY_SIZE(path->samples_ns)] = sample_ns;
	path->rtt_ns = (7 * path->rtt_ns + sample_ns) / 8;
}

static uint64_t present_rtt_ns(const struct nc_congestion *path)
{
	const uint64_t *samples_ns = path->samples_ns;

	return MIN(MIN(samples_ns[0], samples_ns[1]), MIN(samples_ns[2], samples_ns[3]));
}

static bool has_queue(const struct nc_congestion *path)
{
	uint64_t min_ns = nc_congestion_min_rtt_ns(path);

	return present_rtt_ns(path) > min_ns + MAX(min_ns / 16, LEAST_QUEUE_NS);
}

static void begin_round(struct nc_congestion *path)
{
	path->round = path->last;
	path->round_flight = 0;
}

static void begin_curve(struct nc_curve *curve, double peak, double window, uint64_t now_ns)
{
	curve->window = curve->reno = MAX(window, LEAST_WINDOW);
	curve->peak = MAX(peak, curve->window);
	curve->peak_s = cbrt((curve->peak - curve->window) / CUBIC_C);
	curve->since_ns = now_ns;
}

static void back_off(struct nc_congestion *path, double factor)
{
	/* Another path may have held the sender well below this window. */
	double used = MIN(path->curve.window, MAX(path->round_flight, path->curve.window / 2));

	begin_curve(&path->curve, used, used * factor, path->last.now_ns);
	path->curve.starting = false;
	path->recovering = true;
	begin_round(path);
}

/* Loss that a lower rate did not cure is the path's own. */
static void undo(struct nc_congestion *path, double lost, double settled)
{
	path->curve = path->undone;
	path->ordinary_lost = lost;
	path->ordinary_settled = settled;
	path->doubted_loss = 0;
	begin_round(path);
}

/* Returns whether the round's losses changed the window. */
static bool react(struct nc_congestion *path, double lost, double settled)
{
	double expected = settled * path->ordinary_lost / path->ordinary_settled;
	double deviation = sqrt(expected), loss = lost / settled;

	if (has_queue(path) && lost > expected + 3 * deviation) {
		path->doubted_loss = 0;
		path->drain_above = 0;
		back_off(path, CUBIC_BETA);
	} else if (has_queue(path) && path->curve.window >= path->drain_above) {
		/* Ordinary loss would hide an overflow, so do not wait for one. */
		back_off(path, CLAMP(0.97 * nc_congestion_min_rtt_ns(path) / present_rtt_ns(path),
				     CUBIC_BETA, 0.92));
		path->drain_above = 1.25 * path->curve.peak;
		path->draining = true;
	} else if (lost <= expected + 4 * deviation + 2) {
		return false;
	} else if (path->doubted_loss && loss > path->doubted_loss / 2 && loss < 0.6) {
		undo(path, lost, settled);
	} else {
		/* A buffer too small to show a queue, or new random loss. Go below what arrived. */
		path->undone = path->curve;
		path->doubted_loss = loss;
		back_off(path, CUBIC_BETA * MAX(1 - loss, 0.5));
	}
	return true;
}

static void grow(struct nc_congestion *path, double settled)
{
	struct nc_curve *curve = &path->curve;
	uint64_t now_ns = path->last.now_ns;
	double from_peak_s, target;

	path->saw_queue |= has_queue(path);
	if (path->round_flight < curve->window / 2)
		return;
	if (!curve->since_ns || (curve->starting && !has_queue(path))) {
		begin_curve(curve, 0, curve->window + settled / (path->saw_queue ? 4 : 1), now_ns);
		return;
	}
	from_peak_s = (double)(now_ns + path->rtt_ns - curve->since_ns) / NC_SEC - curve->peak_s;
	target = curve->peak + CUBIC_C * pow(from_peak_s, 3);
	target = CLAMP(target, curve->window, 1.5 * curve->window);
	curve->reno += RENO_GAIN * settled / curve->window;
	curve->window += (target - curve->window) * MIN(settled / curve->window, 1);
	curve->window = MAX(curve->window, curve->reno);
}

static void end_round(struct nc_congestion *path, double lost, double settled)
{
	uint64_t elapsed_ns = path->last.now_ns - path->round.now_ns;

	if (elapsed_ns)
		path->delivered_per_s = (settled - lost) * NC_SEC / elapsed_ns;
	if (!path->recovering) {
		double kept = MIN(1, LOSS_MEMORY / (path->ordinary_settled + settled));

		path->ordinary_lost = (path->ordinary_lost + lost) * kept;
		path->ordinary_settled = (path->ordinary_settled + settled) * kept;
		path->doubted_loss = 0;
		/* A queue that stays is someone else's, and giving way to it would never end. */
		if (path->draining && !has_queue(path))
			path->drain_above = 0;
		path->draining = false;
	}
	path->recovering = false;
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

	settled = last->settled - path->round.settled;
	lost = MIN(last->lost - path->round.lost, settled);
	if (!path->recovering) {
		if (lost && react(path, lost, settled))
			return;
		grow(path, fresh);
	}
	if (last->settled >= path->round.sent)
		end_round(path, lost, settled);
}
