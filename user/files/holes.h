/*
 * Reads and writes files that have holes. Like those of util/io.h, the calls that can fail return
 * 0, or -1 with errno set.
 */
#ifndef NC_FILES_HOLES_H
#define NC_FILES_HOLES_H

#include "format/zeros.h"

/* In place of data, this address stands for any number of zeros. Only a page of it can be read. */
extern const uint8_t nc_zeros[NC_PAGE_BYTES];

/* What was last learnt of one file: a hole, and the data that follows it. Starts as zeros. */
struct nc_holes {
	uint64_t start, data, end;
};

/* The bytes of hole from @offset on, in a file of @size. 0 if the file system cannot tell. */
uint64_t nc_hole_at(struct nc_holes *holes, int fd, uint64_t size, uint64_t offset);

/* Fills in the holes' zeros without reading them. */
int nc_read_sparse(struct nc_holes *holes, int fd, uint64_t size, uint64_t offset, void *data,
		   size_t bytes);

/* Whether the file has those bytes, and all are zeros. @scratch has room for a block. */
bool nc_file_has_zeros(int fd, uint64_t offset, uint64_t bytes, uint8_t *scratch);

/*
 * Leaves a hole for each page of zeros in @data, which may be nc_zeros. Unless the file is @used,
 * nothing has been written in that range before.
 */
int nc_write_sparse(int fd, uint64_t offset, const void *data, size_t bytes, bool used);

#endif
