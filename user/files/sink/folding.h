/*
 * Finds names that the target takes for one: by letter case, Unicode form, trailing dots or any
 * other rule of its own. The target is asked, by making the names in a hidden directory. Inode
 * numbers cannot tell, as FUSE and CIFS may give one file a number for each spelling.
 */
#ifndef NC_FILES_SINK_FOLDING_H
#define NC_FILES_SINK_FOLDING_H

#include "files/sink/claim.h"

/* A quick test of a directory, with two hidden files. If it is false, names are kept as bytes. */
bool nc_may_fold_names(int dir_fd, const struct nc_stem *stem);

/*
 * Fails if two entries of the directory @parent, which may be NC_NO_PARENT, are one name to the
 * target, or if it refuses one.
 */
int nc_check_names(struct nc_walk *walk, uint32_t parent, const struct nc_stem *stem,
		   struct nc_error *error);

#endif
