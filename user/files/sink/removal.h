/* Removes a tree from an output folder, never through a symlink or across a mount. */
#ifndef NC_FILES_SINK_REMOVAL_H
#define NC_FILES_SINK_REMOVAL_H

#include "files/sink/descent.h"

/*
 * Removes @name, whose @path it is, and all below it. What @rules exclude stays, and so does a
 * mount, with a warning; and with those, the directories that they are in.
 */
int nc_remove_tree(const struct nc_walk *walk, int dir_fd, const char *name, const char *path,
		   struct nc_extensions rules, struct nc_error *error);

/* Changes nothing, but fails if anything would stay. The message ends in @consequence. */
int nc_check_removable(const struct nc_walk *walk, const struct nc_found *top,
		       struct nc_extensions rules, const char *consequence, struct nc_error *error);

#endif
