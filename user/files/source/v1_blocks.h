/*
 * Names the blocks of a root of version 1, which released programs need, from the same reading as
 * the blocks that are cut on content. The two differ only in large files, which version 1 cuts
 * every NC_BLOCK_BYTES.
 */
#ifndef NC_FILES_SOURCE_V1_BLOCKS_H
#define NC_FILES_SOURCE_V1_BLOCKS_H

#include <openssl/types.h>

#include "format/piece.h"

/* Starts as zeros. */
struct nc_v1_blocks {
	EVP_MD_CTX *hash;	   /* of the block that is unfinished */
	struct nc_block_ref zeros; /* of a whole block of zeros, once there has been one */
};

typedef int nc_v1_block_fn(void *owner, const struct nc_block *block, struct nc_error *error);

/*
 * Takes the next @block or run of zeros, which begins in a file of @size. Passes on each block that
 * this completes.
 */
int nc_v1_blocks_take(struct nc_v1_blocks *blocks, uint64_t size, const struct nc_block *block,
		      const uint8_t *data, nc_v1_block_fn *pass, void *owner,
		      struct nc_error *error);

void nc_v1_blocks_free(struct nc_v1_blocks *blocks);

#endif
