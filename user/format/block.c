#include "format/block.h"

#include <endian.h>
#include <errno.h>
#include <openssl/sha.h>

/* Ends a segment's ID. Finding content whose hash ends so would take 2^128 tries. */
static const char segment_mark[16] = "nearcast-segment";
static const char digits[] = "0123456789abcdef";

bool nc_block_name(struct nc_block_id *id, const void *data, size_t bytes)
{
	return SHA256(data, bytes, id->bytes);
}

int nc_block_make_ref(struct nc_block_ref *ref, const void *data, size_t bytes,
		      struct nc_error *error)
{
	ref->bytes = htobe32(bytes);
	return nc_block_name(&ref->id, data, bytes) ? 0 : nc_block_fail_hash(error);
}

int nc_block_fail_hash(struct nc_error *error)
{
	return nc_fail(error, ENOSYS, "OpenSSL cannot compute SHA-256");
}

bool nc_block_verify(const struct nc_block_id *id, const void *data, size_t bytes)
{
	struct nc_block_id found;

	return nc_block_name(&found, data, bytes) && nc_block_equal(&found, id);
}

struct nc_block_id nc_block_of_segment(uint64_t transfer, uint64_t number)
{
	const __be64 place[] = { htobe64(transfer), htobe64(number) };
	struct nc_block_id id;

	memcpy(mempcpy(id.bytes, place, sizeof(place)), segment_mark, sizeof(segment_mark));
	return id;
}

bool nc_block_is_segment(const struct nc_block_id *id)
{
	return !memcmp(id->bytes + NC_HASH_BYTES - sizeof(segment_mark), segment_mark,
		       sizeof(segment_mark));
}

struct nc_block_text nc_block_format(const struct nc_block_id *id)
{
	struct nc_block_text out = {};

	for (size_t i = 0; i < NC_HASH_BYTES; i++) {
		out.text[2 * i] = digits[id->bytes[i] >> 4];
		out.text[2 * i + 1] = digits[id->bytes[i] & 15];
	}
	return out;
}

bool nc_block_parse(struct nc_block_id *id, const char *text)
{
	if (strspn(text, digits) != 2UL * NC_HASH_BYTES || text[2UL * NC_HASH_BYTES])
		return false;
	for (size_t i = 0; i < NC_HASH_BYTES; i++)
		id->bytes[i] = (strchr(digits, text[2 * i]) - digits) << 4 |
			       (strchr(digits, text[2 * i + 1]) - digits);
	return true;
}

int nc_block_compare(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct nc_block_id));
}
