/* Binary search trees: short forms for tsearch(3). */
#ifndef NC_NAMES_BINARY_TREE_H
#define NC_NAMES_BINARY_TREE_H

#include <search.h>
#include <stdlib.h>
#include <string.h>

typedef int nc_compare_fn(const void *a, const void *b);

/* For anything that starts with a name. */
static inline int nc_name_compare(const void *a, const void *b)
{
	return strcmp(a, b);
}

static inline void *nc_bst_find(void *const *tree, const void *key, nc_compare_fn *compare)
{
	void **found = tfind(key, tree, compare);

	return found ? *found : NULL;
}

/* Adds an item of @bytes that starts with a copy of @key and is otherwise zero. */
static inline void *nc_bst_add(void **tree, const void *key, size_t key_bytes, size_t bytes,
			       nc_compare_fn *compare)
{
	void *item = calloc(1, bytes);

	if (item && tsearch(memcpy(item, key, key_bytes), tree, compare))
		return item;
	free(item);
	return NULL;
}

static inline void nc_bst_free(void **tree, void *item, nc_compare_fn *compare)
{
	tdelete(item, tree, compare);
	free(item);
}

/* Some item, or NULL. A tree's node starts with a pointer to its item. */
static inline void *nc_bst_any(void *tree)
{
	return tree ? *(void **)tree : NULL;
}

#endif
