#include "files/walk.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define ELLIPSIS       "..."
#define ELLIPSIS_BYTES (sizeof(ELLIPSIS) - 1)

int nc_argument_compare(const void *left, const void *right)
{
	const struct nc_argument *a = left, *b = right;

	return strcmp(a->name, b->name);
}

static struct nc_place place_in(const struct nc_walk *walk, int dir_fd,
				const struct nc_entry *entry)
{
	struct nc_argument key = { .name = (char *)entry->name };
	const struct nc_argument *root = NULL;

	if (walk->roots && entry->parent == NC_NO_PARENT)
		root = bsearch(&key, walk->roots, walk->root_count, sizeof(key),
			       nc_argument_compare);
	return (struct nc_place){ dir_fd, root ? root->path : entry->name,
				  root || walk->dereference };
}

/* Sets *@fd, which for the top level may be the negative AT_FDCWD. */
static int open_directory(struct nc_walk *walk, uint32_t index, int *fd, struct nc_error *error)
{
	const struct nc_entry *entries = walk->manifest->entries;
	uint32_t closed[NC_MANIFEST_MAX_DEPTH];
	size_t count = 0;

	walk->monitor->steps++;
	*fd = walk->base_fd;
	for (; index != NC_NO_PARENT; index = entries[index].parent) {
		const struct nc_handle *handle = nc_handles_find(&walk->directories, index);

		if (handle) {
			*fd = handle->fd;
			break;
		}
		closed[count++] = index;
	}
	while (count--) {
		const struct nc_entry *entry = &entries[closed[count]];
		struct nc_place place = place_in(walk, *fd, entry);

		if (walk->aliases && walk->aliases[closed[count]])
			place.name = walk->aliases[closed[count]];
		*fd = openat(place.dir_fd, place.name,
			     O_RDONLY | O_DIRECTORY | O_CLOEXEC | (place.follow ? 0 : O_NOFOLLOW));
		if (*fd < 0)
			return nc_walk_fail(walk, entry, "open the directory", error);
		nc_handles_add(&walk->directories, closed[count], *fd);
	}
	return 0;
}

int nc_walk_into(struct nc_walk *walk, uint32_t index, struct nc_error *error)
{
	int fd;

	return open_directory(walk, index, &fd, error) ?: fd;
}

int nc_walk_to(struct nc_walk *walk, const struct nc_entry *entry, struct nc_place *place,
	       struct nc_error *error)
{
	int fd, err = open_directory(walk, entry->parent, &fd, error);

	*place = place_in(walk, fd, entry);
	return err;
}

/* Puts as much of the end of @text as fits before *@start. */
static void prepend(struct nc_path_text *path, size_t *start, const char *text, size_t length)
{
	size_t fits = MIN(length, *start);

	*start -= fits;
	memcpy(path->text + *start, text + length - fits, fits);
}

static void prepend_directory(struct nc_path_text *path, size_t *start, const char *name)
{
	size_t length = strlen(name);

	if (name[length - 1] != '/')
		prepend(path, start, "/", 1);
	prepend(path, start, name, length);
}

struct nc_path_text nc_walk_path(const struct nc_walk *walk, const struct nc_entry *entry)
{
	const char *name = place_in(walk, -1, entry).name;
	struct nc_path_text path;
	size_t start = sizeof(path.text);

	prepend(&path, &start, name, strlen(name) + 1);
	while (entry->parent != NC_NO_PARENT) {
		entry = &walk->manifest->entries[entry->parent];
		prepend_directory(&path, &start, place_in(walk, -1, entry).name);
	}
	if (walk->base_path)
		prepend_directory(&path, &start, walk->base_path);

	if (start)
		memmove(path.text, path.text + start, sizeof(path.text) - start);
	else
		memcpy(path.text, ELLIPSIS, ELLIPSIS_BYTES);
	return path;
}

int nc_walk_fail(const struct nc_walk *walk, const struct nc_entry *entry, const char *action,
		 struct nc_error *error)
{
	return nc_fail_errno(error, "cannot %s %s", action, nc_walk_path(walk, entry).text);
}

int nc_walk_check_range(const struct nc_walk *walk, uint32_t index, uint64_t offset, size_t bytes,
			struct nc_error *error)
{
	const struct nc_entry *entry;

	if (index >= walk->manifest->count || walk->manifest->entries[index].kind != NC_ENTRY_FILE)
		return nc_fail(error, EINVAL, "entry %u of the listing is not a file", index);

	entry = &walk->manifest->entries[index];
	if (offset > entry->size || bytes > entry->size - offset)
		return nc_fail(error, ERANGE,
			       "%zu bytes at offset %" PRIu64 " are outside %s, which has %" PRIu64,
			       bytes, offset, nc_walk_path(walk, entry).text, entry->size);
	return 0;
}

void nc_walk_close(struct nc_walk *walk)
{
	nc_handles_close(&walk->directories);
}
