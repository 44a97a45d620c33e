/*
 * A root block names a whole tree. It leads to the listing and to the refs of the content's blocks.
 * docs/reference/manifest.md has the format.
 */
#ifndef NC_FORMAT_ROOT_H
#define NC_FORMAT_ROOT_H

#include "format/manifest.h"
#include "format/record.h"
#include "format/zeros.h"

#define NC_TABLE_BYTES (NC_BLOCK_BYTES / sizeof(struct nc_block_ref) * sizeof(struct nc_block_ref))

/* A root block, checked. The pointers lead into it. What is small is in the root itself. */
struct nc_root {
	uint64_t content_bytes;
	uint32_t files;
	uint8_t cut_bits; /* as in format/cut.h; 0 in version 1, which cuts every NC_BLOCK_BYTES */
	bool encrypted;	  /* the content and the listing are; the root and its tables never */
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

/*
 * Every ref has 1 to NC_BLOCK_BYTES bytes, or among the content's may be a run of zeros. @data is
 * aligned as by malloc().
 */
int nc_root_parse(struct nc_root *root, const void *data, size_t bytes, struct nc_error *error);

/* Checks a table block in the same way, and returns the number of its refs. */
int nc_table_check(const void *data, size_t bytes, struct nc_error *error);

/* The most refs that a tree with these totals may have, which bounds a reader's memory. */
uint64_t nc_root_most_blocks(uint64_t content_bytes, uint32_t files, unsigned int cut_bits);

/* What a root is written from. With no `cut_bits` it has version 1. */
struct nc_root_content {
	const struct nc_manifest *manifest;
	const struct nc_block_ref *blocks;
	uint32_t count;
	uint8_t cut_bits;
	const struct nc_secret *secret; /* or NULL; only in version 2 */
};

/*
 * Returns 0 once it has set @ref, as named under @secret. @data leads into the refs or the listing
 * that it is cut from.
 */
typedef int nc_root_block_fn(void *owner, const struct nc_secret *secret, struct nc_block_ref *ref,
			     const void *data, size_t bytes);

/* The one that does no more than that. Its owner is a struct nc_error. */
nc_root_block_fn nc_root_name_block;

/*
 * Writes the root to @data, which has room for a block, and returns its size. Each table and piece
 * of the listing is passed to @name, which may fail it.
 */
int nc_root_write(uint8_t *data, const struct nc_root_content *content, nc_root_block_fn *name,
		  void *owner);

/* Works out only the root's ref. */
int nc_root_name(struct nc_block_ref *ref, const struct nc_root_content *content,
		 struct nc_error *error);

/* A stream has no root block. Its root starts as zeros, and takes in each block in turn. */
bool nc_root_extend(struct nc_block_id *root, const struct nc_block_id *block);

#endif
