#include "policy/replacement.h"

const char *const nc_replacement_names[] = { "lru", "lfu", "fifo", NULL };

static void enqueue(struct nc_shelf *shelf, struct nc_shelf_item *item)
{
	TAILQ_INSERT_TAIL(&shelf->levels[item->level], item, link);
	shelf->occupied |= 1ULL << item->level;
}

static void dequeue(struct nc_shelf *shelf, struct nc_shelf_item *item)
{
	TAILQ_REMOVE(&shelf->levels[item->level], item, link);
	if (TAILQ_EMPTY(&shelf->levels[item->level]))
		shelf->occupied &= ~(1ULL << item->level);
}

void nc_shelf_init(struct nc_shelf *shelf, enum nc_replacement policy, uint64_t capacity_bytes)
{
	*shelf = (struct nc_shelf){ .policy = policy, .capacity_bytes = capacity_bytes };
	for (int level = 0; level < NC_SHELF_LEVELS; level++)
		TAILQ_INIT(&shelf->levels[level]);
}

bool nc_shelf_admits(const struct nc_shelf *shelf, uint64_t bytes)
{
	return bytes <= shelf->capacity_bytes &&
	       shelf->pinned_bytes <= shelf->capacity_bytes - bytes;
}

void nc_shelf_add(struct nc_shelf *shelf, struct nc_shelf_item *item, uint64_t bytes)
{
	*item = (struct nc_shelf_item){ .bytes = bytes };
	shelf->used_bytes += bytes;
	enqueue(shelf, item);
}

void nc_shelf_hit(struct nc_shelf *shelf, struct nc_shelf_item *item)
{
	if (shelf->policy == NC_REPLACE_FIFO)
		return;
	if (!item->pins)
		dequeue(shelf, item);
	if (shelf->policy == NC_REPLACE_LFU && item->level < NC_SHELF_LEVELS - 1)
		item->level++;
	if (!item->pins)
		enqueue(shelf, item);
}

void nc_shelf_resize(struct nc_shelf *shelf, struct nc_shelf_item *item, uint64_t bytes)
{
	shelf->used_bytes += bytes - item->bytes;
	if (item->pins)
		shelf->pinned_bytes += bytes - item->bytes;
	item->bytes = bytes;
}

void nc_shelf_remove(struct nc_shelf *shelf, struct nc_shelf_item *item)
{
	if (item->pins)
		shelf->pinned_bytes -= item->bytes;
	else
		dequeue(shelf, item);
	shelf->used_bytes -= item->bytes;
}

void nc_shelf_pin(struct nc_shelf *shelf, struct nc_shelf_item *item)
{
	if (item->pins++)
		return;
	dequeue(shelf, item);
	shelf->pinned_bytes += item->bytes;
}

void nc_shelf_unpin(struct nc_shelf *shelf, struct nc_shelf_item *item)
{
	if (--item->pins)
		return;
	enqueue(shelf, item);
	shelf->pinned_bytes -= item->bytes;
}

struct nc_shelf_item *nc_shelf_evict(struct nc_shelf *shelf, uint64_t limit_bytes)
{
	struct nc_shelf_item *victim;

	if (shelf->used_bytes <= limit_bytes || !shelf->occupied)
		return NULL;
	victim = TAILQ_FIRST(&shelf->levels[__builtin_ctzll(shelf->occupied)]);
	nc_shelf_remove(shelf, victim);
	return victim;
}
