#include "content/pushed_segment.h"

static bool find_whole_chunk(struct nc_content_host *host, const struct nc_chunk_key *key,
			     uint32_t *slot)
{
	uint32_t count;
	const volatile struct nc_cache_chunk *chunks = host->ops->chunks(host, &count);

	return host->ops->find_chunk(host, key, slot) && *slot < count && chunks[*slot].count &&
	       chunks[*slot].have == nc_chunk_mask(chunks[*slot].count);
}

struct nc_pushed_segment *nc_pushed_segment_find(struct nc_content_host *host,
						 const struct nc_chunk_key *key)
{
	struct nc_pushed_segment *segment;
	struct nc_chunk_key other = *key;
	uint32_t slot, bytes, chunks;
	uint8_t payload[NC_MAX_MTU];
	struct nc_datagram first;
	struct nc_shape shape;

	if (!find_whole_chunk(host, key, &slot) ||
	    !host->ops->read_packet(host, slot, key, 0, &first, payload))
		return NULL;
	bytes = ntohl(first.hdr.segment_bytes);
	if (!nc_shape_read(&shape, &first.hdr) || bytes < NC_LEAST_SEGMENT ||
	    bytes > NC_SEGMENT_BYTES)
		return NULL;
	chunks = howmany(howmany(bytes, shape.packet_bytes), shape.chunk_packets);
	segment = malloc(sizeof(*segment) + chunks * sizeof(slot));
	if (!segment)
		return NULL;
	*segment = (struct nc_pushed_segment){ .key = *key, .shape = shape, .bytes = bytes };
	segment->slots[0] = slot;
	/* The last chunk is the likeliest to be missing, so the search starts there. */
	while (--chunks) {
		other.chunk = key->chunk + chunks;
		if (!find_whole_chunk(host, &other, &segment->slots[chunks])) {
			free(segment);
			return NULL;
		}
	}
	return segment;
}

/* Puts the @bytes of a packet's plain payload at @plain, which a failure leaves undefined. */
static bool open_packet(const struct nc_pushed_segment *segment, struct nc_content_host *host,
			struct nc_sealer *sealer, uint32_t number, uint8_t *plain, size_t bytes)
{
	uint32_t chunk = number / segment->shape.chunk_packets;
	uint8_t packet[sizeof(struct nc_hdr) + NC_MAX_MTU];
	uint8_t *payload = packet + sizeof(struct nc_hdr);
	struct nc_chunk_key key = segment->key;
	struct nc_datagram datagram;
	size_t overhead, opened;
	__be32 key_id;

	key.chunk += chunk;
	if (!host->ops->read_packet(host, segment->slots[chunk], &key,
				    number % segment->shape.chunk_packets, &datagram, payload))
		return false;
	overhead = nc_sealer_overhead(sealer, datagram.hdr.type);
	if (datagram.payload_bytes != bytes + overhead)
		return false;
	memcpy(packet, &datagram.hdr, sizeof(datagram.hdr));
	opened = sizeof(datagram.hdr) + datagram.payload_bytes;
	if (nc_sealer_open_to(sealer, packet, &opened, plain, &key_id, 0) ||
	    opened != sizeof(datagram.hdr) + bytes)
		return false;
	if (!overhead)
		memcpy(plain, payload, bytes);
	return true;
}

bool nc_pushed_segment_copy(const struct nc_pushed_segment *segment, struct nc_content_host *host,
			    struct nc_sealer *sealer, uint32_t start, uint32_t end, void *data)
{
	uint32_t packet_bytes = segment->shape.packet_bytes;
	uint8_t whole[NC_MAX_MTU], *to = data;

	while (start < end) {
		uint32_t skipped = start % packet_bytes;
		uint32_t bytes = MIN(segment->bytes - (start - skipped), packet_bytes);
		uint32_t taken = MIN(bytes - skipped, end - start);

		if (!open_packet(segment, host, sealer, start / packet_bytes,
				 taken == bytes ? to : whole, bytes))
			return false;
		if (taken != bytes)
			memcpy(to, whole + skipped, taken);
		to += taken;
		start += taken;
	}
	return true;
}
