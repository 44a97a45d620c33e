#include "content/block_buffers.h"

#include <stdlib.h>

#include "content/disk.h"

#define SMALL_BYTES (128U << 10)
#define EXTRA_BYTES NC_DISK_ALIGNMENT /* for what a record or a segment adds to a block */

_Static_assert(NC_BLOCK_BYTES + EXTRA_BYTES >= NC_MAX_REPLICA_BYTES, "any replica must fit");

static bool is_small(uint32_t plain_bytes)
{
	return plain_bytes && plain_bytes <= SMALL_BYTES;
}

static size_t bytes_of(const struct nc_block_buffer *buffer)
{
	return buffer->small ? SMALL_BYTES : NC_BLOCK_BYTES;
}

bool nc_block_buffers_have_room(const struct nc_block_buffers *buffers, enum nc_buffer_use use)
{
	const uint64_t *taken_bytes = buffers->taken_bytes;

	return taken_bytes[use] + NC_BLOCK_BYTES <= buffers->most_bytes / 4 * 3 &&
	       taken_bytes[NC_FOR_LOAD] + taken_bytes[NC_FOR_NETWORK] + NC_BLOCK_BYTES <=
		       buffers->most_bytes;
}

unsigned int nc_block_buffers_idle(const struct nc_block_buffers *buffers, enum nc_buffer_use use)
{
	uint64_t half_bytes = buffers->most_bytes / 2;

	return (half_bytes - MIN(buffers->taken_bytes[use], half_bytes)) / NC_BLOCK_BYTES;
}

bool nc_block_buffer_fits(const struct nc_block_buffer *buffer, uint32_t plain_bytes)
{
	return buffer->data && (!buffer->small || is_small(plain_bytes));
}

struct nc_block_buffer nc_block_buffers_take(struct nc_block_buffers *buffers,
					     enum nc_buffer_use use, uint32_t plain_bytes)
{
	struct nc_block_buffer buffer = { .use = use, .small = is_small(plain_bytes) };

	if (!buffer.small && buffers->spare_count)
		buffer.data = buffers->spares[--buffers->spare_count];
	else
		buffer.data = aligned_alloc(NC_DISK_ALIGNMENT, bytes_of(&buffer) + EXTRA_BYTES);
	if (buffer.data)
		buffers->taken_bytes[use] += bytes_of(&buffer);
	return buffer;
}

void nc_block_buffers_return(struct nc_block_buffers *buffers, struct nc_block_buffer *buffer)
{
	if (!buffer->data)
		return;
	if (!buffer->small && buffers->spare_count < ARRAY_SIZE(buffers->spares))
		buffers->spares[buffers->spare_count++] = buffer->data;
	else
		free(buffer->data);
	buffer->data = NULL;
	buffers->taken_bytes[buffer->use] -= bytes_of(buffer);
}

void nc_block_buffers_free_spares(struct nc_block_buffers *buffers)
{
	while (buffers->spare_count)
		free(buffers->spares[--buffers->spare_count]);
}
