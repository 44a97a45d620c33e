/* A block device that the user has named, to read an image from or to write one to. */
#ifndef NC_FILES_DEVICE_H
#define NC_FILES_DEVICE_H

#include "format/manifest.h"

struct nc_device {
	int fd;
	uint64_t bytes;
	uint32_t sector_bytes;
};

/* Follows symlinks, as the names in /dev/disk are such. */
bool nc_is_block_device(const char *path);

/*
 * Fails if the device or a partition of it is mounted or otherwise claimed, and keeps it from
 * being so until `fd` is closed. After a failure `fd` is -1.
 */
int nc_device_open(struct nc_device *device, const char *path, bool writing,
		   struct nc_error *error);

/* Makes @entry, which has its name, a file with the content of the device at @path. */
int nc_device_list(struct nc_entry *entry, const char *path, struct nc_error *error);

#endif
