/*
 * A published tree as blocks. Its root block leads to the listing and to a table of the content's
 * blocks, which are consecutive pieces of all the files' bytes, in the listing's order.
 */
#ifndef NC_FILES_SOURCE_CATALOG_H
#define NC_FILES_SOURCE_CATALOG_H

#include "format/block.h"
#include "files/source/source.h"

/* A root block, checked. The pointers lead into it. What is small is in the root itself. */
struct nc_root {
	uint64_t content_bytes;
	uint32_t files;
	const struct nc_block_ref *tables;   /* blocks that are arrays of the content's refs */
	const struct nc_block_ref *listings; /* blocks that are pieces of the listing */
	const struct nc_block_ref *blocks;   /* the content's refs, if there are no tables */
	uint32_t table_count, listing_count, block_count;
	const uint8_t *listing; /* if there are no pieces */
	size_t listing_bytes;

	/* Wherever they are. */
	uint32_t total_blocks;
	size_t total_listing_bytes;
};

/* Every ref has 1 to NC_BLOCK_BYTES bytes. @data is aligned as by malloc(). */
int nc_root_parse(struct nc_root *root, const void *data, size_t bytes, struct nc_error *error);

/* Checks a table block in the same way, and returns the number of its refs. */
int nc_table_check(const void *data, size_t bytes, struct nc_error *error);

/* A publisher's side. One thread at a time. */
struct nc_catalog;

/* Returns 0 to go on, or what nc_catalog_build() is to fail with. */
typedef int nc_catalog_progress_fn(void *owner, uint64_t bytes, uint64_t total_bytes);

/* Reads and hashes all of @source, which must outlive the catalog. */
int nc_catalog_build(struct nc_catalog **catalog, struct nc_source *source,
		     nc_catalog_progress_fn *progress, void *owner, struct nc_error *error);
void nc_catalog_free(struct nc_catalog *catalog);

struct nc_block_ref nc_catalog_root(const struct nc_catalog *catalog);

/*
 * Copies any of its blocks, the root too, to @data, which has room for NC_BLOCK_BYTES. Returns its
 * size. Fails with -ENOENT for a block that is not the catalog's, and if a file has changed.
 */
int nc_catalog_read(struct nc_catalog *catalog, const struct nc_block_id *id, void *data,
		    struct nc_error *error);

#endif
