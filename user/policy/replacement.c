#include "policy/replacement.h"

const char *const nc_replacement_names[] = { "lru", "lfu", "fifo", NULL };

static void enqueue(struct nc_evictor *evictor, struct nc_evictor_item *item)
{
	TAILQ_INSERT_TAIL(&evictor->levels[item->level], item, link);
	evictor->occupied |= 1ULL << item->level;
}

static void dequeue(struct nc_evictor *evictor, struct nc_evictor_item *item)
{
	TAILQ_REMOVE(&evictor->levels[item->level], item, link);
	if (TAILQ_EMPTY(&evictor->levels[item->level]))
		evictor->occupied &= ~(1ULL << item->level);
}

void nc_evictor_init(struct nc_evictor *evictor, enum nc_replacement policy,
		     uint64_t capacity_bytes)
{
	*evictor = (struct nc_evictor){ .policy = policy, .capacity_bytes = capacity_bytes };
	for (int level = 0; level < NC_EVICTOR_LEVELS; level++)
		TAILQ_INIT(&evictor->levels[level]);
}

bool nc_evictor_admits(const struct nc_evictor *evictor, uint64_t bytes)
{
	return bytes <= evictor->capacity_bytes &&
	       evictor->pinned_bytes <= evictor->capacity_bytes - bytes;
}

void nc_evictor_add(struct nc_evictor *evictor, struct nc_evictor_item *item, uint64_t bytes)
{
	*item = (struct nc_evictor_item){ .bytes = bytes };
	evictor->used_bytes += bytes;
	enqueue(evictor, item);
}

void nc_evictor_hit(struct nc_evictor *evictor, struct nc_evictor_item *item)
{
	if (evictor->policy == NC_REPLACE_FIFO)
		return;
	if (!item->pins)
		dequeue(evictor, item);
	if (evictor->policy == NC_REPLACE_LFU && item->level < NC_EVICTOR_LEVELS - 1)
		item->level++;
	if (!item->pins)
		enqueue(evictor, item);
}

void nc_evictor_resize(struct nc_evictor *evictor, struct nc_evictor_item *item, uint64_t bytes)
{
	evictor->used_bytes += bytes - item->bytes;
	if (item->pins)
		evictor->pinned_bytes += bytes - item->bytes;
	item->bytes = bytes;
}

void nc_evictor_remove(struct nc_evictor *evictor, struct nc_evictor_item *item)
{
	if (item->pins)
		evictor->pinned_bytes -= item->bytes;
	else
		dequeue(evictor, item);
	evictor->used_bytes -= item->bytes;
}

void nc_evictor_pin(struct nc_evictor *evictor, struct nc_evictor_item *item)
{
	if (item->pins++)
		return;
	dequeue(evictor, item);
	evictor->pinned_bytes += item->bytes;
}

void nc_evictor_unpin(struct nc_evictor *evictor, struct nc_evictor_item *item)
{
	if (--item->pins)
		return;
	enqueue(evictor, item);
	evictor->pinned_bytes -= item->bytes;
}

struct nc_evictor_item *nc_evictor_evict(struct nc_evictor *evictor, uint64_t limit_bytes)
{
	struct nc_evictor_item *victim;

	if (evictor->used_bytes <= limit_bytes || !evictor->occupied)
		return NULL;
	victim = TAILQ_FIRST(&evictor->levels[__builtin_ctzll(evictor->occupied)]);
	nc_evictor_remove(evictor, victim);
	return victim;
}
