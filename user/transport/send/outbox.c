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
	struct nc_outlet outlet = channel->outlet;
	int err;

	if (outbox->sealed)
		outlet.sealer = NULL;
	err = nc_outlet_send_patiently(&outlet, NULL, outbox->parts, outbox->count);
	channel->outlet.no_gso = outlet.no_gso;
	if (err == EMSGSIZE)
		outbox->err = err;
	else if (err)
		channel->last_errno = err;
	outbox->count = 0;
}

struct iovec nc_outbox_describe(struct nc_hdr *hdr, const struct nc_segment *segment,
				const struct nc_shape *shape, uint32_t packet)
{
	uint32_t offset = packet * shape->packet_bytes;

	nc_position_write(hdr, shape, (struct nc_position){ segment->number, packet });
	hdr->count = MIN(howmany(segment->bytes, shape->packet_bytes) - (packet - hdr->index),
			 shape->chunk_packets);
	hdr->segment_bytes = htonl(segment->bytes);
	return (struct iovec){ segment->data + offset,
			       MIN(segment->bytes - offset, shape->packet_bytes) };
}

size_t nc_outbox_add(struct nc_outbox *outbox, const struct nc_hdr *model,
		     const struct nc_segment *segment, const struct nc_shape *shape,
		     uint32_t packet, uint8_t *sealed)
{
	struct iovec *parts;
	struct nc_hdr *hdr;
	size_t bytes;

	/* A node passes a batch on whole only if it is of one type. */
	if (outbox->count && (outbox->type != model->type || outbox->sealed != !!sealed))
		send_queued(outbox);
	outbox->type = model->type;
	outbox->sealed = sealed;
	parts = outbox->parts[outbox->count];
	hdr = &outbox->headers[outbox->count];
	*hdr = *model;
	parts[0] = (struct iovec){ hdr, sizeof(*hdr) };
	parts[1] = nc_outbox_describe(hdr, segment, shape, packet);
	bytes = parts[1].iov_len;
	if (sealed) {
		/* Another core has written it, so the headers that come next are not in cache. */
		__builtin_prefetch(sealed + 4 * (sizeof(*hdr) + bytes + NC_DATA_SEAL_BYTES), 1);
		hdr->flags |= NC_F_SEALED;
		parts[0] = (struct iovec){ memcpy(sealed, hdr, sizeof(*hdr)),
					   sizeof(*hdr) + bytes + NC_DATA_SEAL_BYTES };
		parts[1] = (struct iovec){};
	}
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
