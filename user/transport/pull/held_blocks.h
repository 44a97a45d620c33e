/*
 * The blocks that a `get` has in memory: those that it is fetching or writing, and in a crowd also
 * the latest that it has written, for the hosts that follow it.
 */
#ifndef NC_TRANSPORT_PULL_HELD_BLOCKS_H
#define NC_TRANSPORT_PULL_HELD_BLOCKS_H

#include <sys/queue.h>

#include "transport/pull/pieces.h"

#define NC_HELD_READERS 8
#define NC_BUFFER_SIZES 10 /* powers of two, from 4 KiB to a block */

/* Starts as zeros. */
struct nc_buffer {
	uint8_t *data;
	unsigned int size; /* which of them */
};

/* Another host's pull of a held block. */
struct nc_held_reader {
	struct nc_peer peer;
	__be64 pull; /* 0 if this place is free */
	__be16 mtu;
	uint64_t heard_ns;
};

struct nc_held_block {
	struct nc_block_ref ref; /* first: the index compares its ID */
	TAILQ_ENTRY(nc_held_block) link;
	uint64_t released_ns;

	struct nc_buffer buffer;
	struct nc_form form;  /* its size is 0 until a server has offered one */
	uint32_t ready_bytes; /* all of them only once it has been verified */
	uint32_t told_bytes;
	struct nc_held_reader readers[NC_HELD_READERS];
};

struct nc_held_blocks {
	/* Hears of a block that is about to be freed. */
	void (*on_drop)(struct nc_held_blocks *held, struct nc_held_block *block);
	uint64_t crowded_until_ns; /* until then, released blocks stay */

	void *index;
	TAILQ_HEAD(, nc_held_block) released; /* the oldest first */
	size_t released_count, released_bytes;
	void *spares[NC_BUFFER_SIZES]; /* lists of buffers, each of which starts with the next */
	size_t spare_bytes;
};

void nc_held_blocks_init(struct nc_held_blocks *held);

/* Every block must have been released. Safe on a zeroed one. */
void nc_held_blocks_free(struct nc_held_blocks *held);

/* NULL without memory. If the same block is in use already, searches go on finding that one. */
struct nc_held_block *nc_held_blocks_add(struct nc_held_blocks *held,
					 const struct nc_block_ref *ref);
struct nc_held_block *nc_held_blocks_find(struct nc_held_blocks *held,
					  const struct nc_block_id *id);

/* Its owner has done with it. */
void nc_held_blocks_release(struct nc_held_blocks *held, struct nc_held_block *block,
			    uint64_t now_ns);

/* Frees the released blocks that are too old or too many. */
void nc_held_blocks_trim(struct nc_held_blocks *held, uint64_t now_ns);

/* Gives @buffer room for @bytes, at most NC_MAX_REPLICA_BYTES, unless it has. False without memory.
 */
bool nc_buffer_fit(struct nc_held_blocks *held, struct nc_buffer *buffer, size_t bytes);
void nc_buffer_return(struct nc_held_blocks *held, struct nc_buffer *buffer);

#endif
