#include "policy/median.h"

#include <stdlib.h>

static int compare(const void *first, const void *second)
{
	const struct nc_weighted *a = first, *b = second;

	return (a->value > b->value) - (a->value < b->value);
}

const struct nc_weighted *nc_median(struct nc_weighted *items, size_t count)
{
	uint64_t total = 0, below = 0;
	size_t at = 0;

	qsort(items, count, sizeof(*items), compare);
	for (size_t i = 0; i < count; i++)
		total += items[i].weight;
	while (at + 1 < count && 2 * (below += items[at].weight) <= total)
		at++;
	return &items[at];
}
