/* Finds a whole segment of a pushed transfer in the chunk cache, and copies it out. */
#ifndef NC_CONTENT_PUSHED_SEGMENT_H
#define NC_CONTENT_PUSHED_SEGMENT_H

#include "content/host.h"
#include "wire/position.h"

struct nc_pushed_segment {
	struct nc_chunk_key key; /* of its first chunk */
	struct nc_shape shape;
	uint32_t bytes;
	uint32_t slots[]; /* one for each chunk */
};

/* Returns NULL unless the cache has every packet of it. The caller frees it. */
struct nc_pushed_segment *nc_pushed_segment_find(struct nc_content_host *host,
						 const struct nc_chunk_key *key);

/*
 * Decrypts its bytes from @start up to @end into @data, on any thread that has @sealer to itself.
 * Returns false if the cache has given up or damaged one of those packets.
 */
bool nc_pushed_segment_copy(const struct nc_pushed_segment *segment, struct nc_content_host *host,
			    struct nc_sealer *sealer, uint32_t start, uint32_t end, void *data);

#endif
