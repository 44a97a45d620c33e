#include "files/device.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

bool nc_is_block_device(const char *path)
{
	struct stat status;

	return !stat(path, &status) && S_ISBLK(status.st_mode);
}

static int examine(struct nc_device *device, const char *path, bool writing, struct nc_error *error)
{
	int read_only, sector_bytes;
	struct stat status;

	if (fstat(device->fd, &status) || !S_ISBLK(status.st_mode))
		return nc_fail(error, ENOTBLK, "%s is no longer a block device", path);
	if (ioctl(device->fd, BLKGETSIZE64, &device->bytes) ||
	    ioctl(device->fd, BLKSSZGET, &sector_bytes) || ioctl(device->fd, BLKROGET, &read_only))
		return nc_fail_errno(error, "cannot learn the size of the device %s", path);
	device->sector_bytes = sector_bytes;
	if (!device->bytes)
		return nc_fail(error, ENOMEDIUM, "the device %s is empty: it has no medium", path);
	if (writing && read_only)
		return nc_fail(error, EROFS, "the device %s is read-only", path);

	/* Its cached pages miss what was written through a partition, or behind a loop device. */
	if (writing && fdatasync(device->fd))
		return nc_fail_errno(error, "cannot flush the device %s", path);
	posix_fadvise(device->fd, 0, 0, POSIX_FADV_DONTNEED);
	return 0;
}

int nc_device_open(struct nc_device *device, const char *path, bool writing, struct nc_error *error)
{
	int err;

	device->fd = open(path, (writing ? O_RDWR : O_RDONLY) | O_EXCL | O_NOCTTY | O_CLOEXEC);
	if (device->fd < 0 && errno == EBUSY)
		return nc_fail(
			error, EBUSY,
			"the device %s is mounted or in use; release it and its partitions%s", path,
			writing ? "" : ", or send a snapshot");
	if (device->fd < 0)
		return nc_fail_errno(error, "cannot %s the device %s", writing ? "write" : "read",
				     path);
	err = examine(device, path, writing, error);
	if (err) {
		close(device->fd);
		device->fd = -1;
	}
	return err;
}

/* The mode and time of a device's node say nothing of its content, and would change its root. */
int nc_device_list(struct nc_entry *entry, const char *path, struct nc_error *error)
{
	struct nc_device device = {};
	int err = nc_device_open(&device, path, false, error);

	if (err)
		return err;
	close(device.fd);
	entry->kind = NC_ENTRY_FILE;
	entry->size = device.bytes;
	entry->mode = S_IRUSR | S_IWUSR;
	entry->mtime = (struct timespec){};
	return 0;
}
