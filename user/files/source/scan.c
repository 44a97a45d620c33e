#include "files/source/scan.h"
#include "util/grow.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>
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

static int descending(const void *left, const void *right)
{
	const struct child *a = left, *b = right;

	return strcmp(b->name, a->name);
}

/* Reads the walk's own descriptor, which a DIR would take over. */
static int push_children(struct nc_scan *scan, struct backlog *backlog, uint32_t index,
			 struct nc_error *error)
{
	_Alignas(struct dirent64) char records[32768];
	int fd = nc_walk_into(&scan->walk, index, error);
	size_t first = backlog->count;
	ssize_t bytes;

	if (fd < 0)
		return fd;
	while ((bytes = getdents64(fd, records, sizeof(records))) > 0) {
		for (ssize_t at = 0; at < bytes;) {
			const struct dirent64 *record = (const void *)(records + at);
			int err = is_dots(record->d_name)
					  ? 0
					  : push(backlog, index, record->d_name, error);

			if (err)
				return err;
			at += record->d_reclen;
		}
	}
	if (bytes < 0)
		return nc_walk_fail(&scan->walk, &scan->builder.manifest.entries[index],
				    "read the directory", error);
	qsort(backlog->children + first, backlog->count - first, sizeof(struct child), descending);
	return 0;
}

static int refuse_special(const struct nc_scan *scan, const struct nc_entry *entry, mode_t mode,
			  struct nc_error *error)
{
	const char *kind = S_ISFIFO(mode) ? "FIFO" : S_ISSOCK(mode) ? "socket" : "device";

	return nc_fail(error, EINVAL, "cannot send %s: it is a %s; %s",
		       nc_walk_path(&scan->walk, entry).text, kind,
		       entry->parent == NC_NO_PARENT
			       ? "give - as the path to read standard input"
			       : "only files, directories and symlinks can be sent");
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

static int list_child(struct nc_scan *scan, struct backlog *backlog, const struct child *child,
		      struct nc_error *error)
{
	struct nc_entry entry = { .name = child->name, .parent = child->parent };
	char target[NC_MANIFEST_MAX_TARGET + 2]; /* a target that was cut is still too long */
	struct nc_place place;
	struct stat status;
	ssize_t length;
	int index, err;

	err = nc_walk_to(&scan->walk, &entry, &place, error);
	if (err)
		return err;
	if (fstatat(place.dir_fd, place.name, &status, place.follow ? 0 : AT_SYMLINK_NOFOLLOW))
		return refuse_unreadable(scan, &entry, &place, error);
	entry.mode = status.st_mode & ALLPERMS;
	entry.mtime = status.st_mtim;

	switch (status.st_mode & S_IFMT) {
	case S_IFREG:
		/* Better now than after an hour of sending. */
		if (faccessat(place.dir_fd, place.name, R_OK, AT_EACCESS))
			return nc_walk_fail(&scan->walk, &entry, "read", error);
		entry.kind = NC_ENTRY_FILE;
		entry.size = status.st_size;
		break;
	case S_IFDIR:
		err = scan->walk.dereference ? check_for_loop(scan, &entry, &status, error) : 0;
		if (err)
			return err;
		entry.kind = NC_ENTRY_DIRECTORY;
		break;
	case S_IFLNK:
		length = readlinkat(place.dir_fd, place.name, target, sizeof(target) - 1);
		if (length < 0)
			return nc_walk_fail(&scan->walk, &entry, "read the symlink", error);
		target[length] = '\0';
		entry.kind = NC_ENTRY_SYMLINK;
		entry.target = target;
		break;
	default:
		return refuse_special(scan, &entry, status.st_mode, error);
	}

	index = record(scan, &entry, &status, error);
	if (index < 0)
		return index;
	return entry.kind == NC_ENTRY_DIRECTORY ? push_children(scan, backlog, index, error) : 0;
}

int nc_scan_paths(struct nc_scan *scan, const char *const *paths, size_t count,
		  struct nc_error *error)
{
	struct backlog backlog = { 0 };
	int err;

	if (!count)
		return nc_fail(error, EINVAL, "nothing to send; name a file or a directory");

	scan->walk.manifest = &scan->builder.manifest;
	scan->walk.base_fd = AT_FDCWD;
	err = name_roots(&scan->walk, paths, count, error);
	for (size_t i = scan->walk.root_count; !err && i--;)
		err = push(&backlog, NC_NO_PARENT, scan->walk.roots[i].name, error);

	/* After a failure, this only empties the backlog. */
	while (backlog.count) {
		struct child child = backlog.children[--backlog.count];

		if (!err)
			err = list_child(scan, &backlog, &child, error);
		free(child.name);
	}
	free(backlog.children);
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
