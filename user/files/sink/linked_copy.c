#include "files/sink/linked_copy.h"
#include "files/attributes.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#define DIRECTORY_FLAGS (O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC)
#define ACTION		"give the new tree the old one's"

struct copy {
	struct nc_descent descent;
	const struct nc_stem *stem;
	int to_fd; /* keeps level with the descent */
};

static int link_or_enter(struct nc_descent *descent, const struct nc_found *found)
{
	struct copy *copy = container_of(descent, struct copy, descent);
	int fd = -1;

	if (nc_stem_hides(copy->stem, found->name))
		return 0;
	if (found->mount) {
		errno = EXDEV;
		return nc_descent_fail(descent, found, ACTION);
	}
	/* A name that is taken is a listed one, to a file system that folds names. */
	if (!S_ISDIR(found->status.st_mode))
		return linkat(found->dir_fd, found->name, copy->to_fd, found->name, 0) &&
				       errno != EEXIST
			       ? nc_descent_fail(descent, found, ACTION)
			       : 0;

	if (!mkdirat(copy->to_fd, found->name, S_IRWXU))
		fd = openat(copy->to_fd, found->name, DIRECTORY_FLAGS);
	if (fd < 0)
		return nc_descent_fail(descent, found, ACTION);
	close(copy->to_fd);
	copy->to_fd = fd;
	return 1;
}

static int finish_directory(struct nc_descent *descent, const struct nc_found *found, int fd)
{
	struct copy *copy = container_of(descent, struct copy, descent);
	const struct stat *status = &found->status;
	const struct nc_walk exact = { .base_path = descent->walk->base_path,
				       .monitor = descent->walk->monitor,
				       .archive = true };
	struct nc_entry entry = { .name = found->path,
				  .parent = NC_NO_PARENT,
				  .kind = NC_ENTRY_DIRECTORY,
				  .mode = status->st_mode & ALLPERMS,
				  .mtime = status->st_mtim };
	struct nc_extension_builder extensions = {};
	int err, parent = openat(copy->to_fd, "..", DIRECTORY_FLAGS);

	if (parent < 0 ||
	    !nc_extensions_add_owner(&extensions,
				     (struct nc_owner){ status->st_uid, status->st_gid }) ||
	    nc_xattrs_read(&(struct nc_inode){ .fd = fd }, &extensions)) {
		err = nc_descent_fail(descent, found, ACTION);
	} else {
		entry.extensions = nc_extensions_built(&extensions);
		err = nc_set_attributes(&exact, &entry, copy->to_fd, NULL, descent->error);
		if (err == -EPERM) {
			errno = EPERM;
			nc_descent_fail(descent, found, ACTION);
		}
	}
	free(extensions.data);
	close(copy->to_fd);
	copy->to_fd = parent;
	return err;
}

int nc_copy_by_links(const struct nc_walk *walk, const struct nc_found *top, int to_fd,
		     const struct nc_stem *stem, struct nc_error *error)
{
	struct copy copy = { { walk, error, link_or_enter, finish_directory },
			     stem,
			     fcntl(to_fd, F_DUPFD_CLOEXEC, 0) };
	int err = copy.to_fd < 0 ? nc_descent_fail(&copy.descent, top, ACTION)
				 : nc_descend(&copy.descent, top->dir_fd, top->name, top->path);

	if (copy.to_fd >= 0)
		close(copy.to_fd);
	return err;
}
