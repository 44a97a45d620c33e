/*
 * A sender's state. sender.c runs the transfer; gather.c says when it starts, emit.c sends its
 * data, and announce.c its news.
 */
#ifndef NC_TRANSPORT_SEND_SENDER_H
#define NC_TRANSPORT_SEND_SENDER_H

#include "policy/updates.h"
#include "transport/membership.h"
#include "transport/send/outbox.h"
#include "transport/send/pace.h"
#include "transport/relay/requests.h"
#include "transport/send/roll_call.h"
#include "transport/send/sealed_ahead.h"
#include "transport/send/segment_cache.h"

struct nc_sender {
	struct nc_call *call;
	struct nc_hub *hub; /* NULL if a node serves this sender */
	int err;
	enum nc_phase phase;
	uint64_t transfer;
	uint64_t began_ns, started_ns;
	uint64_t named_ns; /* when the user was last told which hosts it waits for */

	struct nc_membership membership;
	struct nc_receiver_table receivers;
	struct nc_branches branches;
	struct nc_roll_call roll_call;
	struct nc_outbox outbox;
	struct nc_sealed_ahead sealed;
	struct nc_flow_meter flow;
	struct nc_position next; /* the first packet that has not been sent */

	struct nc_requests repairs; /* of segments in memory, which go before new data */
	struct nc_requests backlog; /* of older ones, for receivers that are catching up */
	double backlog_share;	    /* packets that it may take while new data waits */
	uint64_t paced_ns;	    /* when the next burst may go */
	uint64_t data_sent_ns;
	uint64_t round_segment; /* where new data was when `round` began */
	uint8_t round;		/* the last that new data was sent in */
	bool idle;		/* the last try found nothing that could be sent */
	bool blocked;		/* and the congestion window was why */

	struct nc_update_policy update;
	uint64_t chosen_below; /* each earlier segment is known to be live or offered */
	uint64_t awaiting_ns;  /* since when an update has stood still for feedback, or 0 */
	uint64_t offered_ns;   /* when a block was last offered */
	bool offering;	       /* the last block was, or the next waits for its answers */

	uint64_t announced_ns, announced_window, tended_ns;
	bool announced_all; /* the last one had room for every verdict that was owed */
	bool pace_stale;
	bool serves_v1; /* beside live data in format 2 */
	struct nc_pace pace;
	struct nc_segment_cache cache;
};

/* Returns 1 if it is time to start, and 0 to wait for more receivers. Fails if the wait is over. */
int nc_gather(struct nc_sender *sender, uint64_t now_ns);

void nc_emit_on_nack(struct nc_sender *sender, const struct nc_hdr *nack);

/* Sends one burst if it may, and sets @due_ns to when to call again, if nothing happens first. */
int nc_emit(struct nc_sender *sender, uint64_t now_ns, uint64_t *due_ns);

bool nc_emit_has_ended(const struct nc_sender *sender);

/* Sends an ANNOUNCE down each stripe's tree. */
void nc_announce(struct nc_sender *sender);
uint64_t nc_announce_due_ns(const struct nc_sender *sender);

#endif
