/*
 * Where blocks end. A large file is cut where its bytes say so, and small files are packed until a
 * name says so. Either way an insertion moves only the cuts near it. A disk image is cut finely and
 * between pages, as it changes in many small spots. docs/reference/manifest.md has the rules.
 */
#ifndef NC_FORMAT_CUT_H
#define NC_FORMAT_CUT_H

#include "format/piece.h"

#define NC_LARGE_FILE_BYTES (256U << 10) /* shares no block */

/* A large file's blocks have at least 2^bits bytes, and twice that on average. */
#define NC_CUT_BITS	  19
#define NC_LEAST_CUT_BITS 16

#define NC_LEAST_IMAGE_BLOCK_BYTES (NC_SMALL_BLOCK_BYTES / 4) /* and twice that on average */
#define NC_LEAST_ZEROS_BYTES	   (64U << 10)		      /* fewer stay inside a block */

static inline bool nc_cut_bits_are_known(unsigned int bits)
{
	return bits >= NC_LEAST_CUT_BITS && bits <= NC_CUT_BITS;
}

/* Returns 0 once it has read exactly @bytes, or a failure. */
typedef int nc_cut_read_fn(void *owner, uint64_t offset, void *data, size_t bytes);

/* A large file that is being cut. */
struct nc_cut_file {
	nc_cut_read_fn *read;
	int64_t (*hole_at)(void *owner,
			   uint64_t offset); /* bytes known to be zeros, or a failure */
	void *owner;
	uint64_t size;
	uint8_t bits;
	bool image; /* see format/image.h */
};

/*
 * Finds what begins at @offset: a run of zeros, whose @ref it makes, or a block. That it reads into
 * @data, which has room for NC_BLOCK_BYTES, and it sets only the size in @ref. The result depends
 * on the content alone, and not on which zeros are holes. Returns 0, or what reading failed with.
 */
int nc_cut_next(const struct nc_cut_file *file, uint64_t offset, uint8_t *data,
		struct nc_block_ref *ref);

/* Returns a hash of each entry's path, for nc_cut_pack(); or NULL without memory. Free it. */
uint64_t *nc_cut_hash_paths(const struct nc_manifest *manifest);

/* The size of the pack that begins with the small file @entry. */
uint32_t nc_cut_pack(const struct nc_manifest *manifest, const uint64_t *paths, uint32_t entry);

#endif
