#include "files/sink/removal.h"
#include "files/rules.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

struct removal {
	struct nc_descent descent;
	struct nc_extensions rules;
	const char *consequence;
	bool spared; /* anything */
};

static struct removal *removal_of(struct nc_descent *descent)
{
	return container_of(descent, struct removal, descent);
}

static bool is_excluded(const struct removal *removal, const struct nc_found *found)
{
	return nc_rules_exclude(removal->rules, found->path, S_ISDIR(found->status.st_mode));
}

static int remove_or_enter(struct nc_descent *descent, const struct nc_found *found)
{
	struct removal *removal = removal_of(descent);
	bool excluded = is_excluded(removal, found);
	mode_t mode = found->status.st_mode;

	if (found->mount && !excluded)
		nc_warn(descent->walk->monitor, NC_WARNING_NOT_DELETED,
			"%s is a mount point, so it is not deleted",
			nc_found_path(descent->walk, found).text);
	if (found->mount || excluded) {
		removal->spared = true;
		return 0;
	}
	if (!S_ISDIR(mode))
		return unlinkat(found->dir_fd, found->name, 0) && errno != ENOENT
			       ? nc_descent_fail(descent, found, "delete")
			       : 0;

	/* If this fails too, the next step says why. */
	if (faccessat(found->dir_fd, found->name, R_OK | W_OK | X_OK, AT_EACCESS))
		fchmodat(found->dir_fd, found->name, (mode & ALLPERMS) | S_IRWXU,
			 AT_SYMLINK_NOFOLLOW);
	return 1;
}

static int remove_directory(struct nc_descent *descent, const struct nc_found *found, int fd)
{
	int err = 0;

	if (!unlinkat(found->dir_fd, found->name, AT_REMOVEDIR))
		return 0;
	if (!removal_of(descent)->spared || (errno != ENOTEMPTY && errno != EEXIST))
		err = nc_descent_fail(descent, found, "delete");
	if ((found->status.st_mode & S_IRWXU) != S_IRWXU)
		fchmod(fd, found->status.st_mode & ALLPERMS);
	return err;
}

int nc_remove_tree(const struct nc_walk *walk, int dir_fd, const char *name, const char *path,
		   struct nc_extensions rules, struct nc_error *error)
{
	struct removal removal = { .descent = { walk, error, remove_or_enter, remove_directory },
				   .rules = rules };

	return nc_descend(&removal.descent, dir_fd, name, path);
}

static int check(struct nc_descent *descent, const struct nc_found *found)
{
	const struct removal *removal = removal_of(descent);

	if (!found->mount && !is_excluded(removal, found))
		return 1;
	return nc_fail(
		descent->error, EBUSY, "%s is %s, so %s", nc_found_path(descent->walk, found).text,
		found->mount ? "a mount point" : "excluded by the sender", removal->consequence);
}

int nc_check_removable(const struct nc_walk *walk, const struct nc_found *top,
		       struct nc_extensions rules, const char *consequence, struct nc_error *error)
{
	struct removal removal = { .descent = { walk, error, check, NULL },
				   .rules = rules,
				   .consequence = consequence };

	return nc_descend(&removal.descent, top->dir_fd, top->name, top->path);
}
