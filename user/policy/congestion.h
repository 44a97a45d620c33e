/*
 * The congestion window of one path, in packets. It is CUBIC, so that it shares with TCP, but it
 * tells random loss from congestion, and does not push into a queue while it has most of the best
 * rate that the path has given. docs/design/congestion.md has the rules.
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
	double past_s; /* since the curve regained the peak; negative until then */
	bool starting; /* it doubles in each round trip instead */
};

/* For a merged branch, whose window follows backlog.h and not the curve. */
struct nc_backlog {
	/*
	 * Set by the caller: how many packets should wait in queues. 0 for a path that is not
	 * merged.
	 */
	uint32_t packets;
	/*
	 * Set by the caller while another path limits the sender. The window then stays as it is.
	 */
	bool resting;
	double held_share; /* of `packets`, what the queues seem to hold */
	double cut_share;  /* held_share, just after the last overflow */
	uint64_t cut_ns, moving_until_ns;
	uint64_t round_rtt_ns; /* the least in this round trip */
	double peak_waiting;   /* the recent peak of the packets in queues */
	uint64_t drained_ns;
	double full_window; /* to go back to after draining, or 0 */
	double first_loss;  /* the loss rate that began a run of cuts */
	unsigned int vain_cuts, clear_rounds;
	double run_lost,
		run_settled;   /* in the latest rounds, which have lost more than is ordinary */
	double most_delivered; /* in one round trip */
};

struct nc_congestion {
	struct nc_curve curve;
	struct nc_backlog backlog;

	struct nc_feedback metered; /* as it was when the rate was last measured */
	double delivered_per_s, best_per_s;
	/* Until the next back-off, the window grows for as long as the rate is below this. */
	double wanted_per_s;
	double plateau_per_s; /* the best rate when it last rose by much */
	unsigned int plateau_rounds;

	uint64_t rtt_ns; /* smoothed */
	uint64_t samples_ns[4];
	unsigned int sample_count;
	uint64_t least_rtt_ns[2]; /* in this period and the one before */
	uint64_t period_end_ns;
	uint64_t first_rtt_ns;

	struct nc_feedback last;
	struct nc_feedback round; /* as it was when this round trip began */
	uint64_t round_flight;	  /* the most in flight since */
	uint64_t earlier_flight;  /* and in the round before */
	bool round_queued;
	/* This many more rounds have losses that are due to the last overflow. */
	unsigned int recovering_rounds;
	bool landing;		     /* that overflow ended a start */
	unsigned int firm_rounds;    /* For this many more rounds, light loss may be ignored. */
	bool pressed;		     /* An overflow has been ignored since the last back-off. */
	unsigned int calm_rounds;    /* in a row, with no queue and no back-off */
	unsigned int content_rounds; /* in a row, with a queue and most of the best rate */

	double ordinary_lost, ordinary_settled;
	double recent_loss;  /* over a few rounds */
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
