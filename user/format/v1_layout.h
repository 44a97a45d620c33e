/*
 * The segments of format 1, which both ends work out from the listing alone. Files are cut every
 * NC_BLOCK_BYTES, and after the listing each segment takes the next pieces for as long as they fit,
 * with a hash before each.
 */
#ifndef NC_FORMAT_V1_LAYOUT_H
#define NC_FORMAT_V1_LAYOUT_H

#include "format/segment.h"

/* The content of one segment. */
struct nc_v1_run {
	struct nc_block_place first;
	uint32_t bytes, pieces;
};

struct nc_v1_layout {
	const struct nc_manifest *manifest;
	uint64_t listing_segments;
	uint64_t segments; /* those included */
	struct nc_v1_run *runs;
};

int nc_v1_layout_build(struct nc_v1_layout *layout, const struct nc_manifest *manifest,
		       struct nc_error *error);
void nc_v1_layout_free(struct nc_v1_layout *layout);

/* Returns NULL unless @number is a segment of content. */
const struct nc_v1_run *nc_v1_layout_run(const struct nc_v1_layout *layout, uint64_t number);

/* For a segment of content whose pieces are in place: writes its size, head and hashes. */
bool nc_v1_segment_hash(const struct nc_v1_layout *layout, struct nc_segment *segment);
bool nc_v1_segment_verify(const struct nc_v1_layout *layout, const struct nc_segment *segment);

#endif
