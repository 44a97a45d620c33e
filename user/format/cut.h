/*
 * Where blocks end. A large file is cut where its bytes say so, and small files are packed until a
 * name says so. Either way an insertion moves only the cuts near it. docs/manifest.md has the
 * rules.
 */
#ifndef NC_FORMAT_CUT_H
#define NC_FORMAT_CUT_H

#include "format/piece.h"

#define NC_LARGE_FILE_BYTES (256U << 10) /* shares no block */

/* A large file's blocks have at least 2^bits bytes, and twice that on average. */
#define NC_CUT_BITS	  19
#define NC_LEAST_CUT_BITS 16

static inline bool nc_cut_bits_are_known(unsigned int bits)
{
	return bits >= NC_LEAST_CUT_BITS && bits <= NC_CUT_BITS;
}

/* Returns 0 once it has read exactly @bytes, or a failure. */
typedef int nc_cut_read_fn(void *owner, uint64_t offset, void *data, size_t bytes);

/*
 * Reads the block that begins at @offset of a file of @size into @data, which has room for
 * NC_BLOCK_BYTES. Returns the block's size, or what @read failed with.
 */
int nc_cut_file(unsigned int bits, uint64_t offset, uint64_t size, uint8_t *data,
		nc_cut_read_fn *read, void *owner);

/* Returns a hash of each entry's path, for nc_cut_pack(); or NULL without memory. Free it. */
uint64_t *nc_cut_hash_paths(const struct nc_manifest *manifest);

/* The size of the pack that begins with the small file @entry. */
uint32_t nc_cut_pack(const struct nc_manifest *manifest, const uint64_t *paths, uint32_t entry);

#endif
