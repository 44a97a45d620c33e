/* Copies a tree without its content: directories are made alike, and all else is hard-linked. */
#ifndef NC_FILES_SINK_LINKED_COPY_H
#define NC_FILES_SINK_LINKED_COPY_H

#include "files/sink/claim.h"
#include "files/sink/descent.h"

/* Copies @top into the directory @to_fd, but for the hidden files of @stem. */
int nc_copy_by_links(const struct nc_walk *walk, const struct nc_found *top, int to_fd,
		     const struct nc_stem *stem, struct nc_error *error);

#endif
