/* The receivers that a sender knows of, from their reports, and what it has decided about each. */
#ifndef NC_TRANSPORT_SEND_RECEIVER_TABLE_H
#define NC_TRANSPORT_SEND_RECEIVER_TABLE_H

#include "policy/congestion.h"
#include "policy/gain.h"
#include "transport/send/expected_hosts.h"

/* What a sender knows of the way to one receiver, or to the worst or typical one of a branch. */
struct nc_path_state {
	struct nc_congestion congestion;
	double under_repair;  /* packets lately lost, which caches send outside the window */
	uint64_t repairs_due; /* what the pace's `repairs_counted` must reach for this path's losses
			       */
	uint64_t limit_segment;
	uint32_t buffer_bytes;
	uint32_t echo_us;	   /* the last that was taken from a summary */
	uint64_t reviewed_packets; /* that had arrived by the last review */
	double bytes_per_s;	   /* of new data; infinite until it has been measured */
};

struct nc_member {
	__be64 id; /* first: the index compares it */
	char host[NC_HOST_BYTES];
	struct nc_address_text address;
	char reason[NC_REASON_BYTES]; /* why it failed; or while it runs, what it says holds it up
				       */

	enum nc_outcome outcome;
	bool dropped; /* the failure is the sender's decision */
	bool refused; /* it is the receiver's, and will not change */
	bool owed_verdict;
	uint64_t heard_ns, progress_ns, ended_ns;

	/* From its last report. */
	uint32_t stamp_us;
	uint64_t done_segments, received_bytes, lost_packets;
	bool repairs_only, known;
	bool reads_only_v1;
	bool summarized; /* summaries count it, so it reports only when it is asked to */
	bool absent;	 /* since then it has missed a roll call */

	struct nc_path_state path; /* unless it is summarized */
	uint64_t least_rtt_ns;
	bool told_to_catch_up; /* and has not yet confirmed it */
	bool caught_up;	       /* ever */

	/* For pace.c and review.c. */
	bool followed;
	struct nc_gain gain;
	uint64_t named_slow_ns; /* by a summary */
	uint64_t waited_ns;	/* that a stream has stood still for it alone */
};

struct nc_receiver_table {
	const struct nc_call *call;
	struct nc_member **members;
	struct nc_expected_hosts expected;
	size_t count, running, refused;
	size_t unsummarized;	 /* of those running */
	uint64_t needed_segment; /* no running receiver lacks an older one */
	uint64_t grace_ns;	 /* until then, those that are summarized may not have been asked */
	uint64_t reading_ns;	 /* that the sender's own reading may keep a receiver waiting */
	void *index;
	size_t next_verdict;
	bool owes_verdicts;
	/*
	 * One that reads only format 1 gets no verdict yet. It would take its shape from the next
	 * packet, and that is to be in format 2.
	 */
	bool ignores_v1;
	uint64_t last_arrival_ns;
	uint32_t mtu, chunk_packets; /* the least reported */
};

void nc_receiver_table_free(struct nc_receiver_table *receivers);

struct nc_member *nc_receiver_table_find(const struct nc_receiver_table *receivers, __be64 id);

/*
 * Returns the member, so that the caller feeds its path. The path of a new or restarted one has no
 * samples. Reports that are stale or come after a result, and receivers past NC_MAX_RECEIVERS,
 * give NULL.
 */
struct nc_member *nc_receiver_table_on_report(struct nc_receiver_table *receivers,
					      const struct nc_message *message, uint64_t now_ns);

/* The reason goes on with what the receiver has said holds it up, and then any @cure. */
void nc_receiver_table_drop(struct nc_receiver_table *receivers, struct nc_member *member,
			    uint64_t now_ns, const char *cure, const char *format, ...)
	__attribute__((format(printf, 5, 6)));

/* Whether its silence, or its last figures, can be held against it. */
static inline bool nc_receiver_table_has_heard_out(const struct nc_receiver_table *receivers,
						   const struct nc_member *member, uint64_t now_ns)
{
	return !member->summarized || member->absent ||
	       (now_ns > receivers->grace_ns &&
		member->heard_ns + receivers->call->timeout_ns >= now_ns);
}

/* Drops those that have been silent, or stuck short of @sent_segments, for the call's timeout. */
void nc_receiver_table_expire(struct nc_receiver_table *receivers, uint64_t sent_segments,
			      uint64_t now_ns);

void nc_receiver_table_tell_to_catch_up(struct nc_receiver_table *receivers,
					struct nc_member *member);

/* Tells one that reads only format 1 to leave the live data, which is in a newer one. */
void nc_receiver_table_turn_to_v1(struct nc_receiver_table *receivers, struct nc_member *member);

bool nc_receiver_table_needs_v1(const struct nc_receiver_table *receivers);

/* Adds up to @room of the verdicts that are owed. */
void nc_receiver_table_fill_verdicts(struct nc_receiver_table *receivers,
				     struct nc_announce *announce, size_t room);

/*
 * Notes which expected hosts have come. With @for_start, one that has failed is still awaited,
 * unless it has refused the transfer.
 */
void nc_receiver_table_count_expected(struct nc_receiver_table *receivers, bool for_start);

/*
 * Puts the receivers and the missing hosts in the call's result. Returns how many receivers have
 * not verified everything.
 */
size_t nc_receiver_table_publish(struct nc_receiver_table *receivers, struct nc_call *call,
				 uint64_t started_ns);

#endif
