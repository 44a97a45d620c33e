/*
 * The pulls that have been told that a block is here. They keep it in memory until they end, or
 * have all been silent for a while.
 */
#ifndef NC_CONTENT_BLOCK_READERS_H
#define NC_CONTENT_BLOCK_READERS_H

#include <linux/types.h>

#include "util/base.h"

/* Starts as zeros. */
struct nc_block_readers {
	__be64 *pulls;
	unsigned int count, room;
	bool unlisted; /* there is one that is not among them */
	uint64_t heard_ns;
};

static inline bool nc_block_readers_any(const struct nc_block_readers *readers)
{
	return readers->count || readers->unlisted;
}

bool nc_block_readers_have(const struct nc_block_readers *readers, __be64 pull);
void nc_block_readers_add(struct nc_block_readers *readers, __be64 pull, uint64_t now_ns);
void nc_block_readers_remove(struct nc_block_readers *readers, __be64 pull);

/* For one that has yet to open the block. */
void nc_block_readers_expect(struct nc_block_readers *readers, uint64_t now_ns);

/* Forgets them all, and frees the list. */
void nc_block_readers_clear(struct nc_block_readers *readers);
void nc_block_readers_expire(struct nc_block_readers *readers, uint64_t now_ns);

#endif
