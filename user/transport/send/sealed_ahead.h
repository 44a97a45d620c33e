/*
 * At high rates, sealing is a third of a sender's work, so the pool seals the next few segments of
 * the live data before they are due. Each becomes its datagrams, back to back. What the seal does
 * not cover, such as the time and the round, is filled in as a packet goes.
 */
#ifndef NC_TRANSPORT_SEND_SEALED_AHEAD_H
#define NC_TRANSPORT_SEND_SEALED_AHEAD_H

#include "transport/send/outbox.h"
#include "util/pool.h"

#define NC_SEALED_SEGMENTS 3 /* the one being sent included */

struct nc_sealed_segment {
	struct nc_job job;
	struct nc_segment segment;
	struct nc_shape shape;
	struct nc_hdr model;
	struct nc_sealer sealer; /* its own, as the job runs on any thread */
	__be32 key_id;
	uint8_t *datagrams;
	bool busy;
	bool sealed; /* read it only while the job is not busy */
};

/* Starts as zeros. */
struct nc_sealed_ahead {
	struct nc_sealed_segment segments[NC_SEALED_SEGMENTS];
	uint64_t next; /* earlier segments have been begun, or passed over */
};

/* Whether another can be begun, now that the segments before @sending have gone. */
bool nc_sealed_ahead_has_room(struct nc_sealed_ahead *ahead, uint64_t sending);

/*
 * Begins to seal @segment as @outbox would, if there is room and memory. Its bytes must stay as
 * they are until nc_sealed_ahead_oldest_busy() is past it.
 */
void nc_sealed_ahead_begin(struct nc_sealed_ahead *ahead, struct nc_job_queue *queue,
			   const struct nc_outbox *outbox, const struct nc_hdr *model,
			   const struct nc_segment *segment, uint64_t sending);

/* The number of the first segment that a job is reading, or NC_NEVER. */
uint64_t nc_sealed_ahead_oldest_busy(const struct nc_sealed_ahead *ahead);

/* NULL unless that packet is ready. The memory lasts until the next nc_sealed_ahead_begin(). */
uint8_t *nc_sealed_ahead_find(const struct nc_sealed_ahead *ahead, struct nc_position at);

/* After the pool has been closed. */
void nc_sealed_ahead_free(struct nc_sealed_ahead *ahead);

#endif
