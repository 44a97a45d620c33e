/*
 * The congestion window of one path, in packets. It is CUBIC, so that it shares with TCP, but it
 * learns the path's ordinary loss rate and backs off only for a loss that comes with a queue or
 * stands out from that rate.
 */
#ifndef NC_POLICY_CONGESTION_H
#define NC_POLICY_CONGESTION_H

#include "util/base.h"

/* Counts are totals so far. */
struct nc_feedback {
	uint64_t now_ns;
	uint64_t sent;
	uint64_t settled; /* of those: known to have arrived, or to be lost */
	uint64_t lost;
	uint64_t rtt_ns; /* a new sample, or 0 */
};

/* Where the window stands on CUBIC's curve. */
struct nc_curve {
	double window;
	double peak;   /* the window at the last back-off */
	double reno;   /* what Reno would have by now, which is the least to take */
	double peak_s; /* when the curve regains the peak */
	uint64_t since_ns;
	bool starting; /* no back-off yet */
};

struct nc_congestion {
	struct nc_curve curve;
	double delivered_per_s;

	uint64_t rtt_ns; /* smoothed */
	uint64_t samples_ns[4];
	unsigned int sample_count;
	uint64_t least_rtt_ns[2]; /* in this period and the one before */
	uint64_t period_end_ns;
	bool saw_queue;

	struct nc_feedback last;
	struct nc_feedback round; /* as it was when this round trip began */
	uint64_t round_flight;	  /* the most in flight since */
	bool recovering;	  /* this round's losses predate the last back-off */

	double ordinary_lost, ordinary_settled;
	double drain_above; /* the window beyond which a queue is worth draining */
	bool draining;
	double doubted_loss; /* the loss rate behind a back-off that may be undone, or 0 */
	struct nc_curve undone;
};

void nc_congestion_init(struct nc_congestion *path, const struct nc_feedback *first);
void nc_congestion_update(struct nc_congestion *path, const struct nc_feedback *feedback);

uint64_t nc_congestion_window(const struct nc_congestion *path);
uint64_t nc_congestion_min_rtt_ns(const struct nc_congestion *path);

/* The pace that spreads a window over a round trip, with room to grow. */
double nc_congestion_packets_per_s(const struct nc_congestion *path);

#endif
