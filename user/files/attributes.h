/*
 * Gives an output's entries their modes and times. What the target refuses or ignores is a warning.
 * Only a fault of the storage is a failure.
 */
#ifndef NC_FILES_ATTRIBUTES_H
#define NC_FILES_ATTRIBUTES_H

#include "files/walk.h"

#include <sys/stat.h>

/* A file's owner is not carried, so these two bits would lend out the receiver's rights. */
#define NC_SPECIAL_BITS (S_ISUID | S_ISGID)

/* Whether there is nothing to set. A file's own special bits make no difference. */
bool nc_has_attributes(const struct stat *status, const struct nc_entry *entry);

/* For a file or directory. With its @status, only what differs is set; without, both are. */
int nc_set_attributes(const struct nc_walk *walk, const struct nc_entry *entry, int fd,
		      const struct stat *status, struct nc_error *error);

/* For the symlink @name in @dir_fd, which has no mode. */
int nc_set_link_time(const struct nc_walk *walk, const struct nc_entry *entry, int dir_fd,
		     const char *name, struct nc_error *error);

#endif
