#include "content/disk.h"

#include <dirent.h>
#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/io.h"

#define FORMAT		"format"
#define FORMAT_TEXT	"nearcast store %d\n"
#define FORMAT_1	"nearcast store 1\n"
#define INCOMING	"incoming"
#define INCOMING_RECORD "incoming-name"

/* This spare byte of a stored publication is 1 if a list of extensions follows it. */
#define EXTENDED_AT (NC_HASH_BYTES + offsetof(struct nc_publication, reserved))

struct path {
	char text[16 + sizeof(struct nc_block_text)];
};

static struct path record_path(const char *name)
{
	struct nc_block_id id = {};
	struct path path;

	nc_block_name(&id, name, strlen(name));
	snprintf(path.text, sizeof(path.text), "names/%s", nc_block_format(&id).text);
	return path;
}

static int rename_into_place(const struct nc_disk *disk, const char *incoming, const char *path)
{
	struct path parent;

	if (!renameat(disk->folder, incoming, disk->folder, path))
		return 0;
	if (errno != ENOENT || !strchr(path, '/'))
		return errno;
	snprintf(parent.text, sizeof(parent.text), "%.*s", (int)(strrchr(path, '/') - path), path);
	if (mkdirat(disk->folder, parent.text, 0700) && errno != EEXIST)
		return errno;
	return renameat(disk->folder, incoming, disk->folder, path) ? errno : 0;
}

/* Returns how much it could write. */
static size_t write_direct(int fd, const void *data, size_t bytes)
{
	ssize_t written;

	if (fcntl(fd, F_SETFL, O_DIRECT))
		return 0;
	written = write(fd, data, bytes - bytes % NC_DISK_ALIGNMENT);
	fcntl(fd, F_SETFL, 0);
	return MAX(written, 0);
}

int nc_disk_write_file(const struct nc_disk *disk, const char *path, const void *data, size_t bytes,
		       enum nc_disk_write kind)
{
	const char *incoming = kind == NC_WRITE_DURABLE ? INCOMING_RECORD : INCOMING;
	int fd = openat(disk->folder, incoming, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
	size_t done = fd >= 0 && kind == NC_WRITE_DIRECT ? write_direct(fd, data, bytes) : 0;
	int err = fd < 0 || nc_write_at(fd, done, (const char *)data + done, bytes - done) ? errno
											   : 0;
	bool durable = kind == NC_WRITE_DURABLE;

	if (!err && durable && syncfs(disk->folder))
		err = errno;
	if (fd >= 0 && close(fd) && !err)
		err = errno;
	err = err ?: rename_into_place(disk, incoming, path);
	if (err) {
		unlinkat(disk->folder, incoming, 0);
		return err;
	}
	fd = durable ? openat(disk->folder, strchr(path, '/') ? "names" : ".", O_RDONLY | O_CLOEXEC)
		     : -1;
	if (durable && (fd < 0 || fsync(fd)))
		err = errno;
	if (fd >= 0)
		close(fd);
	return err;
}

ssize_t nc_disk_read_file(int folder, const char *path, size_t offset, void *data, size_t room)
{
	int fd = openat(folder, path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	ssize_t total = 0, bytes = 1;

	if (fd < 0)
		return -errno;
	while ((size_t)total < room &&
	       (bytes = pread(fd, (char *)data + total, room - total, offset + total)) > 0)
		total += bytes;
	total = bytes < 0 ? -errno : total;
	close(fd);
	return total;
}

DIR *nc_disk_open_folder(const struct nc_disk *disk, const char *path)
{
	int fd = openat(disk->folder, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	DIR *folder = fd < 0 ? NULL : fdopendir(fd);

	if (fd >= 0 && !folder)
		close(fd);
	return folder;
}

static bool is_empty(const struct nc_disk *disk)
{
	DIR *folder = nc_disk_open_folder(disk, ".");
	bool empty = folder;

	for (struct dirent *item; empty && (item = readdir(folder));)
		empty = item->d_name[0] == '.' || !strcmp(item->d_name, "lost+found") ||
			!strcmp(item->d_name, INCOMING);
	if (folder)
		closedir(folder);
	return empty;
}

static int check_format(const struct nc_disk *disk, struct nc_error *error)
{
	char expected[32], text[32] = "";
	int bytes = snprintf(expected, sizeof(expected), FORMAT_TEXT, NC_STORE_VERSION);
	ssize_t found = nc_disk_read_file(disk->folder, FORMAT, 0, text, sizeof(text) - 1);

	if (found == -ENOENT && !is_empty(disk))
		return nc_fail(error, EEXIST,
			       "store_dir: %s has other files in it; name an empty folder",
			       disk->path);
	/* A crash just after the store was made can leave the file empty. */
	found = found ?: -ENOENT;
	/* Version 2 reads all files of version 1, but writes some that version 1 would misread. */
	if (!strcmp(text, FORMAT_1))
		found = -ENOENT;
	if (found >= 0 && strcmp(text, expected) != 0)
		return nc_fail(error, EPROTO,
			       "store_dir: %s is not a store of version %d, but '%.*s'", disk->path,
			       NC_STORE_VERSION, (int)strcspn(text, "\n"), text);
	errno = found == -ENOENT
			? nc_disk_write_file(disk, FORMAT, expected, bytes, NC_WRITE_PINNED)
			: MAX(-found, 0);
	if (errno || (mkdirat(disk->folder, "blocks", 0700) && errno != EEXIST) ||
	    (mkdirat(disk->folder, "names", 0700) && errno != EEXIST))
		return nc_fail_errno(error, "store_dir: %s", disk->path);
	unlinkat(disk->folder, INCOMING, 0);
	unlinkat(disk->folder, INCOMING_RECORD, 0);
	return 0;
}

int nc_disk_open(struct nc_disk *disk, const char *path, struct nc_error *error)
{
	*disk = (struct nc_disk){ path, nc_open_private_folder(path), true };
	if (disk->folder < 0)
		return nc_fail_errno(error, "store_dir: cannot make or open %s", path);
	if (flock(disk->folder, LOCK_EX | LOCK_NB))
		return nc_fail(error, EBUSY, "store_dir: another nearcastd is using %s", path);
	return check_format(disk, error);
}

void nc_disk_close(struct nc_disk *disk)
{
	if (disk->open && disk->folder >= 0)
		close(disk->folder);
	disk->open = false;
}

/* A record is its SHA-256, the publication, any extensions, and the refs. False if damaged. */
static bool read_record(DIR *folder, const char *file, char **data, struct nc_disk_record *record)
{
	size_t head_bytes = NC_HASH_BYTES + NC_PUBLICATION_BYTES;
	struct stat status;

	if (fstatat(dirfd(folder), file, &status, 0) || (size_t)status.st_size < head_bytes)
		return false;
	*data = calloc(1, status.st_size);
	if (!*data ||
	    nc_disk_read_file(dirfd(folder), file, 0, *data, status.st_size) != status.st_size ||
	    !nc_block_verify((void *)*data, *data + NC_HASH_BYTES, status.st_size - NC_HASH_BYTES))
		return false;
	nc_publication_read(&record->publication, *data + NC_HASH_BYTES);
	memset(record->publication.reserved, 0, sizeof(record->publication.reserved));
	if ((*data)[EXTENDED_AT]) {
		size_t bytes =
			nc_extensions_read(&record->publication, (uint8_t *)*data + head_bytes,
					   status.st_size - head_bytes);

		if (!bytes)
			return false;
		head_bytes += bytes;
	}
	/* The refs move to the front, where they are aligned. */
	record->refs = memmove(*data, *data + head_bytes, status.st_size - head_bytes);
	record->count = (status.st_size - head_bytes) / sizeof(*record->refs);
	return true;
}

int nc_disk_list_records(const struct nc_disk *disk,
			 int (*take)(void *owner, const struct nc_disk_record *record),
			 void (*damaged)(void *owner, const char *path, const char *file),
			 void *owner, struct nc_error *error)
{
	DIR *folder = nc_disk_open_folder(disk, "names");
	int err = 0;

	if (!folder)
		return nc_fail_errno(error, "store_dir: cannot list %s/names", disk->path);
	for (struct dirent *item; !err && (item = readdir(folder));) {
		struct nc_disk_record record;
		struct nc_block_id id;
		char *data = NULL;

		if (!nc_block_parse(&id, item->d_name))
			continue;
		if (read_record(folder, item->d_name, &data, &record))
			err = take(owner, &record);
		else
			damaged(owner, disk->path, item->d_name);
		free(data);
	}
	closedir(folder);
	return err ? nc_fail(error, -err, "store_dir: cannot take up the names in %s: %s",
			     disk->path, strerror(-err))
		   : 0;
}

int nc_disk_write_record(const struct nc_disk *disk, const struct nc_disk_record *record)
{
	size_t refs_bytes = record->count * sizeof(*record->refs);
	bool extended = nc_has_extensions(&record->publication);
	size_t bytes = NC_PUBLICATION_BYTES + refs_bytes +
		       (extended ? nc_extensions_bytes(&record->publication) : 0);
	uint8_t *data = malloc(NC_HASH_BYTES + bytes), *at;
	int err;

	if (!data)
		return ENOMEM;
	at = mempcpy(data + NC_HASH_BYTES, &record->publication, NC_PUBLICATION_BYTES);
	data[EXTENDED_AT] = extended;
	if (extended)
		at = nc_extensions_write(at, &record->publication);
	if (refs_bytes)
		memcpy(at, record->refs, refs_bytes);
	err = nc_block_name((void *)data, data + NC_HASH_BYTES, bytes)
		      ? nc_disk_write_file(disk, record_path(record->publication.name).text, data,
					   NC_HASH_BYTES + bytes, NC_WRITE_DURABLE)
		      : ENOSYS;
	free(data);
	return err;
}

void nc_disk_delete_record(const struct nc_disk *disk, const char *name)
{
	unlinkat(disk->folder, record_path(name).text, 0);
}
