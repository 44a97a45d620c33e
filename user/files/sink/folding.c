#include "files/sink/folding.h"
#include "util/io.h"

#include <errno.h>
#include <unistd.h>

#define TRIAL_SUFFIX "-names"

/* Has a letter, a composed letter, and a character that Windows forbids. */
#define TEXT_SUFFIX "-x\xc3\xa9:z"

/* Each is a suffix, and then other spellings of it. ext4 folds only names that are all UTF-8. */
static const char *const text_sample[] = {
	TEXT_SUFFIX,	 "-X\xc3\xa9:z", "-xe\xcc\x81:z", "-x\xc3\xa9_z", TEXT_SUFFIX ".",
	TEXT_SUFFIX " ", NULL,
};
static const char *const bytes_sample[] = { "-x\xff", "-x\xfe", NULL };

static int make_empty_file(int dir_fd, const char *name)
{
	int fd = openat(dir_fd, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);

	return fd < 0 ? -1 : close(fd);
}

static struct timespec time_of(int dir_fd)
{
	struct stat status;

	return fstat(dir_fd, &status) ? (struct timespec){ .tv_nsec = UTIME_OMIT } : status.st_mtim;
}

/* If the transfer goes no further, a directory should look as it did. */
static void restore_time(int dir_fd, struct timespec time)
{
	futimens(dir_fd, (struct timespec[]){ { .tv_nsec = UTIME_OMIT }, time });
}

static bool is_kept_apart(int dir_fd, const struct nc_stem *stem, const char *const *sample)
{
	struct nc_hidden_name name = nc_stem_name(stem, *sample);
	bool apart = !make_empty_file(dir_fd, name.text);
	struct stat status;

	while (apart && *++sample)
		apart = fstatat(dir_fd, nc_stem_name(stem, *sample).text, &status,
				AT_SYMLINK_NOFOLLOW) &&
			errno == ENOENT;
	unlinkat(dir_fd, name.text, 0);
	return apart;
}

bool nc_may_fold_names(int dir_fd, const struct nc_stem *stem)
{
	struct timespec time = time_of(dir_fd);
	bool apart = is_kept_apart(dir_fd, stem, text_sample) &&
		     is_kept_apart(dir_fd, stem, bytes_sample);

	restore_time(dir_fd, time);
	return !apart;
}

/* Removing the file by its second name frees the first, which can then be made again. */
static int name_both(struct nc_walk *walk, int trial_fd, const struct nc_entry *first,
		     const struct nc_entry *second, struct nc_error *error)
{
	unlinkat(trial_fd, second->name, 0);
	while (first && first != second && make_empty_file(trial_fd, first->name)) {
		first = nc_manifest_next_sibling(walk->manifest, first);
		walk->monitor->steps++;
	}
	if (!first || first == second)
		return nc_fail(error, EEXIST,
			       "the file system takes %s for another name that arrives",
			       nc_walk_path(walk, second).text);
	return nc_fail(
		error, EEXIST,
		"'%s' and '%s' are one name to the file system in %.300s; rename one at the source, or use another file system",
		first->name, second->name,
		second->parent == NC_NO_PARENT
			? walk->base_path
			: nc_walk_path(walk, &walk->manifest->entries[second->parent]).text);
}

static int try_names(struct nc_walk *walk, int trial_fd, const struct nc_entry *first,
		     struct nc_error *error)
{
	for (const struct nc_entry *entry = first; entry;
	     entry = nc_manifest_next_sibling(walk->manifest, entry)) {
		if (make_empty_file(trial_fd, entry->name))
			return errno == EEXIST ? name_both(walk, trial_fd, first, entry, error)
					       : nc_walk_fail(walk, entry, "create", error);
		walk->monitor->steps++;
	}
	return 0;
}

int nc_check_names(struct nc_walk *walk, uint32_t parent, const struct nc_stem *stem,
		   struct nc_error *error)
{
	const struct nc_manifest *manifest = walk->manifest;
	const struct nc_entry *first = nc_manifest_first_child(manifest, parent);
	struct nc_hidden_name trial = nc_stem_name(stem, TRIAL_SUFFIX);
	int dir_fd, trial_fd = -1, err;
	struct timespec time;

	if (!first || !nc_manifest_next_sibling(manifest, first))
		return 0;
	dir_fd = nc_walk_into(walk, parent, error);
	if (dir_fd < 0)
		return dir_fd;
	time = time_of(dir_fd);

	/* Where folding is a setting of each directory, a new one inherits it. */
	nc_remove_hidden(walk, dir_fd, trial.text);
	if (!mkdirat(dir_fd, trial.text, S_IRWXU))
		trial_fd = openat(dir_fd, trial.text, O_RDONLY | O_DIRECTORY | NC_OPEN_WARILY);
	if (trial_fd < 0) {
		err = nc_walk_fail(walk, first, "make a hidden directory beside", error);
	} else {
		err = try_names(walk, trial_fd, first, error);
		close(trial_fd);
	}
	nc_remove_hidden(walk, dir_fd, trial.text);
	restore_time(dir_fd, time);
	return err;
}
