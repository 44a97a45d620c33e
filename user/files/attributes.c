#include "files/attributes.h"
#include "util/io.h"

#include <errno.h>
#include <string.h>

#define COARSEST_TIME_S 2 /* FAT's; rounding is not worth a warning */

static mode_t carried_bits(const struct nc_entry *entry)
{
	return entry->kind == NC_ENTRY_FILE ? ALLPERMS & ~NC_SPECIAL_BITS : ALLPERMS;
}

static bool has_mode(const struct stat *status, const struct nc_entry *entry)
{
	return !((status->st_mode ^ entry->mode) & carried_bits(entry));
}

static bool has_rough_time(const struct stat *status, const struct nc_entry *entry)
{
	time_t found = status->st_mtim.tv_sec, wanted = entry->mtime.tv_sec;

	return entry->mtime.tv_nsec == UTIME_OMIT ||
	       (uint64_t)MAX(found, wanted) - MIN(found, wanted) <= COARSEST_TIME_S;
}

bool nc_has_attributes(const struct stat *status, const struct nc_entry *entry)
{
	return has_mode(status, entry) && nc_same_time(status->st_mtim, entry->mtime);
}

static void warn(const struct nc_walk *walk, const struct nc_entry *entry, const char *what,
		 const char *why)
{
	nc_warn(walk->monitor, NC_WARNING_ATTRIBUTES,
		"cannot set the %s of %s: %s; content still arrives, but modes and times may differ from the source's",
		what, nc_walk_path(walk, entry).text, why);
}

/* For a call that has failed. NFS reports a failed write here too, and that must stay a failure. */
static int judge(const struct nc_walk *walk, const struct nc_entry *entry, const char *what,
		 struct nc_error *error)
{
	if (errno != EPERM && errno != EACCES && errno != ENOSYS && errno != EOPNOTSUPP &&
	    errno != EINVAL && errno != ERANGE && errno != EOVERFLOW)
		return nc_fail_errno(error, "cannot set the %s of %s", what,
				     nc_walk_path(walk, entry).text);
	warn(walk, entry, what, strerror(errno));
	return 0;
}

int nc_set_attributes(const struct nc_walk *walk, const struct nc_entry *entry, int fd,
		      const struct stat *status, struct nc_error *error)
{
	const struct timespec times[] = { { .tv_nsec = UTIME_OMIT }, entry->mtime };
	struct stat after;
	int err = 0;

	if (!(status && nc_same_time(status->st_mtim, entry->mtime)) && futimens(fd, times))
		err = judge(walk, entry, "time", error);
	if (!err && !(status && has_mode(status, entry)) &&
	    fchmod(fd, entry->mode & carried_bits(entry)))
		err = judge(walk, entry, "mode", error);
	if (err)
		return err;

	if (fstat(fd, &after))
		return nc_walk_fail(walk, entry, "write", error);
	if (!has_mode(&after, entry) || !has_rough_time(&after, entry))
		warn(walk, entry, has_mode(&after, entry) ? "time" : "mode",
		     "the file system does not keep it");
	return 0;
}

int nc_set_link_time(const struct nc_walk *walk, const struct nc_entry *entry, int dir_fd,
		     const char *name, struct nc_error *error)
{
	const struct timespec times[] = { { .tv_nsec = UTIME_OMIT }, entry->mtime };

	return utimensat(dir_fd, name, times, AT_SYMLINK_NOFOLLOW)
		       ? judge(walk, entry, "time", error)
		       : 0;
}
