/*
 * A ref that stands for a run of zeros in one file. It is listed in tables and roots like a
 * block's, but there is no block: nothing is sent, pulled or stored for it. Its size is one that no
 * block can have, and its ID is the run's length in 8 bytes and then zeros.
 */
#ifndef NC_FORMAT_ZEROS_H
#define NC_FORMAT_ZEROS_H

#include <endian.h>

#include "format/block.h"

#define NC_ZEROS_MARK UINT32_MAX
#define NC_PAGE_BYTES 4096U /* zeros are looked for, and holes left, in aligned units of this */

static inline struct nc_block_ref nc_zeros_ref(uint64_t length)
{
	struct nc_block_ref ref = { .bytes = NC_ZEROS_MARK };
	__be64 stored = htobe64(length);

	memcpy(ref.id.bytes, &stored, sizeof(stored));
	return ref;
}

static inline bool nc_is_zeros(const void *data, size_t bytes)
{
	const uint8_t *first = data;

	return !bytes || (!*first && !memcmp(first, first + 1, bytes - 1));
}

/* False for a malformed one, whose size then fails every check of a block's. */
static inline bool nc_ref_is_zeros(const struct nc_block_ref *ref)
{
	return ref->bytes == NC_ZEROS_MARK && !nc_is_zeros(ref->id.bytes, sizeof(__be64)) &&
	       nc_is_zeros(ref->id.bytes + sizeof(__be64), NC_HASH_BYTES - sizeof(__be64));
}

/* The bytes of content that a ref of either kind stands for. */
static inline uint64_t nc_ref_length(const struct nc_block_ref *ref)
{
	__be64 stored;

	if (!nc_ref_is_zeros(ref))
		return be32toh(ref->bytes);
	memcpy(&stored, ref->id.bytes, sizeof(stored));
	return be64toh(stored);
}

#endif
