/*
 * Allocation that does not fail. The planner holds nothing that must be undone, so it can simply
 * end when memory has run out.
 */
#ifndef NC_PLAN_MEMORY_H
#define NC_PLAN_MEMORY_H

#include <stdio.h>
#include <stdlib.h>

#include "util/grow.h"

static inline void *nc_must(void *pointer)
{
	if (!pointer) {
		fputs("nearcast: out of memory\n", stderr);
		exit(1);
	}
	return pointer;
}

/* Points @array at @count zeroed items. */
#define NC_NEW(array, count) \
	((array) = nc_must(calloc(MAX(count, 1), sizeof(__typeof__(*(array))))))

/* Makes room in @array, which has space for @room items, for @needed. */
#define NC_GROW(array, room, needed) \
	((array) = nc_must(nc_grow(array, &(room), needed, sizeof(__typeof__(*(array))))))

#endif
