#include "files/source/v1_blocks.h"

#include <endian.h>
#include <openssl/evp.h>

int nc_v1_blocks_take(struct nc_v1_blocks *blocks, uint64_t size, const struct nc_block *block,
		      const uint8_t *data, nc_v1_block_fn *pass, void *owner,
		      struct nc_error *error)
{
	uint64_t offset = block->at.offset, end = offset + be32toh(block->ref.bytes);
	int err = 0;

	if (!(offset % NC_BLOCK_BYTES) && (end >= size || end - offset == NC_BLOCK_BYTES))
		return pass(owner, block, error);
	blocks->hash = blocks->hash ?: EVP_MD_CTX_new();
	while (!err && offset < end) {
		uint64_t start = offset - offset % NC_BLOCK_BYTES,
			 stop = MIN(start + NC_BLOCK_BYTES, size);
		struct nc_block fixed = { { .bytes = htobe32(stop - start) },
					  { block->at.entry, start } };
		size_t bytes = MIN(end, stop) - offset;

		if (!blocks->hash ||
		    (offset == start && !EVP_DigestInit_ex2(blocks->hash, EVP_sha256(), NULL)) ||
		    !EVP_DigestUpdate(blocks->hash, data, bytes))
			return nc_block_fail_hash(error);
		data += bytes;
		offset += bytes;
		if (offset == stop)
			err = EVP_DigestFinal_ex(blocks->hash, fixed.ref.id.bytes, NULL)
				      ? pass(owner, &fixed, error)
				      : nc_block_fail_hash(error);
	}
	return err;
}

void nc_v1_blocks_free(struct nc_v1_blocks *blocks)
{
	EVP_MD_CTX_free(blocks->hash);
}
