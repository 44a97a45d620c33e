/* Whole reads and writes at an offset. They return 0, or -1 with errno set. */
#ifndef NC_UTIL_IO_H
#define NC_UTIL_IO_H

#include "util/base.h"

#include <fcntl.h>
#include <sys/stat.h>

/* For a name that others can change: it may be a symlink's, a FIFO's or a terminal's by now. */
#define NC_OPEN_WARILY (O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC)

/* Fails with ENODATA if the file ends first. */
int nc_read_at(int fd, uint64_t offset, void *data, size_t bytes);
int nc_write_at(int fd, uint64_t offset, const void *data, size_t bytes);

/* Whether changing a file can harm nothing but what is known by the name it was opened under. */
static inline bool nc_is_own_file(const struct stat *status, uid_t owner)
{
	return S_ISREG(status->st_mode) && status->st_nlink == 1 && status->st_uid == owner;
}

static inline bool nc_same_time(struct timespec a, struct timespec b)
{
	return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

/* Makes it and its parents if need be. Returns a descriptor, or -1 with the first cause in errno.
 */
int nc_open_private_folder(const char *path);

#endif
