/* Data whose blocks all have NC_BLOCK_BYTES, for tests that count blocks or look for one by its ID.
 */
#ifndef NC_SELFTESTS_WHOLE_BLOCKS_H
#define NC_SELFTESTS_WHOLE_BLOCKS_H

#include "format/cut.h"

static inline int read_nothing(void *owner UNUSED, uint64_t offset UNUSED, void *data UNUSED,
			       size_t bytes UNUSED)
{
	return 0;
}

/* Changes the few bytes after which the cutter would end a block early. */
static inline void remove_cuts(uint8_t *data, size_t bytes)
{
	for (size_t at = 0; at < bytes;) {
		size_t cut = nc_cut_file(NC_CUT_BITS, at, bytes, data + at, read_nothing, NULL);

		if (cut == MIN(bytes - at, NC_BLOCK_BYTES))
			at += cut;
		else
			data[at + cut - 1]++;
	}
}

#endif
