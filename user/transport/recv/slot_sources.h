/*
 * Finds the relay that has altered a segment. It notes which packets of each slot came from which
 * sibling. A segment that fails is fetched again from the sender into the same memory, and each
 * packet is compared with the one that it replaces.
 */
#ifndef NC_TRANSPORT_RECV_SLOT_SOURCES_H
#define NC_TRANSPORT_RECV_SLOT_SOURCES_H

#include "transport/recv/window.h"

#define NC_MOST_SEGMENT_PACKETS howmany(NC_SEGMENT_BYTES, NC_LEAST_PACKET_BYTES)

/* What one stripe's sibling has given to one slot. After a change of parent, it is the earlier. */
struct nc_contribution {
	struct nc_address relay; /* its port is 0 if there is none */
	uint32_t segment_bytes;	 /* as its packets say; UINT32_MAX if they disagree */
	uint64_t packets[howmany(NC_MOST_SEGMENT_PACKETS, 64)];
};

/* Of one segment at a time. Starts as zeros. */
struct nc_slot_sources {
	uint64_t segment;
	struct nc_contribution stripes[NC_STRIPES];
};

/* For a packet of @slot from the sibling of @stripe. @packet is UINT32_MAX if it was not stored. */
void nc_slot_sources_note(struct nc_slot_sources *sources, const struct nc_slot *slot,
			  unsigned int stripe, const struct nc_address *relay,
			  uint32_t segment_bytes, uint32_t packet);

/* Whether any sibling has had a part in it. */
bool nc_slot_sources_any(const struct nc_slot_sources *sources, const struct nc_slot *slot);

/*
 * For the sender's own copy of @packet, before that is stored; @differs tells whether the slot has
 * other bytes there. Returns a bit for each stripe whose `relay` has told otherwise.
 */
unsigned int nc_slot_sources_judge(const struct nc_slot_sources *sources,
				   const struct nc_slot *slot, uint32_t packet, bool differs);

#endif
