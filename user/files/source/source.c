#include "files/source/source.h"
#include "util/io.h"
#include "files/omissions.h"
#include "files/source/scan.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

struct nc_source {
	struct nc_scan scan;
	struct nc_handle current; /* the file that was read last */
};

int nc_source_open(struct nc_source **source, const char *const *paths, size_t count,
		   bool dereference, struct nc_monitor *monitor, struct nc_error *error)
{
	struct nc_scan *scan;
	int err;

	*source = calloc(1, sizeof(**source));
	if (!*source)
		return nc_fail_errno(error, "cannot list the files to send");

	scan = &(*source)->scan;
	scan->walk.dereference = dereference;
	scan->walk.monitor = monitor;
	err = nc_scan_paths(scan, paths, count, error) ?: nc_warn_of_omissions(&scan->walk, error);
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
	nc_scan_free(&source->scan);
	free(source);
}

const struct nc_manifest *nc_source_manifest(const struct nc_source *source)
{
	return &source->scan.builder.manifest;
}

static int changed(const struct nc_walk *walk, const struct nc_entry *entry, struct nc_error *error)
{
	return nc_fail(error, ESTALE, "%s changed while it was being sent",
		       nc_walk_path(walk, entry).text);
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

int nc_source_read(struct nc_source *source, uint32_t entry, uint64_t offset, void *data,
		   size_t bytes, struct nc_error *error)
{
	struct nc_walk *walk = &source->scan.walk;
	const struct nc_entry *file;
	struct stat status;
	int err;

	err = nc_walk_check_range(walk, entry, offset, bytes, error);
	if (!err)
		err = make_current(source, entry, error);
	if (err)
		return err;

	/* Checked afterwards, a change during the read shows too, and explains a read that failed.
	 */
	file = &walk->manifest->entries[entry];
	err = nc_read_at(source->current.fd, offset, data, bytes) ? -errno : 0;
	if (fstat(source->current.fd, &status))
		return nc_walk_fail(walk, file, "read", error);
	if (!nc_scan_matches(&source->scan, entry, &status))
		return changed(walk, file, error);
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
