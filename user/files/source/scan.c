#include "files/source/scan.h"
#include "files/device.h"
#include "files/inodes.h"
#include "files/names.h"
#include "files/rules.h"
#include "files/xattrs.h"
#include "nearcast.h"
#include "util/grow.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

/* What the listing does not say of a file. Links count because a ctime may be too coarse. */
struct nc_stamp {
	uint64_t inode;
	uint64_t ctime_ns;
	uint32_t device;
	uint32_t links;
};

struct child {
	char *name;
	uint32_t parent;
};

/* Names that were read but are not listed yet. The last one is next. */
struct backlog {
	struct child *children;
	size_t count;
	size_t room;
};

/* What is needed only until the listing is made. */
struct lister {
	struct nc_scan *scan;
	struct backlog backlog;
	bool archive;
	struct nc_extension_builder rules;
	struct nc_extension_builder extensions; /* of the entry at hand */
	struct nc_inodes linked;
};

static int out_of_memory(struct nc_error *error)
{
	return nc_fail(error, ENOMEM, "out of memory while listing the files to send");
}

static struct nc_stamp stamp_of(const struct stat *status)
{
	return (struct nc_stamp){
		.inode = status->st_ino,
		.ctime_ns = status->st_ctim.tv_sec * NC_SEC + status->st_ctim.tv_nsec,
		.device = status->st_dev,
		.links = status->st_nlink,
	};
}

bool nc_scan_matches(const struct nc_scan *scan, uint32_t index, const struct stat *status)
{
	const struct nc_entry *entry = &scan->builder.manifest.entries[index];
	struct nc_stamp now = stamp_of(status);

	return S_ISREG(status->st_mode) && (uint64_t)status->st_size == entry->size &&
	       status->st_mtim.tv_sec == entry->mtime.tv_sec &&
	       status->st_mtim.tv_nsec == entry->mtime.tv_nsec &&
	       memcmp(&now, &scan->stamps[index], sizeof(now)) == 0;
}

static bool is_dots(const char *name)
{
	return strcmp(name, ".") == 0 || strcmp(name, "..") == 0;
}

/* Returns a copy of the last component, which for "/" is empty. */
static char *last_component(const char *path)
{
	size_t end = strlen(path), start;

	while (end && path[end - 1] == '/')
		end--;
	for (start = end; start && path[start - 1] != '/'; start--)
		;
	return strndup(path + start, end - start);
}

static int name_root(struct nc_argument *root, const char *path, struct nc_error *error)
{
	if (!*path)
		return nc_fail(error, ENOENT, "cannot send an empty path");

	root->path = strdup(path);
	root->name = last_component(path);
	if (root->name && is_dots(root->name)) {
		char *real = realpath(path, NULL);

		if (!real)
			return nc_fail_errno(error, "cannot read %s", path);
		free(root->name);
		root->name = last_component(real);
		free(real);
	}
	if (!root->path || !root->name)
		return out_of_memory(error);
	if (!*root->name)
		return nc_fail(error, EINVAL,
			       "cannot send %s: the root directory has no name; send what is in it",
			       path);
	return 0;
}

static int name_roots(struct nc_walk *walk, const char *const *paths, size_t count,
		      struct nc_error *error)
{
	struct nc_argument *roots = calloc(count, sizeof(*roots));

	if (!roots)
		return out_of_memory(error);
	walk->roots = roots;
	walk->root_count = count;
	for (size_t i = 0; i < count; i++) {
		int err = name_root(&roots[i], paths[i], error);

		if (err)
			return err;
	}
	qsort(roots, count, sizeof(*roots), nc_argument_compare);
	for (size_t i = 1; i < count; i++)
		if (nc_argument_compare(&roots[i - 1], &roots[i]) == 0)
			return nc_fail(error, EEXIST,
				       "%s and %s would both arrive as %s; send them separately",
				       roots[i - 1].path, roots[i].path, roots[i].name);
	return 0;
}

static int push(struct backlog *backlog, uint32_t parent, const char *name, struct nc_error *error)
{
	struct child *children =
		nc_grow(backlog->children, &backlog->room, backlog->count + 1, sizeof(*children));

	if (!children)
		return out_of_memory(error);
	backlog->children = children;
	children[backlog->count] = (struct child){ .name = strdup(name), .parent = parent };
	if (!children[backlog->count].name)
		return out_of_memory(error);
	backlog->count++;
	return 0;
}

static int push_children(struct lister *lister, uint32_t index, struct nc_error *error)
{
	struct nc_walk *walk = &lister->scan->walk;
	int err = 0, fd = nc_walk_into(walk, index, error);
	struct nc_dir_names names = {};

	if (fd < 0)
		return fd;
	if (nc_dir_names_read(&names, fd))
		err = nc_walk_fail(walk, &walk->manifest->entries[index], "read the directory",
				   error);
	for (size_t i = names.count; !err && i--;)
		err = push(&lister->backlog, index, names.all[i], error);
	nc_dir_names_free(&names);
	return err;
}

/* An argument that leads to a special file through a symlink, as /dev/stdin does, names a stream.
 */
static int check_special(const struct lister *lister, const struct nc_entry *entry,
			 const struct nc_place *place, struct nc_error *error)
{
	const char *kind = entry->kind == NC_ENTRY_FIFO	    ? "FIFO"
			   : entry->kind == NC_ENTRY_SOCKET ? "socket"
							    : "device";
	bool argument = entry->parent == NC_NO_PARENT;
	char byte;

	if (lister->archive && !(argument && readlinkat(place->dir_fd, place->name, &byte, 1) > 0))
		return 0;
	return nc_fail(error, EINVAL, "cannot send %s: it is a %s; %s%s",
		       nc_walk_path(&lister->scan->walk, entry).text, kind,
		       argument ? "give - as the path to read standard input, or " : "",
		       lister->archive ? "leave it out with --exclude"
				       : "carry it with --archive, or leave it out with --exclude");
}

/* For an entry that fstatat() has just failed on. It may be there, as a symlink to nothing. */
static int refuse_unreadable(const struct nc_scan *scan, const struct nc_entry *entry,
			     const struct nc_place *place, struct nc_error *error)
{
	char target[256] = "";
	int code = errno;

	if (place->follow && readlinkat(place->dir_fd, place->name, target, sizeof(target) - 1) > 0)
		return nc_fail(error, code,
			       "cannot follow the symlink %s to %s: %s; mend or remove it",
			       nc_walk_path(&scan->walk, entry).text, target, strerror(code));
	errno = code;
	return nc_walk_fail(&scan->walk, entry, "read", error);
}

/* Once symlinks are followed, a directory can turn up inside itself. */
static int check_for_loop(const struct nc_scan *scan, const struct nc_entry *entry,
			  const struct stat *status, struct nc_error *error)
{
	const struct nc_entry *entries = scan->builder.manifest.entries;
	struct nc_stamp stamp = stamp_of(status);

	for (uint32_t i = entry->parent; i != NC_NO_PARENT; i = entries[i].parent) {
		if (scan->stamps[i].inode == stamp.inode && scan->stamps[i].device == stamp.device)
			return nc_fail(
				error, ELOOP,
				"cannot send %s: a symlink leads back to %s, in a loop; remove it, or do without --dereference",
				nc_walk_path(&scan->walk, entry).text,
				nc_walk_path(&scan->walk, &entries[i]).text);
	}
	return 0;
}

/* Returns the index of the new entry. */
static int record(struct nc_scan *scan, const struct nc_entry *entry, const struct stat *status,
		  struct nc_error *error)
{
	struct nc_stamp *stamps;
	struct nc_error cause;
	int index = nc_builder_add(&scan->builder, entry, &cause);

	if (index < 0)
		return nc_fail(error, -index, "cannot send %s: %s",
			       nc_walk_path(&scan->walk, entry).text, cause.text);

	stamps = nc_grow(scan->stamps, &scan->stamp_room, index + 1, sizeof(*stamps));
	if (!stamps)
		return out_of_memory(error);
	scan->stamps = stamps;
	stamps[index] = stamp_of(status);
	return index;
}

/* Returns 1 if it is. */
static int is_excluded(const struct lister *lister, const struct nc_entry *entry, bool directory,
		       struct nc_error *error)
{
	char *path;
	bool excluded;

	if (!lister->rules.bytes)
		return 0;
	path = nc_manifest_path(lister->scan->walk.manifest, entry);
	if (!path)
		return out_of_memory(error);
	excluded = nc_rules_exclude(nc_extensions_built(&lister->rules), path, directory);
	free(path);
	return excluded;
}

static int add_owner_and_xattrs(struct lister *lister, const struct nc_entry *entry,
				const struct nc_place *place, const struct stat *status,
				struct nc_error *error)
{
	const struct nc_owner owner = { status->st_uid, status->st_gid };
	struct nc_inode inode = nc_inode_by_path(openat(
		place->dir_fd, place->name, O_PATH | O_CLOEXEC | (place->follow ? 0 : O_NOFOLLOW)));
	int err = 0;

	if (inode.fd < 0)
		return nc_walk_fail(&lister->scan->walk, entry, "read", error);
	if (!nc_extensions_add_owner(&lister->extensions, owner) ||
	    nc_xattrs_read(&inode, &lister->extensions))
		err = nc_walk_fail(&lister->scan->walk, entry,
				   errno == ENOENT ? "read, without /proc, the attributes of"
						   : "read the extended attributes of",
				   error);
	close(inode.fd);
	return err;
}

/* Turns @entry into a hard link if its inode is listed already, and otherwise extends it. */
static int extend(struct lister *lister, struct nc_entry *entry, const struct nc_place *place,
		  const struct stat *status, struct nc_error *error)
{
	const struct nearcast_options *options = lister->scan->options;
	const struct nc_manifest *manifest = lister->scan->walk.manifest;
	bool directory = entry->kind == NC_ENTRY_DIRECTORY;
	int err = 0;

	if (lister->archive && !directory && status->st_nlink > 1) {
		int first = nc_inodes_first(&lister->linked, status, manifest->count);

		if (first < 0)
			return out_of_memory(error);
		if ((uint32_t)first < manifest->count) {
			*entry = (struct nc_entry){ .name = entry->name,
						    .parent = entry->parent,
						    .kind = NC_ENTRY_HARD_LINK,
						    .first = first,
						    .mode = manifest->entries[first].mode,
						    .mtime = manifest->entries[first].mtime };
			return 0;
		}
	}
	lister->extensions.bytes = 0;
	if (lister->archive)
		err = add_owner_and_xattrs(lister, entry, place, status, error);
	if (!err && lister->rules.bytes && directory && entry->parent == NC_NO_PARENT)
		err = nc_rules_add(&lister->extensions, options->excludes, options->exclude_count,
				   error);
	entry->extensions = nc_extensions_built(&lister->extensions);
	return err;
}

static int list_child(struct lister *lister, const struct child *child, struct nc_error *error)
{
	struct nc_entry entry = { .name = child->name, .parent = child->parent };
	char target[NC_MANIFEST_MAX_TARGET + 2]; /* a target that was cut is still too long */
	struct nc_scan *scan = lister->scan;
	struct nc_place place;
	struct stat status;
	ssize_t length;
	int index, excluded, err;

	err = nc_walk_to(&scan->walk, &entry, &place, error);
	if (err)
		return err;
	if (fstatat(place.dir_fd, place.name, &status, place.follow ? 0 : AT_SYMLINK_NOFOLLOW))
		err = refuse_unreadable(scan, &entry, &place, error);
	/* What is left out need not be readable. */
	excluded = is_excluded(lister, &entry, !err && S_ISDIR(status.st_mode), error);
	if (excluded || err)
		return excluded ? MIN(excluded, 0) : err;
	if (entry.parent == NC_NO_PARENT && S_ISBLK(status.st_mode)) {
		index = nc_device_list(&entry, place.name, error)
				?: record(scan, &entry, &status, error);
		return MIN(index, 0);
	}
	entry.kind = nc_kind_of_mode(status.st_mode);
	entry.mode = status.st_mode & ALLPERMS;
	entry.mtime = status.st_mtim;

	switch (entry.kind) {
	case NC_ENTRY_FILE:
		/* Better now than after an hour of sending. */
		if (faccessat(place.dir_fd, place.name, R_OK, AT_EACCESS))
			return nc_walk_fail(&scan->walk, &entry, "read", error);
		entry.size = status.st_size;
		break;
	case NC_ENTRY_DIRECTORY:
		err = scan->walk.dereference ? check_for_loop(scan, &entry, &status, error) : 0;
		break;
	case NC_ENTRY_SYMLINK:
		length = readlinkat(place.dir_fd, place.name, target, sizeof(target) - 1);
		if (length < 0)
			return nc_walk_fail(&scan->walk, &entry, "read the symlink", error);
		target[length] = '\0';
		entry.target = target;
		break;
	default:
		err = check_special(lister, &entry, &place, error);
		entry.device = major(status.st_rdev) << NC_MINOR_BITS | minor(status.st_rdev);
	}

	index = err ?: extend(lister, &entry, &place, &status, error)
			    ?: record(scan, &entry, &status, error);
	if (index < 0)
		return index;
	return entry.kind == NC_ENTRY_DIRECTORY ? push_children(lister, index, error) : 0;
}

int nc_scan_paths(struct nc_scan *scan, const char *const *paths, size_t count,
		  struct nc_error *error)
{
	const struct nearcast_options *options = scan->options;
	struct lister lister = { .scan = scan, .archive = options && options->archive };
	struct backlog *backlog = &lister.backlog;
	int err;

	if (!count)
		return nc_fail(error, EINVAL, "nothing to send; name a file or a directory");

	scan->walk.manifest = &scan->builder.manifest;
	scan->walk.base_fd = AT_FDCWD;
	scan->walk.archive = lister.archive;
	err = name_roots(&scan->walk, paths, count, error);
	if (!err && options)
		err = nc_rules_add(&lister.rules, options->excludes, options->exclude_count, error);
	for (size_t i = scan->walk.root_count; !err && i--;)
		err = push(backlog, NC_NO_PARENT, scan->walk.roots[i].name, error);

	/* After a failure, this only empties the backlog. */
	while (backlog->count) {
		struct child child = backlog->children[--backlog->count];

		if (!err)
			err = list_child(&lister, &child, error);
		free(child.name);
	}
	free(backlog->children);
	free(lister.rules.data);
	free(lister.extensions.data);
	nc_inodes_free(&lister.linked);
	if (!err && !scan->builder.manifest.count)
		return nc_fail(error, EINVAL, "nothing to send: --exclude leaves out every path");
	return err;
}

void nc_scan_free(struct nc_scan *scan)
{
	nc_walk_close(&scan->walk);
	for (size_t i = 0; i < scan->walk.root_count; i++) {
		free(scan->walk.roots[i].name);
		free(scan->walk.roots[i].path);
	}
	free(scan->walk.roots);
	free(scan->stamps);
	nc_manifest_free(&scan->builder.manifest);
}
