/*
 * Visits a tree on disk that no listing describes. It follows no symlink, enters no mount, and
 * needs few descriptors at any depth.
 */
#ifndef NC_FILES_SINK_DESCENT_H
#define NC_FILES_SINK_DESCENT_H

#include "files/walk.h"

#include <sys/stat.h>

struct nc_found {
	int dir_fd;
	const char *name;
	const char *path; /* from the top level of the walk's folder */
	struct stat status;
	bool mount; /* something is mounted on it, if only by binding; or it is a subvolume */
};

/* Fills in `status` and `mount`. Returns 0, or -1 with errno set. */
int nc_examine(struct nc_found *found);

/* Whether the kernel tells of bind mounts, as it does from Linux 5.8 on. */
bool nc_can_see_mounts(int fd);

struct nc_descent {
	const struct nc_walk *walk; /* for its folder's path and its monitor */
	struct nc_error *error;

	/* For every name. Returns 1 to go into a directory that is no mount, or else 0. */
	int (*enter)(struct nc_descent *descent, const struct nc_found *found);

	/* Optional. After all that is in a directory, which is open as @fd. */
	int (*leave)(struct nc_descent *descent, const struct nc_found *found, int fd);
};

/* Visits @name, whose @path it is, and all below it. A name that has gone is skipped. */
int nc_descend(struct nc_descent *descent, int dir_fd, const char *name, const char *path);

/* The path as the user knows it; a long one loses its start. Leaves errno alone. */
struct nc_path_text nc_found_path(const struct nc_walk *walk, const struct nc_found *found);

/* nc_fail_errno() with "cannot @action PATH". */
int nc_descent_fail(const struct nc_descent *descent, const struct nc_found *found,
		    const char *action);

#endif
