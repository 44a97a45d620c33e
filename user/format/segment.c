#include "format/segment.h"

#include <endian.h>
#include <openssl/evp.h>

bool nc_segment_digest(const struct nc_segment *segment, const void *hashes, size_t count,
		       uint8_t *digest)
{
	const struct nc_segment_head *head = nc_segment_head(segment);
	const __be64 place[] = { htobe64(segment->transfer), htobe64(segment->number),
				 htobe64(segment->bytes) };
	EVP_MD_CTX *context = EVP_MD_CTX_new();
	bool good = context && EVP_DigestInit_ex2(context, EVP_sha256(), NULL) &&
		    EVP_DigestUpdate(context, place, sizeof(place)) &&
		    EVP_DigestUpdate(context, &head->value, sizeof(*head) - sizeof(head->digest)) &&
		    EVP_DigestUpdate(context, hashes, count * NC_HASH_BYTES) &&
		    EVP_DigestFinal_ex(context, digest, NULL);

	EVP_MD_CTX_free(context);
	return good;
}

struct nc_block nc_segment_block(const struct nc_segment *segment)
{
	const struct nc_segment_head *head = nc_segment_head(segment);
	struct nc_block block = {
		.ref.bytes = htobe32(segment->bytes - NC_LEAST_SEGMENT),
		.at = { be32toh(head->entry), be64toh(head->value) },
	};

	memcpy(&block.ref.id, head + 1, sizeof(block.ref.id));
	return block;
}

bool nc_segment_describe(struct nc_segment *segment, enum nc_segment_kind kind,
			 const struct nc_block *block, uint8_t cut_bits)
{
	struct nc_segment_head *head = nc_segment_head(segment);

	*head = (struct nc_segment_head){
		.value = htobe64(block->at.offset),
		.kind = kind,
		.cut_bits = cut_bits,
		.entry = htobe32(block->at.entry),
	};
	memcpy(head + 1, &block->ref.id, sizeof(block->ref.id));
	segment->bytes = NC_LEAST_SEGMENT + be32toh(block->ref.bytes);
	return nc_segment_digest(segment, head + 1, 1, head->digest);
}

bool nc_segment_verify(const struct nc_segment *segment)
{
	const struct nc_segment_head *head = nc_segment_head(segment);
	uint8_t digest[NC_HASH_BYTES];

	return segment->bytes >= NC_LEAST_SEGMENT &&
	       nc_segment_digest(segment, head + 1, 1, digest) &&
	       !memcmp(digest, head->digest, sizeof(digest)) &&
	       nc_block_verify((const struct nc_block_id *)(head + 1), nc_segment_body(segment),
			       segment->bytes - NC_LEAST_SEGMENT);
}
