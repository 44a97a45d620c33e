/* A priority queue in which equal keys leave in the order of their arrival. */
#ifndef NC_PLAN_HEAP_H
#define NC_PLAN_HEAP_H

#include "plan/memory.h"

struct nc_heap_entry {
	uint64_t key, order;
	uint32_t value;
};

/* Starts as zeros. The owner frees @entries. */
struct nc_heap {
	struct nc_heap_entry *entries;
	size_t count, room;
	uint64_t pushes;
};

static inline bool nc_heap_before(const struct nc_heap_entry *a, const struct nc_heap_entry *b)
{
	return a->key != b->key ? a->key < b->key : a->order < b->order;
}

static inline void nc_heap_push(struct nc_heap *heap, uint64_t key, uint32_t value)
{
	struct nc_heap_entry entry = { key, heap->pushes++, value };
	size_t at = heap->count++;

	NC_GROW(heap->entries, heap->room, heap->count);
	for (; at && key < heap->entries[(at - 1) / 2].key; at = (at - 1) / 2)
		heap->entries[at] = heap->entries[(at - 1) / 2];
	heap->entries[at] = entry;
}

/* The heap must not be empty. */
static inline struct nc_heap_entry nc_heap_pop(struct nc_heap *heap)
{
	struct nc_heap_entry *entries = heap->entries;
	struct nc_heap_entry least = entries[0], last = entries[--heap->count];
	size_t at = 0, child;

	for (; (child = 2 * at + 1) < heap->count; at = child) {
		if (child + 1 < heap->count && nc_heap_before(&entries[child + 1], &entries[child]))
			child++;
		if (!nc_heap_before(&entries[child], &last))
			break;
		entries[at] = entries[child];
	}
	entries[at] = last;
	return least;
}

#endif
