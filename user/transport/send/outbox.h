/* Sends a segment's packets in bursts, with UDP GSO where the kernel and the device allow it. */
#ifndef NC_TRANSPORT_SEND_OUTBOX_H
#define NC_TRANSPORT_SEND_OUTBOX_H

#include "transport/channel.h"
#include "wire/position.h"

struct nc_outbox {
	struct nc_channel *channel;
	struct nc_shape shape;
	int err;
	unsigned int count;
	uint8_t type; /* of the queued packets */
	bool sealed;  /* they are sealed already */
	struct nc_hdr headers[NC_BURST_PACKETS];
	struct iovec parts[NC_BURST_PACKETS][2];
};

/* The most packets that go in one system call. */
unsigned int nc_outbox_burst(const struct nc_outbox *outbox);

/* Puts the packet's place and its segment's shape in @hdr, and returns its payload. */
struct iovec nc_outbox_describe(struct nc_hdr *hdr, const struct nc_segment *segment,
				const struct nc_shape *shape, uint32_t packet);

/*
 * Queues one packet, with a header made from @model. @sealed is NULL, or the same packet as it was
 * sealed earlier, and only gets that header. Both it and @segment must last until the next flush.
 * Returns the bytes that the packet takes on an Ethernet link.
 */
size_t nc_outbox_add(struct nc_outbox *outbox, const struct nc_hdr *model,
		     const struct nc_segment *segment, const struct nc_shape *shape,
		     uint32_t packet, uint8_t *sealed);

/* A packet that the network will not take now is as good as lost. Fails if it never will. */
int nc_outbox_flush(struct nc_outbox *outbox, struct nc_error *error);

#endif
