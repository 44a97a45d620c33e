/* Takes a receiver's packets into its window, and notices what is missing. nacks.h asks for that.
 */
#ifndef NC_TRANSPORT_RECV_RECOVERY_H
#define NC_TRANSPORT_RECV_RECOVERY_H

#include "nearcast.h"
#include "policy/congestion.h"
#include "transport/channel.h"
#include "transport/recv/slot_sources.h"
#include "transport/relay/feeds.h"

/* @lost has a 1 for each packet that is wanted, and @recent for each that a relay should have. */
typedef void nc_nack_fn(void *owner, uint64_t chunk, uint64_t lost, uint64_t recent, bool bypass);

struct nc_stripe_front {
	struct nc_position front; /* its packets before this have come, or are lost */
	uint64_t packets, lost_packets;
};

struct nc_recovery {
	struct nc_window *window;
	struct nearcast_result *result; /* for its counts */
	nc_nack_fn *nack;
	void *owner;
	/* Where each packet has come from, and who is told of a bad relay. Both may be NULL. */
	const struct nc_channel *channel;
	struct nc_feeds *relays;
	uint64_t reorder_ns;
	uint64_t fixed_retry_ns; /* or 0 */
	uint64_t path_rtt_ns;	 /* to the sender */
	bool live;		 /* ODATA is expected */
	bool apart;		 /* one stripe's packets say nothing of another's */

	struct nc_stripe_front stripes[NC_STRIPES];
	uint64_t credit;
	uint32_t silent_tries; /* rounds of retries since the last repair came */
	uint64_t counted_ns;
	struct nc_feedback asked;  /* `sent` counts packets asked for */
	uint64_t asked_while_live; /* `asked.sent` when it left the live data, until those settle */
	struct nc_congestion pull;
	uint8_t pull_origin;	    /* the cache, or the sender, whose path that describes */
	unsigned int other_origins; /* repairs in a row that came from elsewhere */
	uint64_t rtt_ns, rtt_spread_ns, backed_off_ns;

	/* Slots share these while very many are open, and then some alterations go unnamed. */
	struct nc_slot_sources sources[NC_WINDOW_SEGMENTS];

	uint64_t received_bytes;
	uint64_t recovered, recovery_us; /* losses that were repaired, and their total wait */
};

/*
 * Where the packet will be stored, or NULL unless that is certain and nothing is there yet. So it
 * is safe to write there before the packet has proved authentic.
 */
uint8_t *nc_recovery_place(const struct nc_recovery *recovery, const struct nc_hdr *hdr,
			   size_t bytes);

/* @payload may be at that place already. Returns the packet's slot if that is now whole. */
struct nc_slot *nc_recovery_on_data(struct nc_recovery *recovery, const struct nc_hdr *hdr,
				    const uint8_t *payload, size_t bytes, uint64_t now_ns);

/* A repair came whose seal is bad. Its header may be anyone's work. */
void nc_recovery_distrust(struct nc_recovery *recovery, const struct nc_hdr *hdr);

/* The stripes whose ways an ODATA or an ANNOUNCE has come by. */
static inline unsigned int nc_recovery_stripes_of(const struct nc_recovery *recovery,
						  const struct nc_hdr *hdr)
{
	return recovery->apart ? 1 << nc_header_stripe(hdr) : NC_ALL_STRIPES;
}

/* Of these @stripes, everything before @frontier should have come. */
void nc_recovery_advance(struct nc_recovery *recovery, unsigned int stripes,
			 struct nc_position frontier, uint64_t now_ns);

static inline uint64_t nc_recovery_chunk_id(const struct nc_recovery *recovery,
					    const struct nc_slot *slot, uint32_t number)
{
	return (recovery->window->shape.base + slot->segment.number) << NC_SEGMENT_SHIFT | number;
}

/* How many of a segment's packets lie before the stripe's front. */
static inline uint32_t nc_recovery_passed(const struct nc_recovery *recovery, unsigned int stripe,
					  const struct nc_slot *slot)
{
	struct nc_position front = recovery->stripes[stripe].front;

	if (slot->segment.number != front.segment)
		return slot->segment.number < front.segment ? slot->packets : 0;
	return MIN(front.packet, slot->packets);
}

#endif
