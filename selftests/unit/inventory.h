/* Describes all that is in a tree on disk, with none of the code under test. */
#ifndef NC_SELFTESTS_INVENTORY_H
#define NC_SELFTESTS_INVENTORY_H

#include "unit/scratch.h"

struct item {
	char *path; /* below the tree's top, which itself is "" */
	struct stat status;
	uint64_t content, xattrs; /* hashes; a symlink's content is its target */
};

/* In order of path. */
struct inventory {
	struct item *items;
	size_t count;
};

/* Replaces what @inventory held. It is empty if there is nothing at @top. */
void inventory_take(struct inventory *inventory, const char *top);
void inventory_free(struct inventory *inventory);

const struct item *inventory_find(const struct inventory *inventory, const char *path);

enum likeness {
	ALIKE_PLAIN, /* kinds, content, times, and modes but for setuid and setgid */
	ALIKE_WHOLLY,
};

bool items_alike(const struct item *a, const struct item *b, enum likeness likeness);

/*
 * Returns the path of an item of @part that @whole lacks or has otherwise, or NULL. Wholly alike
 * items also have the same hard links among them.
 */
const char *inventory_lacks(const struct inventory *whole, const struct inventory *part,
			    enum likeness likeness);

bool inventories_equal(const struct inventory *a, const struct inventory *b);

/* Whether two trees are wholly alike. Prints the first difference. */
bool trees_equal(const char *a, const char *b);

#endif
