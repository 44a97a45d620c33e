#include "util/io.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

int nc_read_at(int fd, uint64_t offset, void *data, size_t bytes)
{
	for (size_t done = 0; done < bytes;) {
		ssize_t got = TEMP_FAILURE_RETRY(
			pread(fd, (uint8_t *)data + done, bytes - done, offset + done));

		if (got == 0)
			errno = ENODATA;
		if (got <= 0)
			return -1;
		done += got;
	}
	return 0;
}

int nc_write_at(int fd, uint64_t offset, const void *data, size_t bytes)
{
	/* After a short write, the next one gives the reason. */
	for (size_t done = 0; done < bytes;) {
		ssize_t wrote = TEMP_FAILURE_RETRY(
			pwrite(fd, (const uint8_t *)data + done, bytes - done, offset + done));

		if (wrote == 0)
			errno = ENOSPC;
		if (wrote <= 0)
			return -1;
		done += wrote;
	}
	return 0;
}

int nc_open_private_folder(const char *path)
{
	char part[PATH_MAX];
	int cause = 0, folder;

	for (const char *end = path; *end;) {
		end = strchrnul(end + 1, '/');
		snprintf(part, sizeof(part), "%.*s", (int)(end - path), path);
		if (mkdir(part, *end ? 0755 : 0700) && errno != EEXIST && !cause)
			cause = errno;
	}
	folder = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (folder < 0 && cause)
		errno = cause;
	return folder;
}
