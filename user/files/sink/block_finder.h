/*
 * Finds a block in an older file or on a device, wherever insertions and deletions have moved it.
 * It first looks where the last block that it found suggests. Failing that, it cuts the older
 * content as the source was cut, and remembers each block's ID.
 */
#ifndef NC_FILES_SINK_BLOCK_FINDER_H
#define NC_FILES_SINK_BLOCK_FINDER_H

#include "files/sink/overwritten.h"
#include "files/sink/sink_ops.h"

/* Where to look. */
struct nc_older_content {
	int fd;
	const struct nc_overwritten *overwritten; /* only for a device that has a disk image */
	uint64_t device_bytes;
};

/* For one file, whose blocks are asked for in order. Starts as zeros. */
struct nc_block_finder {
	uint32_t entry;
	void *index;
	size_t indexed;
	uint64_t scanned; /* where cutting goes on: the end of a block */
	uint64_t asked_bytes, scanned_bytes;
	int64_t shift;	      /* of the last block that was found, from its new offset to its old */
	bool searching;	      /* it has returned NC_RECALL_SEARCHING */
	bool examined, image; /* whether it knows if the older content is a disk image; if it is */
	struct nc_holes holes;
};

/* Whether the first bytes are those of a disk image. */
bool nc_device_has_image(int fd, uint64_t bytes);

/*
 * Returns NC_RECALL_WRITTEN once the run's data has the verified block. Content that cannot be read
 * lacks it.
 */
enum nc_recall nc_block_finder_find(struct nc_block_finder *finder,
				    const struct nc_older_content *older, const struct nc_run *run);

void nc_block_finder_clear(struct nc_block_finder *finder);

#endif
