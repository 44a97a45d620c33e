/* Reads and changes the extended attributes of an open inode, which include its ACLs. */
#ifndef NC_FILES_XATTRS_H
#define NC_FILES_XATTRS_H

#include "format/extensions.h"

/*
 * A symlink or a special file is opened with O_PATH, which keeps a device's driver out of it. Most
 * calls refuse such a descriptor, and reach its inode through /proc.
 */
struct nc_inode {
	int fd;
	char path[40]; /* empty for an ordinary descriptor */
};

struct nc_inode nc_inode_by_path(int fd);

/* These return 0, or -1 with errno set. */

/* Appends those that a listing can carry, in order of name. */
int nc_xattrs_read(const struct nc_inode *inode, struct nc_extension_builder *builder);
int nc_xattr_set(const struct nc_inode *inode, const struct nc_xattr *xattr);
int nc_xattr_remove(const struct nc_inode *inode, const char *name);

#endif
