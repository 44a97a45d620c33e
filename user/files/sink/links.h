/* Makes the entries that have no content of their own: symlinks, hard links and special files. */
#ifndef NC_FILES_SINK_LINKS_H
#define NC_FILES_SINK_LINKS_H

#include "files/walk.h"

/* Makes a symlink or special file as @name in @dir_fd, with its attributes, or leaves nothing. */
int nc_make_node(const struct nc_walk *walk, const struct nc_entry *entry, int dir_fd,
		 const char *name, struct nc_error *error);

/*
 * If the right special file has the entry's name, gives it the attributes and returns 1. Programs
 * may have it open, or listen at it.
 */
int nc_keep_special(struct nc_walk *walk, const struct nc_entry *entry, struct nc_error *error);

/*
 * Links @name, in the entry's directory, to @first_name in that of the entry's first name. Returns
 * 1 and makes nothing if the entry's own name is such a link already.
 */
int nc_make_hard_link(struct nc_walk *walk, const struct nc_entry *entry, const char *first_name,
		      const char *name, struct nc_error *error);

#endif
