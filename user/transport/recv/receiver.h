/*
 * A receiver's state. receiver.c runs the transfer, dispatch.c deals with each datagram, choice.c
 * decides which transfer it takes, and live_state.c whether it takes the live data.
 */
#ifndef NC_TRANSPORT_RECV_RECEIVER_H
#define NC_TRANSPORT_RECV_RECEIVER_H

#include "transport/recv/arrival.h"
#include "transport/recv/catchup.h"
#include "transport/recv/delivery.h"
#include "transport/recv/relay.h"
#include "transport/recv/reporter.h"
#include "transport/recv/summarizer.h"

enum nc_live_phase {
	NC_LIVE,
	NC_DOUBTED, /* the sender no longer waits for it, but it still gets the live data
		     */
	NC_CATCHING_UP,
};

struct nc_live_state {
	enum nc_live_phase state;
	bool proved_slow;

	/* As they were when that state began. */
	uint64_t since_ns, received_bytes;
	struct nc_position frontier;

	/* The segments of which live data has come since then. */
	uint64_t seen_segments, seen_bytes, newest_segment;
};

enum nc_receiver_phase {
	NC_RECEIVER_RECEIVING,
	NC_RECEIVER_ARRIVING, /* all is verified, and the caller's `on_arrival` runs */
	NC_RECEIVER_TELLING,  /* it repeats its result until the sender confirms it */
	NC_RECEIVER_SERVING,  /* it has succeeded, and still relays to siblings that have not */
};

struct nc_receiver {
	struct nc_call *call;
	enum nc_receiver_phase phase;
	uint64_t phase_ends_ns; /* at the latest, when it is telling or serving */
	struct nc_membership membership;
	struct nc_window window;
	struct nc_recovery recovery;
	struct nc_reporter reporter;
	struct nc_summarizer summarizer;
	struct nc_uplinks uplinks;
	struct nc_relay relay;
	struct nc_delivery delivery;
	struct nc_catchup catchup;
	struct nc_live_state live_state;
	struct nc_arrival_job arrival;

	uint64_t version; /* as the sender announces it */
	uint64_t started_ns, progress_ns, announced_ns, resting_until_ns;
	uint64_t progress_bytes;
	uint64_t reading_ns; /* that the sender's reading may hold up a repair, as it says */
	bool released;	     /* the sender needs to hear no more */
	bool over;	     /* the transfer is, so nothing of it is worth keeping */
	bool borrowed_id;    /* from the journal, and the sender has not yet accepted it */
	bool has_output;     /* `delivery` has been opened */
	bool skipping; /* an earlier call had this transfer, so this one only gives the result */
	bool stream, no_wait; /* as the sender announces */
	bool late; /* data was under way when this receiver came, and it has yet to start */
	bool warned_deaf;
	int err;
};

/* The first failure is the one to tell. */
#define NC_RECEIVER_FAIL(receiver, code, ...) \
	((receiver)->err = (receiver)->err ?: nc_fail(&(receiver)->call->error, code, __VA_ARGS__))

/* An nc_datagram_fn. */
void nc_receiver_on_datagram(void *receiver, const uint8_t *datagram, size_t bytes,
			     uint64_t arrived_ns);

nc_place_fn nc_receiver_place;

int nc_receiver_open_output(struct nc_receiver *receiver);

/* Returns whether the ANNOUNCE is of the transfer that this receiver follows, from now or before.
 */
bool nc_receiver_choose(struct nc_receiver *receiver, const struct nc_message *message);

/* For a new transfer. One that is skipping it gets no live data, and does not relay. */
void nc_live_state_reset(struct nc_receiver *receiver);

/* For each ODATA. */
void nc_live_state_on_data(struct nc_live_state *live_state, const struct nc_hdr *hdr);

/* The sender has told it to catch up. */
void nc_live_state_on_verdict(struct nc_receiver *receiver, uint64_t now_ns);
void nc_live_state_review(struct nc_receiver *receiver, uint64_t now_ns);

#endif
