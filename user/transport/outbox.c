#include "transport/outbox.h"

#include <errno.h>
#include <poll.h>
#include <string.h>

#define FULL_WAIT_MS 20

static size_t datagram_bytes(const struct nc_outbox *outbox)
{
	return sizeof(struct nc_hdr) + outbox->shape.packet_bytes;
}

unsigned int nc_outbox_burst(const struct nc_outbox *outbox)
{
	return MIN((UINT16_MAX - ETH_HLEN - NC_IP_UDP_BYTES) / datagram_bytes(outbox),
		   NC_BURST_PACKETS);
}

/* Returns 0 or an errno. */
static int transmit(struct nc_outbox *outbox, unsigned int first, unsigned int count)
{
	union {
		struct cmsghdr item;
		char bytes[CMSG_SPACE(sizeof(uint16_t))];
	} gso = { .item = { .cmsg_len = CMSG_LEN(sizeof(uint16_t)),
			    .cmsg_level = IPPROTO_UDP,
			    .cmsg_type = UDP_SEGMENT } };
	struct msghdr header = {
		.msg_iov = outbox->parts[first],
		.msg_iovlen = 2UL * count,
		.msg_control = &gso,
		.msg_controllen = count > 1 ? sizeof(gso) : 0,
	};
	struct pollfd room = { .fd = outbox->channel->fd, .events = POLLOUT };
	int err = 0;

	memcpy(CMSG_DATA(&gso.item), &(uint16_t){ datagram_bytes(outbox) }, sizeof(uint16_t));
	/* A first failure may be a full queue, or the ICMP error of an earlier datagram. */
	for (int tries = 0; tries < 3; tries++) {
		if (sendmsg(room.fd, &header, 0) >= 0)
			return 0;
		err = errno;
		if (err == EAGAIN)
			poll(&room, 1, FULL_WAIT_MS);
	}
	return err;
}

static void send_queued(struct nc_outbox *outbox)
{
	int err = 0;

	if (outbox->count && !outbox->no_gso) {
		err = transmit(outbox, 0, outbox->count);
		outbox->no_gso = err == EIO || err == EINVAL;
	}
	for (unsigned int i = 0; outbox->no_gso && i < outbox->count; i++)
		err = transmit(outbox, i, 1);
	if (err == EMSGSIZE)
		outbox->err = err;
	else if (err)
		outbox->channel->last_errno = err;
	outbox->count = 0;
}

size_t nc_outbox_add(struct nc_outbox *outbox, const struct nc_hdr *model,
		     const struct nc_segment *segment, uint32_t packet)
{
	const struct nc_shape *shape = &outbox->shape;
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
	if (++outbox->count == nc_outbox_burst(outbox) || bytes < shape->packet_bytes)
		send_queued(outbox);
	return ETH_HLEN + NC_OVERHEAD_BYTES + bytes;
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
		outbox->shape.packet_bytes + NC_OVERHEAD_BYTES);
}
