/*
 * Finds a block in an older file, wherever insertions and deletions have moved it. It first looks
 * where the last block that it found suggests. Failing that, it cuts the file as the source was
 * cut, and remembers each block's ID.
 */
#ifndef NC_FILES_SINK_BLOCK_FINDER_H
#define NC_FILES_SINK_BLOCK_FINDER_H

#include "files/sink/sink_ops.h"

/* For one file, whose blocks are asked for in order. Starts as zeros. */
struct nc_block_finder {
	uint32_t entry;
	void *index;
	uint64_t scanned; /* where cutting goes on: the end of a block */
	int64_t shift;	  /* of the last block that was found, from its new offset to its old */
	bool searching;	  /* it has returned NC_RECALL_SEARCHING */
};

/*
 * Returns NC_RECALL_WRITTEN once the run's data has the verified block, from the file @fd. A file
 * that cannot be read lacks it.
 */
enum nc_recall nc_block_finder_find(struct nc_block_finder *finder, int fd,
				    const struct nc_run *run);

void nc_block_finder_clear(struct nc_block_finder *finder);

#endif
