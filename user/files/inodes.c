#include "files/inodes.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>

struct seen {
	dev_t device;
	ino_t inode;
	uint32_t entry;
};

static int compare(const void *left, const void *right)
{
	const struct seen *a = left, *b = right;

	if (a->inode != b->inode)
		return a->inode < b->inode ? -1 : 1;
	return (a->device > b->device) - (a->device < b->device);
}

int nc_inodes_first(struct nc_inodes *inodes, const struct stat *status, uint32_t entry)
{
	struct seen *seen = malloc(sizeof(*seen)), **first;

	if (!seen)
		return -ENOMEM;
	*seen = (struct seen){ status->st_dev, status->st_ino, entry };
	first = tsearch(seen, &inodes->tree, compare);
	if (first && *first == seen)
		return entry;
	free(seen);
	return first ? (int)(*first)->entry : -ENOMEM;
}

void nc_inodes_free(struct nc_inodes *inodes)
{
	tdestroy(inodes->tree, free);
	inodes->tree = NULL;
}
