#include "files/source/v1_blocks.h"

#include <endian.h>
#include <openssl/evp.h>

#include "files/holes.h"

/* With no @data, takes in zeros. */
static bool take_in(EVP_MD_CTX *hash, const uint8_t *data, size_t bytes)
{
	if (data)
		return EVP_DigestUpdate(hash, data, bytes);
	for (size_t step; bytes; bytes -= step) {
		step = MIN(bytes, sizeof(nc_zeros));
		if (!EVP_DigestUpdate(hash, nc_zeros, step))
			return false;
	}
	return true;
}

/* Hashes @bytes of the block @fixed, from @skipped on. If they are its last, it gets its ID. */
static bool hash_part(struct nc_v1_blocks *blocks, struct nc_block_ref *fixed, size_t skipped,
		      const uint8_t *data, size_t bytes)
{
	bool all_zeros = !data && bytes == NC_BLOCK_BYTES;

	if (all_zeros && blocks->zeros.bytes) {
		*fixed = blocks->zeros;
		return true;
	}
	blocks->hash = blocks->hash ?: EVP_MD_CTX_new();
	if (!blocks->hash || (!skipped && !EVP_DigestInit_ex2(blocks->hash, EVP_sha256(), NULL)) ||
	    !take_in(blocks->hash, data, bytes) ||
	    (skipped + bytes == be32toh(fixed->bytes) &&
	     !EVP_DigestFinal_ex(blocks->hash, fixed->id.bytes, NULL)))
		return false;
	if (all_zeros)
		blocks->zeros = *fixed;
	return true;
}

int nc_v1_blocks_take(struct nc_v1_blocks *blocks, uint64_t size, const struct nc_block *block,
		      const uint8_t *data, nc_v1_block_fn *pass, void *owner,
		      struct nc_error *error)
{
	uint64_t offset = block->at.offset, end = offset + nc_ref_length(&block->ref);
	bool zeros = nc_ref_is_zeros(&block->ref);
	int err = 0;

	if (!zeros && !(offset % NC_BLOCK_BYTES) && (end >= size || end - offset == NC_BLOCK_BYTES))
		return pass(owner, block, error);
	while (!err && offset < end) {
		uint64_t start = offset - offset % NC_BLOCK_BYTES,
			 stop = MIN(start + NC_BLOCK_BYTES, size);
		struct nc_block fixed = { { .bytes = htobe32(stop - start) },
					  { block->at.entry, start } };
		size_t bytes = MIN(end, stop) - offset;

		if (!hash_part(blocks, &fixed.ref, offset - start,
			       zeros ? NULL : data + (offset - block->at.offset), bytes))
			return nc_block_fail_hash(error);
		offset += bytes;
		if (offset == stop)
			err = pass(owner, &fixed, error);
	}
	return err;
}

void nc_v1_blocks_free(struct nc_v1_blocks *blocks)
{
	EVP_MD_CTX_free(blocks->hash);
}
