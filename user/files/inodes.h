/* Remembers under which entry of a listing each inode was first seen. */
#ifndef NC_FILES_INODES_H
#define NC_FILES_INODES_H

#include "util/base.h"

#include <sys/stat.h>

static inline bool nc_same_inode(const struct stat *a, const struct stat *b)
{
	return a->st_ino == b->st_ino && a->st_dev == b->st_dev;
}

/* Empty when zeroed. */
struct nc_inodes {
	void *tree;
};

/* Returns the first entry that was given for the inode, which may be @entry; or -ENOMEM. */
int nc_inodes_first(struct nc_inodes *inodes, const struct stat *status, uint32_t entry);
void nc_inodes_free(struct nc_inodes *inodes);

#endif
