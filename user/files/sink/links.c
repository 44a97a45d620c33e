#include "files/sink/links.h"
#include "files/attributes.h"
#include "files/inodes.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

static int make_symlink(const struct nc_walk *walk, const struct nc_entry *entry, int dir_fd,
			const char *name, struct nc_error *error)
{
	if (!symlinkat(entry->target, dir_fd, name))
		return 0;
	if (errno != EPERM && errno != ENOSYS && errno != EOPNOTSUPP)
		return nc_walk_fail(walk, entry, "make the symlink", error);
	return nc_fail(
		error, errno,
		"cannot make the symlink %s: the file system has none; send or publish with --dereference",
		nc_walk_path(walk, entry).text);
}

/* Nobody can open it until it has its owner. */
static int make_special(const struct nc_walk *walk, const struct nc_entry *entry, int dir_fd,
			const char *name, struct nc_error *error)
{
	if (!mknodat(dir_fd, name, nc_kind_format(entry->kind), nc_device_number(entry)))
		return 0;
	if (errno != EPERM || !nc_entry_is_device(entry))
		return nc_walk_fail(walk, entry, "make the special file", error);
	return nc_fail(
		error, EPERM,
		"cannot make the device %s: --archive needs root's rights, and a file system that has devices",
		nc_walk_path(walk, entry).text);
}

int nc_make_node(const struct nc_walk *walk, const struct nc_entry *entry, int dir_fd,
		 const char *name, struct nc_error *error)
{
	int err = entry->kind == NC_ENTRY_SYMLINK ? make_symlink(walk, entry, dir_fd, name, error)
						  : make_special(walk, entry, dir_fd, name, error);

	if (err)
		return err;
	err = nc_set_attributes_at(walk, entry, dir_fd, name, error);
	if (err)
		unlinkat(dir_fd, name, 0);
	return err;
}

int nc_keep_special(struct nc_walk *walk, const struct nc_entry *entry, struct nc_error *error)
{
	int fd = nc_walk_into(walk, entry->parent, error);
	struct stat status;

	if (fd < 0)
		return fd;
	if (fstatat(fd, entry->name, &status, AT_SYMLINK_NOFOLLOW) || status.st_nlink != 1 ||
	    !nc_is_of_kind(&status, entry) || status.st_uid != nc_user_for(walk, entry, geteuid()))
		return 0;
	return nc_set_attributes_at(walk, entry, fd, entry->name, error) ?: 1;
}

int nc_make_hard_link(struct nc_walk *walk, const struct nc_entry *entry, const char *first_name,
		      const char *name, struct nc_error *error)
{
	int from = nc_walk_into(walk, walk->manifest->entries[entry->first].parent, error), ret;
	struct stat first, present;

	if (from < 0)
		return from;
	from = fcntl(from, F_DUPFD_CLOEXEC, 0);
	if (from < 0)
		return nc_walk_fail(walk, entry, "make the hard link", error);

	ret = nc_walk_into(walk, entry->parent, error);
	if (ret >= 0 && !fstatat(from, first_name, &first, AT_SYMLINK_NOFOLLOW) &&
	    !fstatat(ret, entry->name, &present, AT_SYMLINK_NOFOLLOW) &&
	    nc_same_inode(&first, &present))
		ret = 1;
	else if (ret >= 0)
		ret = linkat(from, first_name, ret, name, 0)
			      ? nc_walk_fail(walk, entry, "make the hard link", error)
			      : 0;
	close(from);
	return ret;
}
