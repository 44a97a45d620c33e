#include "files/xattrs.h"

#include <errno.h>
#include <linux/limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/xattr.h>

struct reading {
	char list[XATTR_LIST_MAX];
	const char *names[XATTR_LIST_MAX / 2];
	uint8_t value[NC_MAX_XATTR_VALUE];
};

struct nc_inode nc_inode_by_path(int fd)
{
	struct nc_inode inode = { .fd = fd };

	snprintf(inode.path, sizeof(inode.path), "/proc/thread-self/fd/%d", fd);
	return inode;
}

static ssize_t list(const struct nc_inode *inode, char *names, size_t bytes)
{
	return *inode->path ? listxattr(inode->path, names, bytes)
			    : flistxattr(inode->fd, names, bytes);
}

static ssize_t get(const struct nc_inode *inode, const char *name, void *value, size_t bytes)
{
	return *inode->path ? getxattr(inode->path, name, value, bytes)
			    : fgetxattr(inode->fd, name, value, bytes);
}

static int compare(const void *left, const void *right)
{
	return strcmp(*(const char *const *)left, *(const char *const *)right);
}

static int read_all(const struct nc_inode *inode, struct reading *reading,
		    struct nc_extension_builder *builder)
{
	ssize_t bytes = list(inode, reading->list, sizeof(reading->list));
	size_t count = 0;

	if (bytes < 0)
		return -1;
	for (const char *name = reading->list; name < reading->list + bytes;
	     name += strlen(name) + 1) {
		if (nc_xattr_class(name))
			reading->names[count++] = name;
	}
	qsort(reading->names, count, sizeof(*reading->names), compare);
	for (size_t i = 0; i < count; i++) {
		bytes = get(inode, reading->names[i], reading->value, sizeof(reading->value));
		if (bytes < 0 && errno == ENODATA)
			continue;
		if (bytes < 0 ||
		    !nc_extensions_add_xattr(builder, &(struct nc_xattr){ reading->names[i],
									  reading->value, bytes }))
			return -1;
	}
	return 0;
}

int nc_xattrs_read(const struct nc_inode *inode, struct nc_extension_builder *builder)
{
	ssize_t bytes = list(inode, NULL, 0);
	struct reading *reading;
	int result;

	if (bytes <= 0)
		return bytes && errno != EOPNOTSUPP && errno != ENOSYS ? -1 : 0;
	reading = malloc(sizeof(*reading));
	result = reading ? read_all(inode, reading, builder) : -1;
	free(reading);
	return result;
}

int nc_xattr_set(const struct nc_inode *inode, const struct nc_xattr *xattr)
{
	return *inode->path ? setxattr(inode->path, xattr->name, xattr->value, xattr->bytes, 0)
			    : fsetxattr(inode->fd, xattr->name, xattr->value, xattr->bytes, 0);
}

int nc_xattr_remove(const struct nc_inode *inode, const char *name)
{
	return *inode->path ? removexattr(inode->path, name) : fremovexattr(inode->fd, name);
}
