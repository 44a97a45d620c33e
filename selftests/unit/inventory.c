#include "unit/inventory.h"

#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>

static struct inventory *taking;
static size_t top_length;
static char buffer[65536];

static uint64_t hash(uint64_t sum, const char *bytes, ssize_t count)
{
	REQUIRE(count >= 0);
	while (count--)
		sum = (sum + (uint8_t)*bytes++ + 1) * 0x100000001b3;
	return sum;
}

static uint64_t hash_content(const char *path, mode_t mode)
{
	uint64_t sum = 0;
	int fd;

	if (S_ISLNK(mode))
		return hash(0, buffer, readlink(path, buffer, sizeof(buffer)));
	if (!S_ISREG(mode))
		return 0;
	fd = open(path, O_RDONLY | O_CLOEXEC);
	for (ssize_t bytes; (bytes = read(fd, buffer, sizeof(buffer)));)
		sum = hash(sum, buffer, bytes);
	close(fd);
	return sum;
}

/* A sum, as they come in any order. */
static uint64_t hash_xattrs(const char *path)
{
	char names[4096];
	ssize_t bytes = llistxattr(path, names, sizeof(names));
	uint64_t sum = 0;

	REQUIRE(bytes >= 0);
	for (const char *name = names; name < names + bytes; name += strlen(name) + 1)
		sum += hash(hash(0, name, strlen(name) + 1), buffer,
			    lgetxattr(path, name, buffer, sizeof(buffer)));
	return sum;
}

static int add_item(const char *path, const struct stat *status, UNUSED int type,
		    UNUSED struct FTW *where)
{
	struct item *items = reallocarray(taking->items, taking->count + 1, sizeof(*items));

	REQUIRE(items);
	taking->items = items;
	items[taking->count++] =
		(struct item){ strdup(path + top_length + !!path[top_length]), *status,
			       hash_content(path, status->st_mode), hash_xattrs(path) };
	return 0;
}

static int compare(const void *left, const void *right)
{
	const struct item *a = left, *b = right;

	return strcmp(a->path, b->path);
}

void inventory_take(struct inventory *inventory, const char *top)
{
	inventory_free(inventory);
	taking = inventory;
	top_length = strlen(top);
	if (scratch_mode(top)) {
		REQUIRE(nftw(top, add_item, 16, FTW_PHYS) == 0);
		qsort(inventory->items, inventory->count, sizeof(*inventory->items), compare);
	}
	taking = NULL;
}

void inventory_free(struct inventory *inventory)
{
	while (inventory->count)
		free(inventory->items[--inventory->count].path);
	free(inventory->items);
	inventory->items = NULL;
}

const struct item *inventory_find(const struct inventory *inventory, const char *path)
{
	if (!inventory->count)
		return NULL;
	return bsearch(&(struct item){ .path = (char *)path }, inventory->items, inventory->count,
		       sizeof(*inventory->items), compare);
}

bool items_alike(const struct item *a, const struct item *b, enum likeness likeness)
{
	const struct stat *x = &a->status, *y = &b->status;

	if (((x->st_mode ^ y->st_mode) & ~(S_ISUID | S_ISGID)) || a->content != b->content ||
	    x->st_rdev != y->st_rdev || x->st_mtim.tv_sec != y->st_mtim.tv_sec ||
	    x->st_mtim.tv_nsec != y->st_mtim.tv_nsec)
		return false;
	return likeness == ALIKE_PLAIN || (x->st_mode == y->st_mode && x->st_uid == y->st_uid &&
					   x->st_gid == y->st_gid && a->xattrs == b->xattrs);
}

const char *inventory_lacks(const struct inventory *whole, const struct inventory *part,
			    enum likeness likeness)
{
	for (size_t i = 0; i < part->count; i++) {
		const struct item *item = &part->items[i],
				  *twin = inventory_find(whole, item->path);

		if (!twin || !items_alike(item, twin, likeness))
			return item->path;
		for (size_t j = 0; likeness == ALIKE_WHOLLY && j < i; j++) {
			const struct item *other = &part->items[j];

			if ((item->status.st_ino == other->status.st_ino) !=
			    (twin->status.st_ino ==
			     inventory_find(whole, other->path)->status.st_ino))
				return item->path;
		}
	}
	return NULL;
}

bool inventories_equal(const struct inventory *a, const struct inventory *b)
{
	return a->count == b->count && !inventory_lacks(a, b, ALIKE_WHOLLY);
}

bool trees_equal(const char *a, const char *b)
{
	struct inventory first = {}, second = {};
	const char *path;

	inventory_take(&first, a);
	inventory_take(&second, b);
	path = inventory_lacks(&first, &second, ALIKE_WHOLLY)
		       ?: inventory_lacks(&second, &first, ALIKE_WHOLLY);
	if (path)
		printf("#   %s and %s differ at '%s'\n", a, b, path);
	inventory_free(&first);
	inventory_free(&second);
	return !path;
}
