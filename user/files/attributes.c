#include "files/attributes.h"
#include "util/io.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define COARSEST_TIME_S 2 /* FAT's; rounding is not worth a warning */

/* One inode that is to become like one entry. */
struct subject {
	const struct nc_walk *walk;
	const struct nc_entry *entry;
	struct nc_inode inode;
	struct nc_error *error; /* NULL to compare only */
};

static bool is_exact(const struct nc_walk *walk, const struct nc_entry *entry)
{
	return walk->archive && nc_entry_is_archived(entry);
}

bool nc_is_left_out(const struct nc_walk *walk, const struct nc_entry *entry)
{
	return !walk->archive && nc_entry_is_device(nc_manifest_inode(walk->manifest, entry));
}

uid_t nc_user_for(const struct nc_walk *walk, const struct nc_entry *entry, uid_t usual)
{
	struct nc_owner owner;

	return walk->archive && nc_extensions_owner(entry->extensions, &owner) ? owner.user : usual;
}

static mode_t carried_bits(const struct subject *subject)
{
	const struct nc_entry *entry = subject->entry;

	if (entry->kind == NC_ENTRY_SYMLINK)
		return 0;
	if (entry->kind == NC_ENTRY_DIRECTORY || is_exact(subject->walk, entry))
		return ALLPERMS;
	return ALLPERMS & ~NC_SPECIAL_BITS;
}

static bool has_mode(const struct subject *subject, const struct stat *status)
{
	return !((status->st_mode ^ subject->entry->mode) & carried_bits(subject));
}

static bool has_owner(const struct subject *subject, const struct stat *status)
{
	struct nc_owner owner;

	return !subject->walk->archive ||
	       !nc_extensions_owner(subject->entry->extensions, &owner) ||
	       (status->st_uid == owner.user && status->st_gid == owner.group);
}

static bool has_rough_time(const struct stat *status, const struct nc_entry *entry)
{
	time_t found = status->st_mtim.tv_sec, wanted = entry->mtime.tv_sec;

	return entry->mtime.tv_nsec == UTIME_OMIT ||
	       (uint64_t)MAX(found, wanted) - MIN(found, wanted) <= COARSEST_TIME_S;
}

/* The target will not have it. @name is an extended attribute's, or "". */
static int refused(const struct subject *subject, const char *action, const char *name,
		   const char *why)
{
	const struct nc_walk *walk = subject->walk;

	if (is_exact(walk, subject->entry))
		return nc_fail(
			subject->error, EPERM,
			"cannot %s%s of %s: %s; --archive needs root's rights, and a file system that keeps all attributes",
			action, name, nc_walk_path(walk, subject->entry).text, why);
	nc_warn(walk->monitor, NC_WARNING_ATTRIBUTES,
		"cannot %s%s of %s: %s; content still arrives, but %s may differ from the source's",
		action, name, nc_walk_path(walk, subject->entry).text, why,
		*name ? "attributes" : "modes and times");
	return 0;
}

/* For a call that has failed. NFS reports a failed write here too, and that must stay a failure. */
static int judge(const struct subject *subject, const char *action, const char *name)
{
	if (errno == EPERM || errno == EACCES || errno == ENOSYS || errno == EOPNOTSUPP ||
	    errno == EINVAL || errno == ERANGE || errno == EOVERFLOW)
		return refused(subject, action, name, strerror(errno));
	return nc_fail_errno(subject->error, "cannot %s%s of %s%s", action, name,
			     nc_walk_path(subject->walk, subject->entry).text,
			     errno == ENOENT && *subject->inode.path ? " without /proc" : "");
}

static int change_mode(const struct nc_inode *inode, mode_t mode)
{
	return *inode->path ? chmod(inode->path, mode) : fchmod(inode->fd, mode);
}

static int change_time(const struct nc_inode *inode, struct timespec mtime)
{
	const struct timespec times[] = { { .tv_nsec = UTIME_OMIT }, mtime };

	return *inode->path ? utimensat(AT_FDCWD, inode->path, times, 0)
			    : futimens(inode->fd, times);
}

static bool is_managed(const struct subject *subject, const char *name)
{
	return subject->walk->archive || nc_xattr_class(name) == NC_XATTR_ORDINARY;
}

/* A security module gives every file its label, and lets nobody remove it. */
static bool is_label(const char *name)
{
	return !strcmp(name, "security.selinux") || !strcmp(name, "security.SMACK64");
}

/* With no `value`, removes it. Returns 1 if it is only to compare. */
static int change_xattr(const struct subject *subject, const struct nc_xattr *xattr)
{
	const struct nc_inode *inode = &subject->inode;
	struct stat status;

	if (!subject->error)
		return 1;
	while (xattr->value ? nc_xattr_set(inode, xattr) : nc_xattr_remove(inode, xattr->name)) {
		/* Even a file's owner needs the permission to write. The mode is set afterwards. */
		if (errno != EACCES || fstat(inode->fd, &status) || (status.st_mode & S_IWUSR) ||
		    change_mode(inode, (status.st_mode & ALLPERMS) | S_IWUSR) ||
		    fstat(inode->fd, &status) || !(status.st_mode & S_IWUSR))
			return judge(subject,
				     xattr->value ? "set the attribute " : "remove the attribute ",
				     xattr->name);
	}
	return 0;
}

/* Looks for @name in @rest, which ascends, and moves that on. */
static bool find_xattr(struct nc_extensions *rest, const char *name, struct nc_xattr *found)
{
	for (struct nc_extensions after = *rest; nc_extensions_next_xattr(&after, found);
	     *rest = after) {
		int order = strcmp(found->name, name);

		if (order >= 0)
			return !order;
	}
	return false;
}

/* Stale ones go first, as an inode has room for few. Those include an inherited ACL. */
static int change_xattrs(const struct subject *subject, struct nc_extensions present)
{
	struct nc_extensions wanted = subject->entry->extensions, rest = present;
	struct nc_xattr xattr, other;
	int err = 0;

	while (!err && nc_extensions_next_xattr(&rest, &xattr)) {
		if (is_managed(subject, xattr.name) && !is_label(xattr.name) &&
		    !find_xattr(&wanted, xattr.name, &other))
			err = change_xattr(subject, &(struct nc_xattr){ .name = xattr.name });
	}
	for (rest = subject->entry->extensions; !err && nc_extensions_next_xattr(&rest, &xattr);) {
		if (is_managed(subject, xattr.name) &&
		    (!find_xattr(&present, xattr.name, &other) || other.bytes != xattr.bytes ||
		     memcmp(other.value, xattr.value, xattr.bytes) != 0))
			err = change_xattr(subject, &xattr);
	}
	return err;
}

/* If it is only to compare, returns 1 for a difference. */
static int match_xattrs(const struct subject *subject)
{
	struct nc_extension_builder present = {};
	int err;

	if (nc_xattrs_read(&subject->inode, &present))
		err = subject->error ? judge(subject, "read the extended attributes", "") : 1;
	else
		err = change_xattrs(subject, nc_extensions_built(&present));
	free(present.data);
	return err;
}

bool nc_has_attributes(const struct nc_walk *walk, const struct nc_entry *entry, int fd,
		       const struct stat *status)
{
	const struct subject subject = { .walk = walk, .entry = entry, .inode.fd = fd };

	return has_mode(&subject, status) && nc_same_time(status->st_mtim, entry->mtime) &&
	       has_owner(&subject, status) &&
	       !(nc_entry_is_archived(entry) && match_xattrs(&subject));
}

/* The owner comes first, as changing it clears capabilities and the special bits. */
static int set_archived(const struct subject *subject, struct stat *status)
{
	int fd = subject->inode.fd, err = 0;
	struct nc_owner owner;

	nc_extensions_owner(subject->entry->extensions, &owner);
	if (fstat(fd, status) || (!has_owner(subject, status) &&
				  fchownat(fd, "", owner.user, owner.group, AT_EMPTY_PATH)))
		err = judge(subject, "set the owner", "");
	err = err ?: match_xattrs(subject);
	if (!err && fstat(fd, status))
		return nc_walk_fail(subject->walk, subject->entry, "write", subject->error);
	return err;
}

static int set_all(const struct subject *subject, const struct stat *status)
{
	const struct nc_entry *entry = subject->entry;
	const struct nc_inode *inode = &subject->inode;
	const char *lost;
	struct stat now;
	int err = 0;

	if (nc_entry_is_archived(entry)) {
		err = set_archived(subject, &now);
		status = &now;
	}
	if (!err && !(status && nc_same_time(status->st_mtim, entry->mtime)) &&
	    change_time(inode, entry->mtime))
		err = judge(subject, "set the time", "");
	if (err)
		return err;
	if (fstat(inode->fd, &now))
		return nc_walk_fail(subject->walk, entry, "write", subject->error);
	if (!has_mode(subject, &now)) {
		if (change_mode(inode, entry->mode & carried_bits(subject)))
			return judge(subject, "set the mode", "");
		if (fstat(inode->fd, &now))
			return nc_walk_fail(subject->walk, entry, "write", subject->error);
	}
	lost = !has_owner(subject, &now)      ? "set the owner"
	       : !has_mode(subject, &now)     ? "set the mode"
	       : !has_rough_time(&now, entry) ? "set the time"
					      : NULL;
	return lost ? refused(subject, lost, "", "the file system does not keep it") : 0;
}

int nc_set_attributes(const struct nc_walk *walk, const struct nc_entry *entry, int fd,
		      const struct stat *status, struct nc_error *error)
{
	return set_all(&(struct subject){ walk, entry, { .fd = fd }, error }, status);
}

int nc_set_attributes_at(const struct nc_walk *walk, const struct nc_entry *entry, int dir_fd,
			 const char *name, struct nc_error *error)
{
	const struct timespec times[] = { { .tv_nsec = UTIME_OMIT }, entry->mtime };
	struct subject subject = { .walk = walk, .entry = entry, .error = error };
	struct stat status;
	int err;

	/* A plain symlink has only its time, which needs no /proc. */
	if (!nc_entry_is_archived(entry))
		return utimensat(dir_fd, name, times, AT_SYMLINK_NOFOLLOW)
			       ? judge(&subject, "set the time", "")
			       : 0;

	subject.inode = nc_inode_by_path(openat(dir_fd, name, O_PATH | O_NOFOLLOW | O_CLOEXEC));
	if (subject.inode.fd < 0)
		return nc_walk_fail(walk, entry, "write", error);
	/* Whoever else can write in the directory may have put something in its place. */
	if (fstat(subject.inode.fd, &status) || status.st_nlink != 1 ||
	    !nc_is_of_kind(&status, entry))
		err = nc_fail(error, ESTALE, "%s was replaced while it was being made",
			      nc_walk_path(walk, entry).text);
	else
		err = set_all(&subject, &status);
	close(subject.inode.fd);
	return err;
}

dev_t nc_device_number(const struct nc_entry *entry)
{
	if (!nc_entry_is_device(entry))
		return 0;
	return makedev(entry->device >> NC_MINOR_BITS, entry->device & ((1U << NC_MINOR_BITS) - 1));
}

bool nc_is_of_kind(const struct stat *status, const struct nc_entry *entry)
{
	return nc_kind_of_mode(status->st_mode) == entry->kind &&
	       (!nc_entry_is_device(entry) || status->st_rdev == nc_device_number(entry));
}
