/*
 * Where a listing and its files' blocks lie among a transfer's segments. The listing comes first;
 * then each segment takes the next blocks for as long as they fit. Both ends work it out alike.
 */
#ifndef NC_TRANSPORT_LAYOUT_H
#define NC_TRANSPORT_LAYOUT_H

#include "format/piece.h"
#include "wire/position.h"

#define NC_SEGMENT_RECORDS (NC_RECORDS_BYTES / (NC_HASH_BYTES + 1))

struct nc_layout {
	const struct nc_manifest *manifest;
	uint64_t listing_segments;
	uint64_t segments; /* those included */
	struct nc_block_place *starts;

	/* The blocks of the segment that was last selected. */
	size_t count;
	uint32_t *sizes;
	struct nc_block_place *places;
};

int nc_layout_build(struct nc_layout *layout, const struct nc_manifest *manifest,
		    struct nc_error *error);
void nc_layout_free(struct nc_layout *layout);

/* Takes the number of a segment of blocks, and returns its size. */
uint32_t nc_layout_select(struct nc_layout *layout, uint64_t number);

#endif
