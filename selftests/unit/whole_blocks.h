/* Data whose blocks all have NC_BLOCK_BYTES, for tests that count blocks or look for one by its ID.
 */
#ifndef NC_SELFTESTS_WHOLE_BLOCKS_H
#define NC_SELFTESTS_WHOLE_BLOCKS_H

#include "format/cut.h"

static inline int read_in_place(void *file, uint64_t offset, void *data, size_t bytes)
{
	if (data != (uint8_t *)file + offset)
		memcpy(data, (uint8_t *)file + offset, bytes);
	return 0;
}

static inline int64_t no_hole(void *owner UNUSED, uint64_t offset UNUSED)
{
	return 0;
}

/* Changes the few bytes after which the cutter would end a block early. @data has no long zeros. */
static inline void remove_cuts(uint8_t *data, size_t bytes)
{
	const struct nc_cut_file file = { read_in_place, no_hole, data, bytes, NC_CUT_BITS, false };

	for (size_t at = 0; at < bytes;) {
		struct nc_block_ref ref;
		size_t cut;

		nc_cut_next(&file, at, data + at, &ref);
		cut = nc_ref_length(&ref);
		if (cut == MIN(bytes - at, NC_BLOCK_BYTES))
			at += cut;
		else
			data[at + cut - 1]++;
	}
}

#endif
