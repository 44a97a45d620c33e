#include "format/segment.h"

#include <endian.h>
#include <errno.h>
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

static bool find_record(const struct nc_segment *segment, size_t trailer_bytes,
			struct nc_record *record, struct nc_block_ref *ref)
{
	const struct nc_segment_head *head = nc_segment_head(segment);
	int bytes;

	if (segment->bytes < NC_LEAST_SEGMENT + trailer_bytes)
		return false;
	*record = (struct nc_record){ nc_segment_body(segment),
				      segment->bytes - NC_LEAST_SEGMENT - trailer_bytes,
				      head->encoding };
	bytes = nc_record_plain_bytes(record);
	memcpy(&ref->id, head + 1, sizeof(ref->id));
	ref->bytes = htobe32(bytes);
	return bytes >= 0;
}

bool nc_segment_record(const struct nc_segment *segment, struct nc_record *record,
		       struct nc_block_ref *ref)
{
	bool has_trailer = segment->bytes >= NC_LEAST_SEGMENT &&
			   nc_segment_head(segment)->reserved & NC_SEGMENT_SIGNED;

	return find_record(segment, has_trailer ? NC_TRAILER_BYTES : 0, record, ref);
}

struct nc_block nc_segment_block(const struct nc_segment *segment)
{
	const struct nc_segment_head *head = nc_segment_head(segment);
	struct nc_block block = { .at = { be32toh(head->entry), be64toh(head->value) } };
	struct nc_record record;

	if (!find_record(segment, 0, &record, &block.ref))
		block.ref = (struct nc_block_ref){};
	return block;
}

bool nc_segment_describe_record(struct nc_segment *segment, enum nc_segment_kind kind,
				const struct nc_block *block, const struct nc_record *record,
				uint8_t cut_bits)
{
	struct nc_segment_head *head = nc_segment_head(segment);

	*head = (struct nc_segment_head){
		.value = htobe64(block->at.offset),
		.kind = kind,
		.encoding = record->encoding,
		.cut_bits = cut_bits,
		.entry = htobe32(block->at.entry),
	};
	memcpy(head + 1, &block->ref.id, sizeof(block->ref.id));
	segment->bytes = NC_LEAST_SEGMENT + record->bytes;
	return nc_segment_digest(segment, head + 1, 1, head->digest);
}

bool nc_segment_describe(struct nc_segment *segment, enum nc_segment_kind kind,
			 const struct nc_block *block, uint8_t cut_bits)
{
	const struct nc_record plain = { .bytes = be32toh(block->ref.bytes) };

	return nc_segment_describe_record(segment, kind, block, &plain, cut_bits);
}

bool nc_segment_verify_head(const struct nc_segment *segment)
{
	const struct nc_segment_head *head = nc_segment_head(segment);
	uint8_t digest[NC_HASH_BYTES];

	return segment->bytes >= NC_LEAST_SEGMENT &&
	       nc_segment_digest(segment, head + 1, 1, digest) &&
	       !memcmp(digest, head->digest, sizeof(digest));
}

bool nc_segment_verify(const struct nc_segment *segment)
{
	struct nc_block_ref ref;
	struct nc_record record;

	return nc_segment_verify_head(segment) && find_record(segment, 0, &record, &ref) &&
	       nc_record_verify(&record, &ref);
}

int nc_segment_decode(const struct nc_secret *secret, const struct nc_segment *segment,
		      const struct nc_block_id *hash, uint8_t *room, struct nc_segment *plain,
		      struct nc_error *error)
{
	uint8_t kind = nc_segment_head(segment)->kind;
	struct nc_block_ref ref;
	struct nc_record record;

	if (!find_record(segment, 0, &record, &ref))
		return nc_fail(error, EBADMSG, "segment %llu holds no record",
			       (unsigned long long)segment->number);
	*plain = *segment;
	if (record.encoding != NC_ENCODING_PLAIN) {
		plain->data = memcpy(room, segment->data, NC_LEAST_SEGMENT);
		plain->bytes = NC_LEAST_SEGMENT + be32toh(ref.bytes);
		nc_segment_head(plain)->encoding = NC_ENCODING_PLAIN;
	}
	if (kind == NC_SEGMENT_TABLE || kind == NC_SEGMENT_ROOT)
		secret = NULL;
	if (hash && record.encoding != NC_ENCODING_ZSTD && nc_block_equal(hash, &ref.id))
		return nc_record_decode_verified(secret, &record, nc_segment_body(plain), error);
	return nc_record_decode(secret, &record, &ref, nc_segment_body(plain), error);
}
