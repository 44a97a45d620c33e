#include "transport/segment.h"

#include <openssl/evp.h>
#include <string.h>

static bool hash(EVP_MD_CTX *context, const uint8_t *data, size_t bytes, uint8_t *digest)
{
	return EVP_DigestInit_ex2(context, NULL, NULL) && EVP_DigestUpdate(context, data, bytes) &&
	       EVP_DigestFinal_ex(context, digest, NULL);
}

/* Works out every hash, and either stores it or compares it with the one that is there. */
static bool walk(const struct nc_segment *segment, const uint32_t *sizes, size_t count, bool store,
		 EVP_MD_CTX *seal, EVP_MD_CTX *record)
{
	struct nc_segment_head *head = nc_segment_head(segment);
	const __be64 place[] = { htobe64(segment->transfer), htobe64(segment->number),
				 htobe64(segment->bytes) };
	uint8_t *at = (uint8_t *)(head + 1), *end = segment->data + segment->bytes;
	uint8_t digest[NC_HASH_BYTES];

	if (!EVP_DigestUpdate(seal, place, sizeof(place)) ||
	    !EVP_DigestUpdate(seal, &head->value, sizeof(*head) - sizeof(head->seal)))
		return false;
	for (size_t i = 0; i < count; at += NC_HASH_BYTES + sizes[i++]) {
		if (end - at < NC_HASH_BYTES + (ptrdiff_t)sizes[i] ||
		    !hash(record, at + NC_HASH_BYTES, sizes[i], store ? at : digest) ||
		    (!store && memcmp(at, digest, NC_HASH_BYTES) != 0) ||
		    !EVP_DigestUpdate(seal, at, NC_HASH_BYTES))
			return false;
	}
	return at == end && EVP_DigestFinal_ex(seal, store ? head->seal : digest, NULL) &&
	       (store || !memcmp(head->seal, digest, NC_HASH_BYTES));
}

static bool run(const struct nc_segment *segment, const uint32_t *sizes, size_t count, bool store)
{
	EVP_MD_CTX *seal = EVP_MD_CTX_new(), *record = EVP_MD_CTX_new();
	uint32_t whole = segment->bytes - NC_LEAST_SEGMENT;
	bool good = segment->bytes >= NC_LEAST_SEGMENT && seal && record &&
		    EVP_DigestInit_ex2(seal, EVP_sha256(), NULL) &&
		    EVP_MD_CTX_copy_ex(record, seal) &&
		    walk(segment, count ? sizes : &whole, count ?: 1, store, seal, record);

	EVP_MD_CTX_free(seal);
	EVP_MD_CTX_free(record);
	return good;
}

bool nc_segment_seal(struct nc_segment *segment, const uint32_t *sizes, size_t count)
{
	return run(segment, sizes, count, true);
}

bool nc_segment_verify(const struct nc_segment *segment, const uint32_t *sizes, size_t count)
{
	return run(segment, sizes, count, false);
}

bool nc_shape_read(struct nc_shape *shape, const struct nc_hdr *hdr)
{
	*shape = (struct nc_shape){ ntohs(hdr->packet_bytes), hdr->chunk_packets };
	return shape->packet_bytes >= NC_LEAST_PACKET_BYTES && shape->packet_bytes <= NC_MAX_MTU &&
	       shape->chunk_packets && shape->chunk_packets <= NC_CHUNK_PACKETS;
}

struct nc_position nc_position_read(const struct nc_shape *shape, const struct nc_hdr *hdr)
{
	uint64_t chunk = be64toh(hdr->chunk);

	return (struct nc_position){
		.segment = chunk >> NC_SEGMENT_SHIFT,
		.packet = chunk % (1 << NC_SEGMENT_SHIFT) * shape->chunk_packets + hdr->index,
	};
}

void nc_position_write(struct nc_hdr *hdr, const struct nc_shape *shape, struct nc_position at)
{
	hdr->chunk = htobe64(at.segment << NC_SEGMENT_SHIFT | at.packet / shape->chunk_packets);
	hdr->index = at.packet % shape->chunk_packets;
	hdr->packet_bytes = htons(shape->packet_bytes);
	hdr->chunk_packets = shape->chunk_packets;
}
