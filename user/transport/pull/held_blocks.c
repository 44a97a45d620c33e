#include "transport/pull/held_blocks.h"

#include <search.h>
#include <stdlib.h>

#define MOST_RELEASED	    256
#define MOST_RELEASED_BYTES (48 << 20)
#define RELEASED_NS	    (10 * NC_SEC)
#define MOST_SPARE_BYTES    (16 << 20) /* fresh memory would cost a fault for each page */

static size_t bytes_of_size(unsigned int size)
{
	return (NC_BLOCK_BYTES >> (NC_BUFFER_SIZES - 1 - size)) + NC_MAX_REPLICA_BYTES -
	       NC_BLOCK_BYTES;
}

bool nc_buffer_fit(struct nc_held_blocks *held, struct nc_buffer *buffer, size_t bytes)
{
	unsigned int size = 0;

	if (buffer->data && bytes_of_size(buffer->size) >= bytes)
		return true;
	nc_buffer_return(held, buffer);
	while (bytes_of_size(size) < bytes)
		size++;
	*buffer = (struct nc_buffer){ held->spares[size], size };
	if (!buffer->data) {
		buffer->data = malloc(bytes_of_size(size));
		return buffer->data;
	}
	memcpy(&held->spares[size], buffer->data, sizeof(void *));
	held->spare_bytes -= bytes_of_size(size);
	return true;
}

void nc_buffer_return(struct nc_held_blocks *held, struct nc_buffer *buffer)
{
	if (buffer->data && held->spare_bytes < MOST_SPARE_BYTES) {
		memcpy(buffer->data, &held->spares[buffer->size], sizeof(void *));
		held->spares[buffer->size] = buffer->data;
		held->spare_bytes += bytes_of_size(buffer->size);
	} else {
		free(buffer->data);
	}
	buffer->data = NULL;
}

void nc_held_blocks_init(struct nc_held_blocks *held)
{
	TAILQ_INIT(&held->released);
}

struct nc_held_block *nc_held_blocks_find(struct nc_held_blocks *held, const struct nc_block_id *id)
{
	struct nc_held_block **found = tfind(id, &held->index, nc_block_compare);

	return found ? *found : NULL;
}

struct nc_held_block *nc_held_blocks_add(struct nc_held_blocks *held,
					 const struct nc_block_ref *ref)
{
	struct nc_held_block *block = calloc(1, sizeof(*block));

	if (!block)
		return NULL;
	block->ref = *ref;
	if (tsearch(block, &held->index, nc_block_compare))
		return block;
	free(block);
	return NULL;
}

static void drop(struct nc_held_blocks *held, struct nc_held_block *block)
{
	held->on_drop(held, block);
	const struct nc_held_block *indexed = nc_held_blocks_find(held, &block->ref.id);

	if (indexed && indexed == block)
		tdelete(block, &held->index, nc_block_compare);
	nc_buffer_return(held, &block->buffer);
	free(block);
}

void nc_held_blocks_release(struct nc_held_blocks *held, struct nc_held_block *block,
			    uint64_t now_ns)
{
	if (now_ns >= held->crowded_until_ns || !block->form.bytes ||
	    block->ready_bytes < block->form.bytes ||
	    nc_held_blocks_find(held, &block->ref.id) != block) {
		drop(held, block);
		return;
	}
	block->released_ns = now_ns;
	TAILQ_INSERT_TAIL(&held->released, block, link);
	held->released_count++;
	held->released_bytes += bytes_of_size(block->buffer.size);
	nc_held_blocks_trim(held, now_ns);
}

void nc_held_blocks_trim(struct nc_held_blocks *held, uint64_t now_ns)
{
	for (struct nc_held_block *block = TAILQ_FIRST(&held->released), *next; block;
	     block = next) {
		if (held->released_count <= MOST_RELEASED &&
		    held->released_bytes <= MOST_RELEASED_BYTES &&
		    now_ns < block->released_ns + RELEASED_NS)
			return;
		next = TAILQ_NEXT(block, link);
		TAILQ_REMOVE(&held->released, block, link);
		held->released_count--;
		held->released_bytes -= bytes_of_size(block->buffer.size);
		drop(held, block);
	}
}

void nc_held_blocks_free(struct nc_held_blocks *held)
{
	nc_held_blocks_trim(held, NC_NEVER);
	for (unsigned int size = 0; size < NC_BUFFER_SIZES; size++) {
		for (void *spare; (spare = held->spares[size]); free(spare))
			memcpy(&held->spares[size], spare, sizeof(void *));
	}
}
