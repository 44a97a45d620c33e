/*
 * Gives an output's entries their modes and times, and what --archive has listed. Where both ends
 * said --archive, whatever cannot be set is a failure. Otherwise what the target refuses or ignores
 * is a warning, and only a fault of the storage is a failure.
 */
#ifndef NC_FILES_ATTRIBUTES_H
#define NC_FILES_ATTRIBUTES_H

#include "files/walk.h"
#include "files/xattrs.h"

#include <sys/stat.h>

/* Unless a file gets its owner too, these two bits would lend out the receiver's rights. */
#define NC_SPECIAL_BITS (S_ISUID | S_ISGID)

/* Whether @status has the entry's kind and, for a device, its number. */
bool nc_is_of_kind(const struct stat *status, const struct nc_entry *entry);
dev_t nc_device_number(const struct nc_entry *entry); /* 0 for the other kinds */

/* Whether the entry is a device, or a hard link to one, that the receiver has not asked for. */
bool nc_is_left_out(const struct nc_walk *walk, const struct nc_entry *entry);

/* The user that the entry will belong to, where new files are the @usual one's. */
uid_t nc_user_for(const struct nc_walk *walk, const struct nc_entry *entry, uid_t usual);

/* Whether there is nothing to set on @fd. What would not be set makes no difference. */
bool nc_has_attributes(const struct nc_walk *walk, const struct nc_entry *entry, int fd,
		       const struct stat *status);

/* For a file or directory. With its @status, only what differs is set. */
int nc_set_attributes(const struct nc_walk *walk, const struct nc_entry *entry, int fd,
		      const struct stat *status, struct nc_error *error);

/* For the symlink or special file @name in @dir_fd, which has no other name. */
int nc_set_attributes_at(const struct nc_walk *walk, const struct nc_entry *entry, int dir_fd,
			 const char *name, struct nc_error *error);

#endif
