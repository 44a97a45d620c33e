/* The file that had an entry's name when an output began: where it is, and whether it may stay. */
#ifndef NC_FILES_SINK_OLDER_H
#define NC_FILES_SINK_OLDER_H

#include "files/inodes.h"
#include "files/sink/folder.h"

/* Returns a descriptor for reading, or -1. */
int nc_older_open(struct nc_folder *folder, uint32_t index);

/* Whether it could stand for the entry, if its content proves right. If so, @kept may note it. */
bool nc_older_may_stay(const struct nc_folder *folder, struct nc_inodes *kept, uint32_t index,
		       int fd, const struct stat *status);

/* If the file @fd is in the tree that --atomic replaces, links it into the new one. */
int nc_older_share(struct nc_folder *folder, uint32_t index, int fd, struct nc_error *error);

#endif
