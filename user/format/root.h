/* Writes root blocks, whose format docs/manifest.md describes. catalog.h has the readers. */
#ifndef NC_FORMAT_ROOT_H
#define NC_FORMAT_ROOT_H

#include "files/source/catalog.h"

#define NC_TABLE_BYTES (NC_BLOCK_BYTES / sizeof(struct nc_block_ref) * sizeof(struct nc_block_ref))

/* Returns 0 once it has set @ref. @data leads into the refs or the listing that it is cut from. */
typedef int nc_root_block_fn(void *owner, struct nc_block_ref *ref, const void *data, size_t bytes);

/*
 * Writes the root of @manifest and its @count @blocks to @data, which has room for a block, and
 * returns its size. Each table and piece of the listing is passed to @name, which may fail it.
 */
int nc_root_write(uint8_t *data, const struct nc_manifest *manifest,
		  const struct nc_block_ref *blocks, uint32_t count, nc_root_block_fn *name,
		  void *owner);

#endif
