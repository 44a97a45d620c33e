/* Turns a sender's arguments into a listing, and remembers each file well enough to see it change.
 */
#ifndef NC_FILES_SOURCE_SCAN_H
#define NC_FILES_SOURCE_SCAN_H

#include "files/walk.h"

#include <sys/stat.h>

struct nc_stamp;
struct nearcast_options;

struct nc_scan {
	const struct nearcast_options *options; /* may be NULL */
	struct nc_builder builder;
	struct nc_walk walk;
	struct nc_stamp *stamps; /* one for each entry */
	size_t stamp_room;
};

/*
 * Fills @scan, which is zeroed but for `options` and its walk's `dereference` and `monitor`, and
 * must not move afterwards. Free it after a failure too.
 */
int nc_scan_paths(struct nc_scan *scan, const char *const *paths, size_t count,
		  struct nc_error *error);
void nc_scan_free(struct nc_scan *scan);

/* Whether @status is of the very file that was listed at @index, as it was then. */
bool nc_scan_matches(const struct nc_scan *scan, uint32_t index, const struct stat *status);

#endif
