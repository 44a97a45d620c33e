#include "transport/recv/slot_sources.h"

void nc_slot_sources_note(struct nc_slot_sources *sources, const struct nc_slot *slot,
			  unsigned int stripe, const struct nc_address *relay,
			  uint32_t segment_bytes, uint32_t packet)
{
	struct nc_contribution *given = &sources->stripes[stripe];

	if (sources->segment != slot->segment.number)
		*sources = (struct nc_slot_sources){ .segment = slot->segment.number };
	if (!given->relay.port) {
		given->relay = *relay;
		given->segment_bytes = segment_bytes;
	}
	if (!nc_address_equal(&given->relay, relay))
		return;
	if (given->segment_bytes != segment_bytes)
		given->segment_bytes = UINT32_MAX;
	if (packet < NC_MOST_SEGMENT_PACKETS)
		given->packets[packet / 64] |= 1ULL << packet % 64;
}

bool nc_slot_sources_any(const struct nc_slot_sources *sources, const struct nc_slot *slot)
{
	for (int stripe = 0; sources->segment == slot->segment.number && stripe < NC_STRIPES;
	     stripe++) {
		if (sources->stripes[stripe].relay.port)
			return true;
	}
	return false;
}

unsigned int nc_slot_sources_judge(const struct nc_slot_sources *sources,
				   const struct nc_slot *slot, uint32_t packet, bool differs)
{
	unsigned int guilty = 0;

	for (int stripe = 0; sources->segment == slot->segment.number && stripe < NC_STRIPES;
	     stripe++) {
		const struct nc_contribution *given = &sources->stripes[stripe];
		bool gave_it = packet < NC_MOST_SEGMENT_PACKETS &&
			       given->packets[packet / 64] >> packet % 64 & 1;

		if (given->relay.port &&
		    (given->segment_bytes != slot->segment.bytes || (gave_it && differs)))
			guilty |= 1 << stripe;
	}
	return guilty;
}
