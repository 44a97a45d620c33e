/*
 * How fast a sender may go. Each receiver has a congestion window of its own, and the sender keeps
 * within those of all that it follows. Now and then it runs a trial at the pace of the median
 * receiver; any that then gets less than half as much is told to catch up by itself.
 */
#ifndef NC_TRANSPORT_PACE_H
#define NC_TRANSPORT_PACE_H

#include "transport/roster.h"

#define NC_PACE_MARKS 65536

struct nc_pace {
	/* What nc_pace_update() allows. */
	uint64_t limit_packets; /* in all, since the start */
	uint64_t limit_segment;
	double packets_per_s;
	uint64_t window_packets;
	uint64_t needed_segment; /* the oldest that a running receiver lacks */
	uint64_t live_segment;	 /* and the oldest that a followed one does */
	uint64_t rtt_ns;	 /* of the farthest */
	size_t followed;

	bool fixed_rate; /* so that only a receiver's room for segments holds the sender back */
	uint64_t sent_packets;

	uint64_t reviewed_ns, trial_gap_ns, last_trial_ns;
	unsigned int trial_reviews; /* left in this trial */
	double usual_bytes_per_s;

	/* How many packets had been sent at each stamp, to read the receivers' echoes by. */
	uint64_t mark_count;
	struct {
		uint64_t ns, packets;
	} marks[NC_PACE_MARKS];
	double scratch[3][NC_MAX_RECEIVERS];
};

/* @packets have gone out, or an ANNOUNCE if 0, with the stamp of @now_ns. */
void nc_pace_on_sent(struct nc_pace *pace, unsigned int packets, uint64_t now_ns);

void nc_pace_on_report(struct nc_pace *pace, struct nc_member *member,
		       const struct nc_report *report, uint64_t arrived_ns);

/* Works out the limits. @sending is the segment that is being sent. */
void nc_pace_update(struct nc_pace *pace, struct nc_roster *roster, uint64_t sending,
		    uint64_t now_ns);

/* Starts and ends trials, and picks out the slow. Call it often while there is data to send. */
void nc_pace_review(struct nc_pace *pace, struct nc_roster *roster, uint64_t now_ns);

/* A stream has stood still for @waited_ns, as it cannot let go of segment @oldest. */
void nc_pace_on_stall(struct nc_roster *roster, uint64_t oldest, uint64_t waited_ns,
		      uint64_t now_ns);

#endif
