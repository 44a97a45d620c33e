/*
 * The block cache's memory, within `block_memory`. Buffers have two sizes, so that the many small
 * blocks of a disk image do not each count as 2 MiB.
 */
#ifndef NC_CONTENT_BLOCK_BUFFERS_H
#define NC_CONTENT_BLOCK_BUFFERS_H

#include "util/base.h"

/* Neither use may take over three quarters of the memory, so neither can shut the other out. */
enum nc_buffer_use {
	NC_FOR_LOAD,
	NC_FOR_NETWORK,
	NC_BUFFER_USES,
};

/* Starts as zeros. */
struct nc_block_buffer {
	uint8_t *data; /* aligned for direct I/O */
	enum nc_buffer_use use;
	bool small;
};

/* Starts as zeros but for `most_bytes`. */
struct nc_block_buffers {
	uint64_t most_bytes;
	uint64_t taken_bytes[NC_BUFFER_USES];
	uint8_t *spares[16]; /* large ones */
	unsigned int spare_count;
};

bool nc_block_buffers_have_room(const struct nc_block_buffers *buffers, enum nc_buffer_use use);

/* How many more large ones background work may take. It leaves half of the memory to requests. */
unsigned int nc_block_buffers_idle(const struct nc_block_buffers *buffers, enum nc_buffer_use use);

/* Whether it can hold any record of a block of @plain_bytes, which is 0 if that is not known. */
bool nc_block_buffer_fits(const struct nc_block_buffer *buffer, uint32_t plain_bytes);

/* Takes one that fits, whether or not there is room. Its data is NULL without memory. */
struct nc_block_buffer nc_block_buffers_take(struct nc_block_buffers *buffers,
					     enum nc_buffer_use use, uint32_t plain_bytes);

/* Sets its data to NULL, which it may be already. */
void nc_block_buffers_return(struct nc_block_buffers *buffers, struct nc_block_buffer *buffer);

void nc_block_buffers_free_spares(struct nc_block_buffers *buffers);

#endif
