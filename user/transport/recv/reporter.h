/* A receiver's REPORTs: what it has, what it has room for, and in the end its result. */
#ifndef NC_TRANSPORT_RECV_REPORTER_H
#define NC_TRANSPORT_RECV_REPORTER_H

#include "transport/membership.h"
#include "transport/recv/recovery.h"

#define NC_BLOCKED_TEXT "its output is blocked, as by a program that has stopped reading"

struct nc_reporter {
	struct nc_membership *membership;
	const struct nc_recovery *recovery;
	struct nc_report report; /* the fields that seldom change */

	uint64_t every_bytes, every_ns;		 /* as the sender asks */
	uint64_t rtt_ns, crowd_ns, roll_call_ns; /* likewise */
	uint64_t held_until_ns;			 /* its turn, in a roll call or with its result */
	unsigned int unanswered;		 /* reports that still wait for a verdict */
	bool in_crowd;				 /* the sender knows it only as one of a branch */
	bool refusing; /* a failure is the host's last word on this transfer */
	bool echoing;
	uint32_t echo_us;
	uint64_t echo_ns;

	uint64_t sent_ns;
	uint64_t news_bytes;
	bool news, urgent;
};

void nc_reporter_init(struct nc_reporter *reporter, struct nc_membership *membership,
		      const struct nc_recovery *recovery);

void nc_reporter_on_announce(struct nc_reporter *reporter, const struct nc_announce *announce);

/* While summaries count the receiver, it reports only its arrival, its result and when asked. */
void nc_reporter_set_summarized(struct nc_reporter *reporter, bool summarized);

/* For each ODATA, with its size, and each ANNOUNCE, with 0. */
void nc_reporter_on_stamp(struct nc_reporter *reporter, const struct nc_hdr *hdr, size_t bytes,
			  uint64_t arrived_ns);

/* Sends a report if one is due, and returns when the next is. */
uint64_t nc_reporter_run(struct nc_reporter *reporter, uint64_t now_ns);

/* @reason is NULL if everything was verified. */
void nc_reporter_set_result(struct nc_reporter *reporter, const char *reason);

#endif
