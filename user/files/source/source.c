#include "files/source/source.h"
#include "util/io.h"
#include "files/device.h"
#include "files/holes.h"
#include "files/omissions.h"
#include "files/source/scan.h"
#include "format/cut.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

struct claimed_device {
	uint32_t entry;
	int fd;
};

struct nc_source {
	struct nc_scan scan;
	struct nc_handle current; /* the file that was read last */
	struct nc_holes holes;	  /* of that file */
	struct claimed_device *devices;
	size_t device_count;
};

static int changed(const struct nc_walk *walk, const struct nc_entry *entry, struct nc_error *error)
{
	return nc_fail(error, ESTALE, "%s changed while it was being sent",
		       nc_walk_path(walk, entry).text);
}

/* A device has no time of change to watch, so it is kept from being mounted instead. */
static int claim_devices(struct nc_source *source, struct nc_error *error)
{
	struct nc_walk *walk = &source->scan.walk;

	source->devices = calloc(walk->root_count, sizeof(*source->devices));
	if (!source->devices)
		return nc_fail_errno(error, "cannot list the files to send");
	for (uint32_t i = 0; i < walk->manifest->count; i++) {
		const struct nc_entry *entry = &walk->manifest->entries[i];
		struct nc_device device;
		struct nc_place place;
		int err;

		if (entry->parent != NC_NO_PARENT || entry->kind != NC_ENTRY_FILE)
			continue;
		err = nc_walk_to(walk, entry, &place, error);
		if (!err && !nc_is_block_device(place.name))
			continue;
		err = err ?: nc_device_open(&device, place.name, false, error);
		if (err)
			return err;
		source->devices[source->device_count++] = (struct claimed_device){ i, device.fd };
		if (device.bytes != entry->size)
			return changed(walk, entry, error);
	}
	return 0;
}

/* Returns -1 for an ordinary file. */
static int device_of(const struct nc_source *source, uint32_t entry)
{
	for (size_t i = 0; i < source->device_count; i++) {
		if (source->devices[i].entry == entry)
			return source->devices[i].fd;
	}
	return -1;
}

int nc_source_open(struct nc_source **source, const char *const *paths, size_t count,
		   bool dereference, struct nc_monitor *monitor, struct nc_error *error)
{
	return nc_source_open_with(source, paths, count, dereference, NULL, monitor, error);
}

int nc_source_open_with(struct nc_source **source, const char *const *paths, size_t count,
			bool dereference, const struct nearcast_options *options,
			struct nc_monitor *monitor, struct nc_error *error)
{
	struct nc_scan *scan;
	int err;

	*source = calloc(1, sizeof(**source));
	if (!*source)
		return nc_fail_errno(error, "cannot list the files to send");

	scan = &(*source)->scan;
	scan->walk.dereference = dereference;
	scan->walk.monitor = monitor;
	scan->options = options;
	err = nc_scan_paths(scan, paths, count, error) ?: nc_warn_of_omissions(&scan->walk, error);
	err = err ?: claim_devices(*source, error);
	if (err) {
		nc_source_close(*source);
		*source = NULL;
	}
	return err;
}

void nc_source_close(struct nc_source *source)
{
	if (!source)
		return;
	nc_handle_close(&source->current);
	while (source->device_count)
		close(source->devices[--source->device_count].fd);
	free(source->devices);
	nc_scan_free(&source->scan);
	free(source);
}

const struct nc_manifest *nc_source_manifest(const struct nc_source *source)
{
	return &source->scan.builder.manifest;
}

static int make_current(struct nc_source *source, uint32_t index, struct nc_error *error)
{
	struct nc_walk *walk = &source->scan.walk;
	const struct nc_entry *entry = &walk->manifest->entries[index];
	struct nc_place place;
	int fd = -1, err;

	if (source->current.used && source->current.entry == index)
		return 0;
	nc_handle_close(&source->current);
	source->holes = (struct nc_holes){};

	err = nc_walk_to(walk, entry, &place, error);
	if (!err) {
		/* The name may be a FIFO's or a terminal's by now. */
		fd = openat(place.dir_fd, place.name,
			    O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC |
				    (place.follow ? 0 : O_NOFOLLOW));
		if (fd < 0)
			err = nc_walk_fail(walk, entry, "read", error);
	}
	if (err == -ENOENT || err == -ENOTDIR || err == -ELOOP || err == -ENXIO)
		return changed(walk, entry, error);
	if (!err)
		source->current = (struct nc_handle){ .used = 1, .entry = index, .fd = fd };
	return err;
}

/* Checked after a read, a change during it shows too, and explains a read that failed. */
static int check_current(struct nc_source *source, struct nc_error *error)
{
	struct nc_walk *walk = &source->scan.walk;
	const struct nc_entry *file = &walk->manifest->entries[source->current.entry];
	struct stat status;

	if (fstat(source->current.fd, &status))
		return nc_walk_fail(walk, file, "read", error);
	return nc_scan_matches(&source->scan, source->current.entry, &status)
		       ? 0
		       : changed(walk, file, error);
}

int64_t nc_source_hole_at(struct nc_source *source, uint32_t entry, uint64_t offset,
			  struct nc_error *error)
{
	uint64_t hole;
	int err;

	if (device_of(source, entry) >= 0)
		return 0;
	err = make_current(source, entry, error);
	if (err)
		return err;
	hole = nc_hole_at(&source->holes, source->current.fd,
			  nc_source_manifest(source)->entries[entry].size, offset);
	err = hole ? check_current(source, error) : 0;
	return err ?: (int64_t)hole;
}

/* A small file is not worth asking for its holes. Returns 0 or -errno. */
static int read_current(struct nc_source *source, uint64_t size, uint64_t offset, void *data,
			size_t bytes)
{
	int fd = source->current.fd;

	if (size < NC_LARGE_FILE_BYTES)
		return nc_read_at(fd, offset, data, bytes) ? -errno : 0;
	return nc_read_sparse(&source->holes, fd, size, offset, data, bytes) ? -errno : 0;
}

int nc_source_read(struct nc_source *source, uint32_t entry, uint64_t offset, void *data,
		   size_t bytes, struct nc_error *error)
{
	struct nc_walk *walk = &source->scan.walk;
	int err, stale, device = device_of(source, entry);
	const struct nc_entry *file;

	err = nc_walk_check_range(walk, entry, offset, bytes, error);
	if (!err && device < 0)
		err = make_current(source, entry, error);
	if (err)
		return err;

	file = &walk->manifest->entries[entry];
	if (device >= 0) {
		walk->monitor->steps++;
		return nc_read_at(device, offset, data, bytes)
			       ? nc_walk_fail(walk, file, "read", error)
			       : 0;
	}
	err = read_current(source, file->size, offset, data, bytes);
	stale = check_current(source, error);
	if (stale)
		return stale;
	if (err == -ENODATA)
		return nc_fail(error, ENODATA,
			       "%s holds less than its size says; send it through standard input",
			       nc_walk_path(walk, file).text);
	errno = -err;
	return err ? nc_walk_fail(walk, file, "read", error) : 0;
}

int nc_source_read_run(struct nc_source *source, struct nc_block_place first, uint32_t bytes,
		       uint8_t *data, uint32_t gap, struct nc_error *error)
{
	struct nc_piece piece = { .at = first };
	int err = 0;

	for (; !err && nc_piece_next(nc_source_manifest(source), &piece, bytes);
	     data += piece.bytes + gap)
		err = nc_source_read(source, piece.at.entry, piece.at.offset, data, piece.bytes,
				     error);
	return err;
}
