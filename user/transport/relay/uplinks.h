/*
 * Sends a receiver's NACKs and summaries up each stripe's tree: to the sibling that feeds it that
 * stripe, or else to its node.
 */
#ifndef NC_TRANSPORT_RELAY_UPLINKS_H
#define NC_TRANSPORT_RELAY_UPLINKS_H

#include "transport/membership.h"
#include "transport/relay/feeds.h"
#include "wire/summary.h"

struct nc_uplinks {
	struct nc_membership *membership;
	struct nc_feeds feeds;
	uint64_t transfer;
	struct nc_address named; /* the last relay that the user has been told of */
	uint64_t branch;	 /* of the summaries that it has sent */
};

void nc_uplinks_init(struct nc_uplinks *uplinks, struct nc_membership *membership,
		     const struct nc_call *call);

/* For each message that may answer a JOIN. */
void nc_uplinks_on_message(struct nc_uplinks *uplinks, const struct nc_message *message,
			   uint64_t arrived_ns);

/* Call it before nc_membership_renew(). Returns when to call again. */
uint64_t nc_uplinks_run(struct nc_uplinks *uplinks, uint64_t now_ns);

/* Whether the stripes come by different ways. */
static inline bool nc_uplinks_are_apart(const struct nc_uplinks *uplinks)
{
	return uplinks->membership->place.flags & NC_PLACE_APART;
}

/* Asks for a chunk's @packets. The @recent ones are asked of their stripes' parents. */
void nc_uplinks_ask(struct nc_uplinks *uplinks, uint64_t chunk, uint64_t packets, uint64_t recent,
		    bool bypass);

/* An nc_tally_fn. */
void nc_uplinks_tell(void *uplinks, const struct nc_tally *tally);

#endif
