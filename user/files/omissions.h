/* Warns, at either end, of what a listing does not carry and the user is likely to miss. */
#ifndef NC_FILES_OMISSIONS_H
#define NC_FILES_OMISSIONS_H

#include "files/walk.h"

/* Looks for symlinks that lead out of the walk's listing, and for setuid and setgid files. */
int nc_warn_of_omissions(const struct nc_walk *walk, struct nc_error *error);

/* At a receiver: says what is lost because only one end has said --archive. */
void nc_warn_of_archive_mismatch(const struct nc_walk *walk);

/* Warns if @mode, which is of the entry or of an older file in its place, is such a file's. */
void nc_warn_of_special_bits(const struct nc_walk *walk, const struct nc_entry *entry, mode_t mode);

#endif
