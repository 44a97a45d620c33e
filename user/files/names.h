/* The names in a directory, in a listing's order. */
#ifndef NC_FILES_NAMES_H
#define NC_FILES_NAMES_H

#include "util/base.h"

/* Empty when zeroed. */
struct nc_dir_names {
	char **all;
	size_t count, room;
};

/*
 * Fills an empty @names with all but "." and "..". Returns 0, or -1 with errno set. Free it after a
 * failure too.
 */
int nc_dir_names_read(struct nc_dir_names *names, int dir_fd);
void nc_dir_names_free(struct nc_dir_names *names);

#endif
