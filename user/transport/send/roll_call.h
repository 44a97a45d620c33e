/*
 * How a sender knows that each of many receivers is there, although summaries name none of them.
 * While their count and the sum of their IDs are as expected, and all gain data, each counts as
 * heard. Otherwise it calls the roll: all send REPORTs, until it knows who is missing or stuck.
 */
#ifndef NC_TRANSPORT_SEND_ROLL_CALL_H
#define NC_TRANSPORT_SEND_ROLL_CALL_H

#include "transport/send/branches.h"

/* Starts as zeros. */
struct nc_roll_call {
	uint64_t period_ns;  /* for the ANNOUNCE; 0 while there is none */
	uint64_t doubted_ns; /* since when something has been amiss, or 0 */
	uint64_t began_ns;
};

/* The sender has sent @sent_segments, and is sending @packets_per_s. */
void nc_roll_call_run(struct nc_roll_call *roll_call, struct nc_receiver_table *receivers,
		      const struct nc_census *census, uint64_t sent_segments, double packets_per_s,
		      uint64_t now_ns);

#endif
