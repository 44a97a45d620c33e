/*
 * Serves a publication of version 2 to programs that know only version 1. Its two roots cut the
 * same bytes at different places, so each block of version 1 is a range of the pinned blocks of
 * version 2. It is put together when it is asked for, and never stored.
 */
#ifndef NC_CONTENT_V1_ADAPTER_H
#define NC_CONTENT_V1_ADAPTER_H

#include "content/block_jobs.h"

/* Where one publication's blocks of version 1 lie among those of version 2. */
struct nc_v1_map;

struct nc_v1_adapter {
	struct nc_block_cache *cache;
	void *index; /* of the blocks of every map that has been added */
};

/*
 * Reads both roots and their tables from @disk, so it blocks. Sets *@map, to NULL if the
 * publication has only one root, or no content.
 */
int nc_v1_map_read(struct nc_v1_map **map, const struct nc_disk *disk,
		   const struct nc_publication *publication, struct nc_error *error);

/* Returns false without memory. Takes NULL. */
bool nc_v1_adapter_add(struct nc_v1_adapter *v1, struct nc_v1_map *map);

/* Gives up a map, whether or not it has been added. Takes NULL. */
void nc_v1_adapter_release(struct nc_v1_adapter *v1, struct nc_v1_map *map);

/* Starts to put an empty entry's block together, if it is in a map. */
bool nc_v1_adapter_make(struct nc_v1_adapter *v1, struct nc_block_entry *block);

#endif
