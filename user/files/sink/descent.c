#include "files/sink/descent.h"
#include "files/inodes.h"
#include "files/names.h"
#include "util/grow.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#define OPEN_LEVELS	8 /* those further up are closed, and found again through ".." */
#define DIRECTORY_FLAGS (O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC)

/* A directory that is being visited. */
struct level {
	struct nc_found found;
	struct nc_dir_names names;
	size_t next, path_length;
	int fd;
};

struct trip {
	struct nc_descent *descent;
	struct level *levels;
	size_t depth, room;
	char *path;
	size_t path_room;
};

static int ask_of_mount(int dir_fd, const char *name, struct statx *extra)
{
	return statx(dir_fd, name, AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT, 0, extra);
}

bool nc_can_see_mounts(int fd)
{
	struct statx extra;

	return !ask_of_mount(fd, "", &extra) && (extra.stx_attributes_mask & STATX_ATTR_MOUNT_ROOT);
}

int nc_examine(struct nc_found *found)
{
	struct statx extra;
	struct stat parent;

	if (fstatat(found->dir_fd, found->name, &found->status, AT_SYMLINK_NOFOLLOW) ||
	    ask_of_mount(found->dir_fd, found->name, &extra))
		return -1;
	found->mount = extra.stx_attributes & STATX_ATTR_MOUNT_ROOT;

	/* Only for directories, as overlayfs gives a file the device of its layer. */
	if (S_ISDIR(found->status.st_mode)) {
		if (fstat(found->dir_fd, &parent))
			return -1;
		found->mount |= parent.st_dev != found->status.st_dev;
	}
	return 0;
}

struct nc_path_text nc_found_path(const struct nc_walk *walk, const struct nc_found *found)
{
	return nc_walk_path(walk,
			    &(struct nc_entry){ .name = found->path, .parent = NC_NO_PARENT });
}

int nc_descent_fail(const struct nc_descent *descent, const struct nc_found *found,
		    const char *action)
{
	return nc_fail_errno(descent->error, "cannot %s %s", action,
			     nc_found_path(descent->walk, found).text);
}

/* Opens @name, unless it has been swapped for another than the one with @status. */
static int open_same(int dir_fd, const char *name, const struct stat *status)
{
	int fd = openat(dir_fd, name, DIRECTORY_FLAGS);
	struct stat now;

	if (fd < 0 || (!fstat(fd, &now) && nc_same_inode(&now, status)))
		return fd;
	close(fd);
	errno = ESTALE;
	return -1;
}

static void close_level(struct level *level)
{
	if (level->fd >= 0)
		close(level->fd);
	level->fd = -1;
}

static int go_down(struct trip *trip, const struct nc_found *found)
{
	struct level *level = nc_grow(trip->levels, &trip->room, trip->depth + 1, sizeof(*level));

	if (!level)
		return nc_descent_fail(trip->descent, found, "read the directory");
	trip->levels = level;
	if (trip->depth >= OPEN_LEVELS)
		close_level(&level[trip->depth - OPEN_LEVELS]);
	level += trip->depth++;
	*level = (struct level){ .found = *found, .path_length = strlen(found->path) };
	level->fd = open_same(found->dir_fd, found->name, &found->status);
	if (level->fd < 0 || nc_dir_names_read(&level->names, level->fd))
		return nc_descent_fail(trip->descent, found, "read the directory");
	return 0;
}

static void drop_level(struct trip *trip)
{
	struct level *level = &trip->levels[--trip->depth];

	close_level(level);
	nc_dir_names_free(&level->names);
}

static int go_up(struct trip *trip)
{
	struct level *level = &trip->levels[trip->depth - 1];
	struct nc_descent *descent = trip->descent;
	int err = 0;

	trip->path[level->path_length] = '\0';
	level->found.path = trip->path;
	if (trip->depth > 1) {
		struct level *parent = level - 1;

		if (parent->fd < 0)
			parent->fd = open_same(level->fd, "..", &parent->found.status);
		if (parent->fd < 0)
			err = nc_descent_fail(descent, &level->found, "get back out of");
		level->found.dir_fd = parent->fd;
	}
	if (!err && descent->leave)
		err = descent->leave(descent, &level->found, level->fd);
	drop_level(trip);
	return err;
}

/* Its path is the first @kept bytes of the last one, and then @tail. */
static int visit(struct trip *trip, int dir_fd, const char *name, size_t kept, const char *tail)
{
	struct nc_found found = { .dir_fd = dir_fd, .name = name, .path = tail };
	struct nc_descent *descent = trip->descent;
	size_t bytes = strlen(tail) + 1;
	char *path = nc_grow(trip->path, &trip->path_room, kept + bytes + 1, 1);
	int ret;

	descent->walk->monitor->steps++;
	if (!path)
		return nc_descent_fail(descent, &found, "examine");
	found.path = trip->path = path;
	if (kept)
		path[kept++] = '/';
	memcpy(path + kept, tail, bytes);

	if (nc_examine(&found))
		return errno == ENOENT ? 0 : nc_descent_fail(descent, &found, "examine");
	ret = descent->enter(descent, &found);
	return ret > 0 && S_ISDIR(found.status.st_mode) && !found.mount ? go_down(trip, &found)
									: MIN(ret, 0);
}

int nc_descend(struct nc_descent *descent, int dir_fd, const char *name, const char *path)
{
	struct trip trip = { .descent = descent };
	int err = visit(&trip, dir_fd, name, 0, path);

	while (!err && trip.depth) {
		struct level *level = &trip.levels[trip.depth - 1];

		if (level->next < level->names.count) {
			name = level->names.all[level->next++];
			err = visit(&trip, level->fd, name, level->path_length, name);
		} else {
			err = go_up(&trip);
		}
	}
	while (trip.depth)
		drop_level(&trip);
	free(trip.levels);
	free(trip.path);
	return err;
}
