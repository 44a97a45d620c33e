/* Takes a tree's blocks as they are cut, makes its root, and finds each block again by its ID. */
#ifndef NC_FILES_SOURCE_CATALOG_H
#define NC_FILES_SOURCE_CATALOG_H

#include "files/source/v1_blocks.h"
#include "format/root.h"

struct nc_catalog_entry {
	struct nc_block block; /* first: the index compares its ID */
	const void *data;      /* of a root, a table or a piece of the listing; NULL for content */
	bool clear; /* it is in memory and is not to be encrypted, as no root or table is */
};

struct nc_catalog_refs {
	struct nc_block_ref *list;
	size_t count, room;
	struct nc_block_ref root; /* once it is finished */
	uint8_t *root_data;
};

/* Its owner sets the first three fields, and zeroes the rest. One thread at a time. */
struct nc_catalog {
	const struct nc_manifest *manifest;
	bool publishing;		/* otherwise there is no index, and no root of version 1 */
	const struct nc_secret *secret; /* or NULL. With one there is no root of version 1 either */

	struct nc_catalog_refs refs, v1_refs;
	struct nc_v1_blocks v1;
	struct nc_catalog_entry *index; /* in order of ID, once it is finished */
	size_t count, room;
};

void nc_catalog_free(struct nc_catalog *catalog);

/* Takes the next block of content, or run of zeros. */
int nc_catalog_add(struct nc_catalog *catalog, const struct nc_block *block, const uint8_t *data,
		   struct nc_error *error);
int nc_catalog_finish(struct nc_catalog *catalog, struct nc_error *error);

/* Finds any block of either root, and the roots too; or returns NULL. */
const struct nc_catalog_entry *nc_catalog_find(const struct nc_catalog *catalog,
					       const struct nc_block_id *id);

#endif
