#include "transport/pull/pieces.h"

#include <errno.h>

#define DATAGRAM_BYTES(packet_bytes) (sizeof(struct nc_hdr) + (packet_bytes) + NC_DATA_SEAL_BYTES)

_Static_assert(NC_SEGMENT_BYTES == NC_MAX_REPLICA_BYTES, "a replica may be a segment");

bool nc_pieces_can_take(const struct nc_open *opened)
{
	uint32_t bytes = ntohl(opened->ref.bytes), mtu = ntohs(opened->mtu);

	return bytes && bytes <= NC_MAX_REPLICA_BYTES &&
	       mtu >= NC_LEAST_PACKET_BYTES + NC_BLOCK_OVERHEAD_BYTES && mtu <= NC_MAX_MTU;
}

void nc_pieces_begin(struct nc_pieces *pieces, const struct nc_open *opened, uint8_t *data)
{
	uint32_t packet_bytes = ntohs(opened->mtu) - NC_BLOCK_OVERHEAD_BYTES;
	uint32_t bytes = ntohl(opened->ref.bytes);

	if (pieces->data == data && pieces->bytes == bytes &&
	    pieces->shape.packet_bytes == packet_bytes)
		return;
	*pieces = (struct nc_pieces){
		.data = data,
		.bytes = bytes,
		.shape = { packet_bytes, nc_burst_packets(DATAGRAM_BYTES(packet_bytes)), 0 },
		.packets = howmany(bytes, packet_bytes),
	};
	pieces->chunks = howmany(pieces->packets, pieces->shape.chunk_packets);
}

uint64_t nc_pieces_missing(const struct nc_pieces *pieces, uint32_t chunk)
{
	uint32_t size = pieces->shape.chunk_packets;

	return nc_chunk_mask(MIN(pieces->packets - chunk * size, size)) & ~pieces->have[chunk];
}

bool nc_pieces_put(struct nc_pieces *pieces, const struct nc_hdr *hdr, const uint8_t *payload,
		   size_t bytes)
{
	const struct nc_shape *shape = &pieces->shape;
	uint64_t chunk = be64toh(hdr->chunk);
	uint64_t offset = (chunk * shape->chunk_packets + hdr->index) * shape->packet_bytes;

	if (chunk >= pieces->chunks || hdr->index >= shape->chunk_packets ||
	    ntohs(hdr->packet_bytes) != shape->packet_bytes ||
	    hdr->chunk_packets != shape->chunk_packets || offset >= pieces->bytes ||
	    bytes != MIN(pieces->bytes - offset, shape->packet_bytes))
		return false;
	if (!(pieces->have[chunk] >> hdr->index & 1)) {
		pieces->have[chunk] |= 1ULL << hdr->index;
		pieces->received++;
		memcpy(pieces->data + offset, payload, bytes);
	}
	return true;
}

int nc_pieces_send(struct nc_outlet *outlet, const struct nc_peer *to,
		   const struct nc_message *request, const uint8_t *data, uint32_t bytes)
{
	const struct nc_pull_request *pull = &request->pull;
	struct nc_hdr headers[NC_BURST_PACKETS], model = nc_header(NC_BLOCK, NULL);
	struct iovec parts[NC_BURST_PACKETS][2];
	struct nc_shape shape;
	unsigned int count = 0;

	model.token = pull->serial;
	model.transfer = request->hdr.nonce;
	model.chunk = htobe64(ntohl(pull->chunk));
	model.segment_bytes = htonl(bytes);
	model.packet_bytes = pull->packet_bytes;
	model.chunk_packets = pull->chunk_packets;
	if (!nc_shape_read(&shape, &model) ||
	    shape.chunk_packets > nc_burst_packets(DATAGRAM_BYTES(shape.packet_bytes)))
		return EINVAL;
	nc_for_each_bit(index, be64toh(pull->wanted) & nc_chunk_mask(shape.chunk_packets)) {
		uint64_t offset = ((uint64_t)ntohl(pull->chunk) * shape.chunk_packets + index) *
				  shape.packet_bytes;

		if (offset >= bytes)
			break;
		headers[count] = model;
		headers[count].index = index;
		parts[count][0] = (struct iovec){ &headers[count], sizeof(model) };
		parts[count++][1] = (struct iovec){ (void *)(data + offset),
						    MIN(bytes - offset, shape.packet_bytes) };
	}
	return nc_outlet_send_burst(outlet, to, parts, count);
}
