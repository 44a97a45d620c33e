#include "files/holes.h"

#include <errno.h>
#include <unistd.h>

#include "util/io.h"

const uint8_t nc_zeros[NC_PAGE_BYTES];

/* Whatever the file system does not vouch for counts as data. */
static struct nc_holes seek_holes(int fd, uint64_t size, uint64_t offset)
{
	off_t data = lseek(fd, offset, SEEK_DATA), end;

	if (data < 0 && errno == ENXIO)
		return (struct nc_holes){ offset, size, size };
	if (data < (off_t)offset)
		return (struct nc_holes){ offset, offset, size };
	end = lseek(fd, data, SEEK_HOLE);
	return (struct nc_holes){ offset, MIN((uint64_t)data, size),
				  end > data ? MIN((uint64_t)end, size) : size };
}

uint64_t nc_hole_at(struct nc_holes *holes, int fd, uint64_t size, uint64_t offset)
{
	if (offset < holes->start || offset >= holes->end)
		*holes = seek_holes(fd, size, offset);
	return holes->data - MIN(offset, holes->data);
}

int nc_read_sparse(struct nc_holes *holes, int fd, uint64_t size, uint64_t offset, void *data,
		   size_t bytes)
{
	if (offset > size || bytes > size - offset) {
		errno = ENODATA;
		return -1;
	}
	for (size_t done = 0, step; done < bytes; done += step) {
		uint64_t at = offset + done, hole = nc_hole_at(holes, fd, size, at);

		step = MIN(hole ?: holes->end - at, bytes - done);
		if (hole)
			memset((uint8_t *)data + done, 0, step);
		else if (nc_read_at(fd, at, (uint8_t *)data + done, step))
			return -1;
	}
	return 0;
}

bool nc_file_has_zeros(int fd, uint64_t offset, uint64_t bytes, uint8_t *scratch)
{
	uint64_t end = offset + bytes;
	struct nc_holes holes = {};
	struct stat status;

	if (fstat(fd, &status) || (uint64_t)status.st_size < end)
		return false;
	for (uint64_t step; offset < end; offset += step) {
		step = nc_hole_at(&holes, fd, end, offset);
		if (step)
			continue;
		step = MIN(holes.end - offset, NC_BLOCK_BYTES);
		if (nc_read_at(fd, offset, scratch, step) || !nc_is_zeros(scratch, step))
			return false;
	}
	return true;
}

/* Where no hole can be punched, zeros are written over what is not a hole already. */
static int clear(int fd, uint64_t offset, uint64_t end)
{
	struct nc_holes holes = {};

	if (!TEMP_FAILURE_RETRY(fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset,
					  end - offset)))
		return 0;
	for (uint64_t step; offset < end; offset += step) {
		step = nc_hole_at(&holes, fd, end, offset);
		if (step)
			continue;
		step = MIN(end - offset, sizeof(nc_zeros));
		if (nc_write_at(fd, offset, nc_zeros, step))
			return -1;
	}
	return 0;
}

static int extend(int fd, uint64_t size)
{
	struct stat status;

	if (fstat(fd, &status))
		return -1;
	return (uint64_t)status.st_size < size ? TEMP_FAILURE_RETRY(ftruncate(fd, size)) : 0;
}

/* The bytes at the start of @data whose pages are all @zeros, or all not. */
static size_t span(uint64_t offset, const uint8_t *data, size_t bytes, bool zeros)
{
	size_t done = 0;

	for (size_t step; done < bytes; done += step) {
		step = MIN(NC_PAGE_BYTES - (offset + done) % NC_PAGE_BYTES, bytes - done);
		if (nc_is_zeros(data + done, step) != zeros)
			break;
	}
	return done;
}

int nc_write_sparse(int fd, uint64_t offset, const void *data, size_t bytes, bool used)
{
	const uint8_t *next = data;

	for (uint64_t end = offset + bytes; offset < end;) {
		size_t step = data == nc_zeros ? bytes : span(offset, next, end - offset, true);

		if (step && used && clear(fd, offset, offset + step))
			return -1;
		offset += step;
		if (offset == end)
			return extend(fd, end);
		next += step;
		step = span(offset, next, end - offset, false);
		if (nc_write_at(fd, offset, next, step))
			return -1;
		offset += step;
		next += step;
	}
	return 0;
}
