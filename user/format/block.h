/* A block: up to 2 MiB, named by its SHA-256. It is what is resolved, cached and migrated. */
#ifndef NC_FORMAT_BLOCK_H
#define NC_FORMAT_BLOCK_H

#include <linux/types.h>
#include <string.h>

#include "util/base.h"
#include "util/error.h"

#define NC_BLOCK_BYTES	     (2U << 20)
#define NC_SMALL_BLOCK_BYTES (128U << 10) /* as those of a disk image are */
#define NC_HASH_BYTES	     32
#define NC_TABLE_BLOCKS	     64 /* the most entries in one table of a pushed transfer */

struct nc_block_id {
	uint8_t bytes[NC_HASH_BYTES];
};

/* Also its form in a manifest. */
struct nc_block_ref {
	struct nc_block_id id;
	__be32 bytes;
};

struct nc_block_text {
	char text[2 * NC_HASH_BYTES + 1];
};

/* Returns false only if OpenSSL fails. */
bool nc_block_name(struct nc_block_id *id, const void *data, size_t bytes);
int nc_block_make_ref(struct nc_block_ref *ref, const void *data, size_t bytes,
		      struct nc_error *error);
bool nc_block_verify(const struct nc_block_id *id, const void *data, size_t bytes);

/* For when one of those, or any other use of SHA-256, has failed. */
int nc_block_fail_hash(struct nc_error *error);

/*
 * A segment of format 1 that nodes keep is named by its place, as a late receiver knows no more of
 * it. Only a receiver can verify one.
 */
struct nc_block_id nc_block_of_segment(uint64_t transfer, uint64_t number);
bool nc_block_is_segment(const struct nc_block_id *id);

struct nc_block_text nc_block_format(const struct nc_block_id *id);
bool nc_block_parse(struct nc_block_id *id, const char *text);

/* For tsearch() and qsort(), on anything that starts with an ID. */
int nc_block_compare(const void *a, const void *b);

static inline bool nc_block_equal(const struct nc_block_id *a, const struct nc_block_id *b)
{
	return !memcmp(a, b, sizeof(*a));
}

#endif
