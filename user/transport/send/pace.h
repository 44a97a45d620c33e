/*
 * How fast a sender may go. It keeps a congestion window for each path that it hears of: one for a
 * receiver that reports for itself, and for a branch one of its worst receiver and one of its
 * typical receiver. It keeps within all but the typical ones. Now and then it runs a trial at the
 * pace of the median receiver; any that then gets less than half as much is told to catch up.
 */
#ifndef NC_TRANSPORT_SEND_PACE_H
#define NC_TRANSPORT_SEND_PACE_H

#include "policy/median.h"
#include "transport/send/branches.h"

#define NC_PACE_MARKS  65536
#define NC_PACE_VOICES (3 * NC_MAX_RECEIVERS)

/* A path that is followed, and what it has a say in. */
struct nc_voice {
	struct nc_path_state *path;
	__be64 slowest;	 /* the receiver that its rate is of */
	uint32_t weight; /* in a median */
	uint8_t stripes;
	bool binding; /* outside a trial */
};

struct nc_pace {
	/* What nc_pace_update() allows. */
	uint64_t limit_packets; /* in all, since the start */
	uint64_t limit_segment;
	double packets_per_s;
	uint64_t window_packets;
	uint64_t live_segment; /* the oldest that a followed receiver lacks */
	uint64_t rtt_ns;       /* of the farthest, with no queue */
	uint64_t busy_rtt_ns;  /* of the farthest, as it is now */
	uint64_t patience_ns;  /* with a silent branch */
	size_t followed;       /* receivers */
	uint32_t fan_in;       /* the most summaries that come to one place in a round */
	bool merged;	       /* some summary speaks for many, or of one stripe */

	bool fixed_rate; /* so that only a receiver's room for segments holds the sender back */
	bool no_wait;	 /* and then only that of the one with the most room */
	uint64_t sent_packets;
	/* The repairs that a fixed rate has been charged for, and what the followed paths ask. */
	uint64_t repairs_counted, repairs_due;

	uint8_t round;
	uint64_t round_ns, round_packets; /* when it began, and what had been sent by then */

	uint64_t reviewed_ns, reviewed_packets, trial_gap_ns, last_trial_ns;
	unsigned int trial_reviews; /* left in this trial */
	double sent_per_s;	    /* packets, between the last two reviews */
	double median_bytes_per_s;  /* at the last review */
	double usual_bytes_per_s;

	/* How many packets had been sent at each stamp, to read the receivers' echoes by. */
	uint64_t mark_count;
	struct {
		uint64_t ns, packets;
	} marks[NC_PACE_MARKS];

	size_t voice_count;
	struct nc_voice voices[NC_PACE_VOICES];
	struct nc_weighted scratch[NC_PACE_VOICES];
};

/* The header's `round` for what is sent now. With @anew it is a new one in any case. */
uint8_t nc_pace_round(struct nc_pace *pace, bool anew, uint64_t now_ns);

/* @packets have gone out, or an ANNOUNCE if 0, with the stamp of @now_ns. */
void nc_pace_on_sent(struct nc_pace *pace, unsigned int packets, uint64_t now_ns);

/*
 * A fixed rate also covers the repairs that caches send. Otherwise each loss at a full link would
 * add to that link's load, and so cause more loss. After a burst of @packets, which include
 * @own_repairs, this returns for how many more packets' time the sender must wait.
 */
unsigned int nc_pace_leave_room(struct nc_pace *pace, unsigned int packets,
				unsigned int own_repairs);

/* The packets that had gone out by then, or 0 if that is too long ago to tell. */
uint64_t nc_pace_sent_by(const struct nc_pace *pace, uint64_t ns);

void nc_pace_on_report(struct nc_pace *pace, struct nc_member *member,
		       const struct nc_report *report, uint64_t arrived_ns);
void nc_pace_on_summary(struct nc_pace *pace, struct nc_branch *branch);

/* Works out the limits. @sending is the segment that is being sent. */
void nc_pace_update(struct nc_pace *pace, struct nc_receiver_table *receivers,
		    struct nc_branches *branches, uint64_t sending, uint64_t now_ns);

typedef double nc_measure_fn(const struct nc_path_state *path);

double nc_path_packets_per_s(const struct nc_path_state *path);

/* Over all receivers, in the stripe where it is best: a slow relay holds only one stripe back. */
double nc_pace_median(struct nc_pace *pace, nc_measure_fn *measure);

#endif
