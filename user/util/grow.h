/* Arrays that grow as they fill. */
#ifndef NC_UTIL_GROW_H
#define NC_UTIL_GROW_H

#include "util/base.h"

#include <stdlib.h>

/*
 * Returns @array, which has space for *@room items of @size, with space for @needed. Returns NULL
 * and leaves the array as it was if memory has run out.
 */
static inline void *nc_grow(void *array, size_t *room, size_t needed, size_t size)
{
	size_t larger = MAX(needed, 2 * *room);

	if (array && needed <= *room)
		return array;
	array = reallocarray(array, larger, size);
	if (array)
		*room = larger;
	return array;
}

#endif
