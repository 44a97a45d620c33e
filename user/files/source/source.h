/* The files that a sender was given: listed once, then read in any order by one thread. */
#ifndef NC_FILES_SOURCE_SOURCE_H
#define NC_FILES_SOURCE_SOURCE_H

#include "format/piece.h"
#include "util/monitor.h"

struct nc_source;
struct nearcast_options;

/*
 * Lists @paths, each under its last component, and everything below them. With @dereference, a
 * symlink is listed as what it points to. One of @paths that is a block device is listed as a file,
 * and claimed until @source is closed. @options may be NULL; it and @monitor must outlive @source.
 */
int nc_source_open_with(struct nc_source **source, const char *const *paths, size_t count,
			bool dereference, const struct nearcast_options *options,
			struct nc_monitor *monitor, struct nc_error *error);
int nc_source_open(struct nc_source **source, const char *const *paths, size_t count,
		   bool dereference, struct nc_monitor *monitor, struct nc_error *error);
void nc_source_close(struct nc_source *source);

const struct nc_manifest *nc_source_manifest(const struct nc_source *source);

/* Reads exactly @bytes of a file. Fails if the file has changed since it was listed. */
int nc_source_read(struct nc_source *source, uint32_t entry, uint64_t offset, void *data,
		   size_t bytes, struct nc_error *error);

/* The bytes of hole in a file from @offset on, as far as its file system tells; or a failure. */
int64_t nc_source_hole_at(struct nc_source *source, uint32_t entry, uint64_t offset,
			  struct nc_error *error);

/* As nc_source_read(), for @bytes of content from @first on, leaving @gap bytes of @data after each
 * piece. */
int nc_source_read_run(struct nc_source *source, struct nc_block_place first, uint32_t bytes,
		       uint8_t *data, uint32_t gap, struct nc_error *error);

#endif
