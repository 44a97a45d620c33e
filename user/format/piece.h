/* A file's content is cut into pieces every NC_BLOCK_BYTES from its start. An empty one has none.
 */
#ifndef NC_FORMAT_PIECE_H
#define NC_FORMAT_PIECE_H

#include "format/manifest.h"

struct nc_block_place {
	uint32_t entry;
	uint32_t block; /* of that file */
};

static inline uint64_t nc_piece_offset(struct nc_block_place at)
{
	return (uint64_t)at.block * NC_BLOCK_BYTES;
}

/* Moves @at on to a piece that exists, and returns its size, or 0 after the last. */
static inline uint32_t nc_piece_find(const struct nc_manifest *manifest, struct nc_block_place *at)
{
	for (; at->entry < manifest->count; *at = (struct nc_block_place){ at->entry + 1, 0 }) {
		uint64_t size = manifest->entries[at->entry].size;

		if (nc_piece_offset(*at) < size)
			return MIN(size - nc_piece_offset(*at), NC_BLOCK_BYTES);
	}
	return 0;
}

/* A piece among those that lie back to back in a block. */
struct nc_piece {
	struct nc_block_place at;
	uint32_t bytes;
	uint32_t start; /* in the block */
};

/* Steps to the next in a block of @total bytes. Start with a zeroed @piece but for its place. */
static inline bool nc_piece_next(const struct nc_manifest *manifest, struct nc_piece *piece,
				 uint32_t total)
{
	piece->at.block += !!piece->bytes;
	piece->start += piece->bytes;
	piece->bytes = piece->start < total ? nc_piece_find(manifest, &piece->at) : 0;
	return piece->bytes;
}

#endif
