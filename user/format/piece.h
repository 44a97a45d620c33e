/*
 * Places in a listing's content, which is the bytes of all its files in the listing's order. A run
 * of that content falls into pieces, one in each file that it touches.
 */
#ifndef NC_FORMAT_PIECE_H
#define NC_FORMAT_PIECE_H

#include "format/manifest.h"
#include "format/zeros.h"

struct nc_block_place {
	uint32_t entry;
	uint64_t offset; /* in that file */
};

/* A block of content, and where it begins. */
struct nc_block {
	struct nc_block_ref ref;
	struct nc_block_place at;
};

/* Moves @at on to a byte that exists, and returns what its file has from there; 0 after the last.
 */
static inline uint64_t nc_place_find(const struct nc_manifest *manifest, struct nc_block_place *at)
{
	for (; at->entry < manifest->count; *at = (struct nc_block_place){ at->entry + 1, 0 }) {
		if (at->offset < manifest->entries[at->entry].size)
			return manifest->entries[at->entry].size - at->offset;
	}
	return 0;
}

static inline bool nc_place_equal(struct nc_block_place a, struct nc_block_place b)
{
	return a.entry == b.entry && a.offset == b.offset;
}

/*
 * Moves @at past a block of @bytes, to the next byte that exists. Returns false unless a block can
 * lie there: it starts at a byte that exists, and is part of one file or a run of whole files.
 */
static inline bool nc_place_pass_block(const struct nc_manifest *manifest,
				       struct nc_block_place *at, uint32_t bytes)
{
	struct nc_block_place first = *at;
	uint64_t rest = nc_place_find(manifest, at);

	if (!bytes || bytes > NC_BLOCK_BYTES || !nc_place_equal(first, *at))
		return false;
	if (bytes < rest) {
		at->offset += bytes;
		return true;
	}
	if (at->offset && bytes != rest)
		return false;
	for (; bytes; rest = nc_place_find(manifest, at)) {
		if (!rest || rest > bytes)
			return false;
		at->offset += rest;
		bytes -= rest;
	}
	return true;
}

/* The same for a ref of either kind. A run of zeros lies within one file. */
static inline bool nc_place_pass_ref(const struct nc_manifest *manifest, struct nc_block_place *at,
				     const struct nc_block_ref *ref)
{
	struct nc_block_place first = *at;

	if (!nc_ref_is_zeros(ref))
		return nc_place_pass_block(manifest, at, be32toh(ref->bytes));
	if (nc_place_find(manifest, at) < nc_ref_length(ref) || !nc_place_equal(first, *at))
		return false;
	at->offset += nc_ref_length(ref);
	nc_place_find(manifest, at);
	return true;
}

struct nc_piece {
	struct nc_block_place at;
	uint32_t bytes;
	uint32_t start; /* in the run */
};

/* Steps to the next in a run of @total bytes. Start with a zeroed @piece but for its place. */
static inline bool nc_piece_next(const struct nc_manifest *manifest, struct nc_piece *piece,
				 uint32_t total)
{
	uint64_t rest;

	piece->at.offset += piece->bytes;
	piece->start += piece->bytes;
	rest = piece->start < total ? nc_place_find(manifest, &piece->at) : 0;
	piece->bytes = MIN(rest, total - piece->start);
	return piece->bytes;
}

#endif
