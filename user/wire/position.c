#include "wire/position.h"

bool nc_shape_read(struct nc_shape *shape, const struct nc_hdr *hdr)
{
	*shape = (struct nc_shape){ ntohs(hdr->packet_bytes), hdr->chunk_packets,
				    be64toh(hdr->chunk) >> NC_SEGMENT_SHIFT & NC_FORMAT_2_BASE };
	return shape->packet_bytes >= NC_LEAST_PACKET_BYTES && shape->packet_bytes <= NC_MAX_MTU &&
	       shape->chunk_packets && shape->chunk_packets <= NC_CHUNK_PACKETS;
}

struct nc_position nc_position_read(const struct nc_shape *shape, const struct nc_hdr *hdr)
{
	uint64_t chunk = be64toh(hdr->chunk);

	return (struct nc_position){
		.segment = (chunk >> NC_SEGMENT_SHIFT) ^ shape->base,
		.packet = chunk % (1 << NC_SEGMENT_SHIFT) * shape->chunk_packets + hdr->index,
	};
}

void nc_position_write(struct nc_hdr *hdr, const struct nc_shape *shape, struct nc_position at)
{
	hdr->chunk = htobe64((shape->base + at.segment) << NC_SEGMENT_SHIFT |
			     at.packet / shape->chunk_packets);
	hdr->index = at.packet % shape->chunk_packets;
	hdr->packet_bytes = htons(shape->packet_bytes);
	hdr->chunk_packets = shape->chunk_packets;
}

void nc_announce_add_v1_position(struct nc_message *message, const struct nc_shape *shape,
				 uint64_t segments)
{
	struct nc_shape v1_shape = nc_shape_for_v1(shape);

	message->announce.chunk = message->hdr.chunk;
	message->announce.packet_bytes = message->hdr.packet_bytes;
	message->announce.index = message->hdr.index;
	nc_position_write(&message->hdr, &v1_shape, (struct nc_position){ segments, 0 });
}

void nc_announce_restore_position(struct nc_message *message)
{
	if (message->announce.phase != NC_PHASE_SENDING || !message->announce.chunk)
		return;
	message->hdr.chunk = message->announce.chunk;
	message->hdr.packet_bytes = message->announce.packet_bytes;
	message->hdr.index = message->announce.index;
}
