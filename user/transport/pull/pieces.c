#include "transport/pull/pieces.h"

#include <errno.h>

#define DATAGRAM_BYTES(packet_bytes) (sizeof(struct nc_hdr) + (packet_bytes) + NC_DATA_SEAL_BYTES)

_Static_assert(NC_SEGMENT_BYTES >= NC_MAX_REPLICA_BYTES, "a replica may be pulled as a segment");
_Static_assert(NC_MAX_REPLICA_BYTES >= NC_STORED_BYTES, "a replica may be any record");

struct nc_form nc_form_read(const struct nc_open *opened)
{
	return (struct nc_form){ ntohl(opened->stored_bytes ?: opened->ref.bytes),
				 ntohs(opened->tag), opened->encoding };
}

void nc_form_write(struct nc_open *opened, struct nc_form form)
{
	opened->stored_bytes = htonl(form.bytes);
	opened->tag = htons(form.tag);
	opened->encoding = form.encoding;
}

/* A segment is larger than a block, and nothing could verify what it decodes to. */
static bool is_possible(const struct nc_open *opened)
{
	uint32_t plain_bytes = ntohl(opened->ref.bytes);
	struct nc_form form = nc_form_read(opened);

	if (form.encoding == NC_ENCODING_PLAIN)
		return form.bytes == plain_bytes && plain_bytes <= NC_MAX_REPLICA_BYTES;
	return !nc_block_is_segment(&opened->ref.id) && plain_bytes <= NC_BLOCK_BYTES &&
	       nc_record_fits(form.encoding, form.bytes, plain_bytes);
}

/* A BLOCK has its form in three bytes of the header that version 1 leaves zero. */
static void mark(struct nc_hdr *hdr, uint8_t encoding, uint16_t tag)
{
	hdr->count = encoding;
	hdr->hops = tag >> 8;
	hdr->origin = tag;
}

static bool is_marked_for(const struct nc_hdr *hdr, const struct nc_pieces *pieces)
{
	return hdr->count == pieces->encoding && (hdr->hops << 8 | hdr->origin) == pieces->tag;
}

bool nc_pieces_can_take(const struct nc_open *opened)
{
	uint32_t mtu = ntohs(opened->mtu);

	return opened->ref.bytes && is_possible(opened) &&
	       mtu >= NC_LEAST_PACKET_BYTES + NC_BLOCK_OVERHEAD_BYTES && mtu <= NC_MAX_MTU;
}

void nc_pieces_begin(struct nc_pieces *pieces, const struct nc_open *opened, uint8_t *data)
{
	uint32_t packet_bytes = ntohs(opened->mtu) - NC_BLOCK_OVERHEAD_BYTES;
	struct nc_form form = nc_form_read(opened);

	if (pieces->data == data && pieces->bytes == form.bytes && pieces->tag == form.tag &&
	    pieces->encoding == form.encoding && pieces->shape.packet_bytes == packet_bytes)
		return;
	*pieces = (struct nc_pieces){
		.data = data,
		.bytes = form.bytes,
		.tag = form.tag,
		.encoding = form.encoding,
		.shape = { packet_bytes, nc_burst_packets(DATAGRAM_BYTES(packet_bytes)), 0 },
		.packets = howmany(form.bytes, packet_bytes),
	};
	pieces->chunks = howmany(pieces->packets, pieces->shape.chunk_packets);
}

uint64_t nc_pieces_missing(const struct nc_pieces *pieces, uint32_t chunk)
{
	uint32_t size = pieces->shape.chunk_packets;

	return nc_chunk_mask(MIN(pieces->packets - chunk * size, size)) & ~pieces->have[chunk];
}

/* Returns NULL unless the packet is one of these pieces. */
static uint8_t *locate(const struct nc_pieces *pieces, const struct nc_hdr *hdr, size_t bytes)
{
	const struct nc_shape *shape = &pieces->shape;
	uint64_t chunk = be64toh(hdr->chunk);
	uint64_t offset = (chunk * shape->chunk_packets + hdr->index) * shape->packet_bytes;

	if (!is_marked_for(hdr, pieces) || chunk >= pieces->chunks ||
	    hdr->index >= shape->chunk_packets || ntohs(hdr->packet_bytes) != shape->packet_bytes ||
	    hdr->chunk_packets != shape->chunk_packets || offset >= pieces->bytes ||
	    bytes != MIN(pieces->bytes - offset, shape->packet_bytes))
		return NULL;
	return pieces->data + offset;
}

static bool has(const struct nc_pieces *pieces, const struct nc_hdr *hdr)
{
	return pieces->have[be64toh(hdr->chunk)] >> hdr->index & 1;
}

uint8_t *nc_pieces_place(const struct nc_pieces *pieces, const struct nc_hdr *hdr, size_t bytes)
{
	uint8_t *place = locate(pieces, hdr, bytes);

	return place && !has(pieces, hdr) ? place : NULL;
}

bool nc_pieces_put(struct nc_pieces *pieces, const struct nc_hdr *hdr, const uint8_t *payload,
		   size_t bytes)
{
	uint8_t *place = locate(pieces, hdr, bytes);

	if (place && !has(pieces, hdr)) {
		pieces->have[be64toh(hdr->chunk)] |= 1ULL << hdr->index;
		pieces->received++;
		if (place != payload)
			memcpy(place, payload, bytes);
	}
	return place;
}

uint32_t nc_pieces_gapless_bytes(const struct nc_pieces *pieces, uint32_t known_bytes)
{
	const struct nc_shape *shape = &pieces->shape;
	uint32_t chunk = known_bytes / shape->packet_bytes / shape->chunk_packets;

	for (; chunk < pieces->chunks; chunk++) {
		uint64_t missing = nc_pieces_missing(pieces, chunk);

		if (missing)
			return (chunk * shape->chunk_packets + __builtin_ctzll(missing)) *
			       shape->packet_bytes;
	}
	return pieces->bytes;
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
	model.stamp_us = htonl(nc_stamp_us(nc_now_ns()));
	model.transfer = request->hdr.nonce;
	model.chunk = htobe64(ntohl(pull->chunk));
	model.segment_bytes = htonl(bytes);
	model.packet_bytes = pull->packet_bytes;
	model.chunk_packets = pull->chunk_packets;
	mark(&model, pull->encoding, ntohs(pull->tag));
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
