#include "transport/layout.h"

#include <errno.h>
#include <stdlib.h>

/* Selects the blocks from @at that fill a segment, and returns the size of their records. */
static uint32_t fill(struct nc_layout *layout, struct nc_block_place *at)
{
	uint32_t used = 0, size;

	for (layout->count = 0; (size = nc_piece_find(layout->manifest, at)); at->block++) {
		if (used + NC_HASH_BYTES + size > NC_RECORDS_BYTES)
			break;
		used += NC_HASH_BYTES + size;
		layout->sizes[layout->count] = size;
		layout->places[layout->count++] = *at;
	}
	return used;
}

int nc_layout_build(struct nc_layout *layout, const struct nc_manifest *manifest,
		    struct nc_error *error)
{
	/* Any two segments in a row hold more than one could. */
	uint64_t records_bytes = manifest->content_bytes + manifest->content_bytes / 65536 +
				 (uint64_t)manifest->files * NC_HASH_BYTES;
	struct nc_block_place at = {};
	uint64_t count = 0;

	*layout = (struct nc_layout){
		.manifest = manifest,
		.listing_segments = howmany(manifest->encoded_bytes, NC_BLOCK_BYTES),
		.starts = calloc(2 * (records_bytes / NC_RECORDS_BYTES + 1), sizeof(at)),
		.sizes = calloc(NC_SEGMENT_RECORDS, sizeof(*layout->sizes)),
		.places = calloc(NC_SEGMENT_RECORDS, sizeof(at)),
	};
	if (!layout->starts || !layout->sizes || !layout->places)
		return nc_fail(error, ENOMEM, "no memory for the list of segments");
	while (fill(layout, &at))
		layout->starts[count++] = layout->places[0];
	layout->segments = layout->listing_segments + count;
	return 0;
}

void nc_layout_free(struct nc_layout *layout)
{
	free(layout->starts);
	free(layout->sizes);
	free(layout->places);
}

uint32_t nc_layout_select(struct nc_layout *layout, uint64_t number)
{
	struct nc_block_place at = layout->starts[number - layout->listing_segments];

	return sizeof(struct nc_segment_head) + fill(layout, &at);
}
