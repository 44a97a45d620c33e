#include "content/replicas.h"

#include <netinet/in.h>
#include <search.h>
#include <stdlib.h>

/* A file takes whole pages, which also bounds the number of replicas that a budget holds. */
static uint64_t charge(uint32_t bytes)
{
	return roundup((uint64_t)bytes, 4096);
}

void nc_replicas_init(struct nc_replicas *replicas, enum nc_replacement policy,
		      uint64_t budget_bytes, uint64_t deferred_bytes)
{
	*replicas = (struct nc_replicas){};
	nc_evictor_init(&replicas->evictor, policy, budget_bytes - deferred_bytes);
	nc_evictor_init(&replicas->deferred, NC_REPLACE_FIFO, deferred_bytes);
}

void nc_replicas_free(struct nc_replicas *replicas)
{
	tdestroy(replicas->index, free);
}

struct nc_replica *nc_replicas_find(struct nc_replicas *replicas, const struct nc_block_id *id)
{
	struct nc_replica **found = tfind(id, &replicas->index, nc_block_compare);

	return found ? *found : NULL;
}

struct nc_replica *nc_replicas_add(struct nc_replicas *replicas, const struct nc_block_file *file)
{
	struct nc_replica *replica = calloc(1, sizeof(*replica));

	if (!replica)
		return NULL;
	replica->id = file->ref.id;
	replica->bytes = ntohl(file->ref.bytes);
	replica->stored_bytes = file->stored_bytes;
	replica->encoding = file->encoding;
	if (!tsearch(replica, &replicas->index, nc_block_compare)) {
		free(replica);
		return NULL;
	}
	nc_evictor_add(&replicas->evictor, &replica->item, charge(replica->stored_bytes));
	replicas->count++;
	return replica;
}

void nc_replicas_set_file(struct nc_replicas *replicas, struct nc_replica *replica,
			  const struct nc_block_file *file)
{
	replica->stored_bytes = file->stored_bytes;
	replica->encoding = file->encoding;
	nc_evictor_resize(&replicas->evictor, &replica->item, charge(file->stored_bytes));
}

static void forget(struct nc_replicas *replicas, struct nc_replica *replica)
{
	tdelete(replica, &replicas->index, nc_block_compare);
	replicas->count--;
	free(replica);
}

void nc_replicas_remove(struct nc_replicas *replicas, struct nc_replica *replica)
{
	nc_evictor_remove(replica->deferred ? &replicas->deferred : &replicas->evictor,
			  &replica->item);
	forget(replicas, replica);
}

bool nc_replicas_admit(const struct nc_replicas *replicas, uint32_t bytes)
{
	return nc_evictor_admits(&replicas->evictor, charge(bytes));
}

static bool evict_deferred(struct nc_replicas *replicas, uint64_t limit_bytes)
{
	struct nc_evictor_item *item = nc_evictor_evict(&replicas->deferred, limit_bytes);

	if (!item)
		return false;
	replicas->evicted(replicas, container_of(item, struct nc_replica, item));
	forget(replicas, container_of(item, struct nc_replica, item));
	return true;
}

bool nc_replicas_release(struct nc_replicas *replicas)
{
	return evict_deferred(replicas, 0);
}

size_t nc_replicas_shrink(struct nc_replicas *replicas, uint64_t limit_bytes, size_t most)
{
	struct nc_evictor_item *item;
	size_t count = 0;

	for (; count < most && (item = nc_evictor_evict(&replicas->evictor, limit_bytes));
	     count++) {
		struct nc_replica *replica = container_of(item, struct nc_replica, item);
		struct nc_migration request;

		if (nc_evictor_admits(&replicas->deferred, item->bytes) &&
		    nc_migration_start(&request, &replica->rit)) {
			replica->deferred = true;
			nc_evictor_add(&replicas->deferred, item, item->bytes);
			while (evict_deferred(replicas, replicas->deferred.capacity_bytes))
				;
		} else {
			replicas->evicted(replicas, replica);
			forget(replicas, replica);
		}
	}
	return count;
}

void nc_replicas_hit(struct nc_replicas *replicas, struct nc_replica *replica)
{
	replica->rit.hit = 1;
	if (!replica->deferred)
		nc_evictor_hit(&replicas->evictor, &replica->item);
}

void nc_replicas_pin(struct nc_replicas *replicas, struct nc_replica *replica)
{
	if (replica->deferred) {
		replica->deferred = false;
		nc_evictor_remove(&replicas->deferred, &replica->item);
		nc_evictor_add(&replicas->evictor, &replica->item, replica->item.bytes);
	}
	nc_evictor_pin(&replicas->evictor, &replica->item);
}

bool nc_replicas_unpin(struct nc_replicas *replicas, struct nc_replica *replica)
{
	nc_evictor_unpin(&replicas->evictor, &replica->item);
	if (replica->present || replica->item.pins)
		return true;
	nc_replicas_remove(replicas, replica);
	return false;
}
