#include "transport/send/outbox.h"

#include <errno.h>
#include <string.h>

static size_t seal_bytes(const struct nc_outbox *outbox)
{
	return nc_sealer_overhead(&outbox->channel->sealer, NC_ODATA);
}

unsigned int nc_outbox_burst(const struct nc_outbox *outbox)
{
	return nc_burst_packets(sizeof(struct nc_hdr) + outbox->shape.packet_bytes +
				seal_bytes(outbox));
}

static void send_queued(struct nc_outbox *outbox)
{
	struct nc_channel *channel = outbox->channel;
	int err = nc_outlet_send_patiently(&channel->outlet, NULL, outbox->parts, outbox->count);

	if (err == EMSGSIZE)
		outbox->err = err;
	else if (err)
		channel->last_errno = err;
	outbox->count = 0;
}

size_t nc_outbox_add(struct nc_outbox *outbox, const struct nc_hdr *model,
		     const struct nc_segment *segment, const struct nc_shape *shape,
		     uint32_t packet)
{
	uint32_t offset = packet * shape->packet_bytes;
	uint32_t bytes = MIN(segment->bytes - offset, shape->packet_bytes);
	struct nc_hdr *hdr = &outbox->headers[outbox->count];

	*hdr = *model;
	nc_position_write(hdr, shape, (struct nc_position){ segment->number, packet });
	hdr->count = MIN(howmany(segment->bytes, shape->packet_bytes) - (packet - hdr->index),
			 shape->chunk_packets);
	hdr->segment_bytes = htonl(segment->bytes);
	outbox->parts[outbox->count][0] = (struct iovec){ hdr, sizeof(*hdr) };
	outbox->parts[outbox->count][1] = (struct iovec){ segment->data + offset, bytes };
	/* Only a burst's last packet may be short. */
	if (++outbox->count == nc_outbox_burst(outbox) || bytes < outbox->shape.packet_bytes)
		send_queued(outbox);
	return ETH_HLEN + NC_OVERHEAD_BYTES + bytes + seal_bytes(outbox);
}

int nc_outbox_flush(struct nc_outbox *outbox, struct nc_error *error)
{
	send_queued(outbox);
	if (!outbox->err)
		return 0;
	return nc_fail(
		error, outbox->err,
		"the path to node %s does not take packets of %u bytes; lower the MTU of the route to it",
		nc_address_format(&outbox->channel->node).text,
		outbox->shape.packet_bytes + NC_OVERHEAD_BYTES + (unsigned int)seal_bytes(outbox));
}
