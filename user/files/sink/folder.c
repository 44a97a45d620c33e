#include "files/sink/folder.h"
#include "files/attributes.h"
#include "files/sink/folding.h"
#include "files/sink/obstacles.h"
#include "files/sink/removal.h"
#include "files/sink/small_tree.h"
#include "files/sink/stage.h"
#include "files/omissions.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* Some file systems cannot sync a directory, and have nothing better to offer. */
static int sync_directory(int fd)
{
	return fsync(fd) && errno != EINVAL ? -1 : 0;
}

int nc_folder_sync(const struct nc_folder *folder, int fd)
{
	return nc_monitor_flush(folder->walk.monitor, sync_directory(fd));
}

/* Makes the name of the new directory @path durable. */
static int sync_parent(const char *path, struct nc_error *error)
{
	int fd = open(path, O_PATH | O_DIRECTORY | O_CLOEXEC);
	int parent = fd < 0 ? -1 : openat(fd, "..", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	int err = 0;

	/* A drop box can be written but not opened. */
	if (parent < 0 ? errno != EACCES : sync_directory(parent))
		err = nc_fail_errno(error, "cannot sync the folder %s", path);
	if (parent >= 0)
		close(parent);
	if (fd >= 0)
		close(fd);
	return err;
}

static int make_path(char *path, bool sync, struct nc_error *error)
{
	char *end = path;
	int err = 0;

	while (!err && *end) {
		char separator;

		end = strchrnul(end + 1, '/');
		separator = *end;
		*end = '\0';
		if (mkdir(path, ACCESSPERMS) == 0)
			err = sync ? sync_parent(path, error) : 0;
		else if (errno != EEXIST)
			err = nc_fail_errno(error, "cannot make the folder %s", path);
		*end = separator;
	}
	return err;
}

int nc_folder_open(struct nc_folder *folder, const char *path, bool sync, struct nc_error *error)
{
	char *copy = strdup(path);
	struct stat status;
	int err;

	folder->sync = sync;
	folder->walk.base_fd = -1;
	folder->walk.base_path = copy;
	if (!copy)
		return nc_fail_errno(error, "cannot open the folder %s", path);
	if (!*path)
		return nc_fail(error, ENOENT, "the output folder's path is empty");

	if (!stat(path, &status) && S_ISCHR(status.st_mode))
		return nc_fail(error, ENOTDIR,
			       "%s is neither a folder nor a block device; use -o - and redirect",
			       path);

	err = make_path(copy, sync, error);
	if (err)
		return err;
	folder->walk.base_fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (folder->walk.base_fd < 0 || fstat(folder->walk.base_fd, &status))
		return nc_fail_errno(error, "cannot open the folder %s", path);
	folder->device = status.st_dev;
	return 0;
}

struct nc_extensions nc_folder_rules(const struct nc_folder *folder, uint32_t index)
{
	const struct nc_entry *entries = folder->walk.manifest->entries;

	while (entries[index].parent != NC_NO_PARENT)
		index = entries[index].parent;
	return entries[index].extensions;
}

static unsigned int parent_marks(const struct nc_folder *folder, uint32_t index)
{
	uint32_t parent = folder->walk.manifest->entries[index].parent;

	if (parent != NC_NO_PARENT)
		return folder->marks[parent];
	return (folder->atomic ? NC_MARK_IN_OLD_TREE : 0) |
	       (folder->may_fold ? NC_MARK_MAY_FOLD : 0);
}

bool nc_folder_hides(const struct nc_folder *folder, uint32_t index)
{
	unsigned int above = parent_marks(folder, index);

	return above & NC_MARK_MADE &&
	       (above & NC_MARK_STAGED || nc_small_tree_hides(folder, index));
}

/* Returns 1 if something has the entry's name. Only a directory is examined for a mount. */
static int look(struct nc_walk *walk, uint32_t index, struct nc_found *found,
		struct nc_error *error)
{
	const struct nc_entry *entry = &walk->manifest->entries[index];

	*found = (struct nc_found){ .dir_fd = nc_walk_into(walk, entry->parent, error),
				    .name = entry->name };
	if (found->dir_fd < 0)
		return found->dir_fd;
	if (fstatat(found->dir_fd, found->name, &found->status, AT_SYMLINK_NOFOLLOW) ||
	    (S_ISDIR(found->status.st_mode) && nc_examine(found)))
		return errno == ENOENT ? 0 : nc_walk_fail(walk, entry, "write", error);
	return 1;
}

/* Judges and marks what the user has at the entry's name. */
static int survey(struct nc_folder *folder, uint32_t index, struct nc_error *error)
{
	const struct nc_entry *entry = &folder->walk.manifest->entries[index];
	unsigned int in_old_tree = folder->atomic ? NC_MARK_IN_OLD_TREE : 0;
	uint16_t *marks = &folder->marks[index];
	struct nc_found found;
	mode_t mode;
	int ret = look(folder->atomic ? &folder->old_walk : &folder->walk, index, &found, error);

	if (ret <= 0)
		return ret;
	ret = nc_check_replaceable(folder, index, &found, error);
	if (ret)
		return ret;

	mode = found.status.st_mode;
	if (entry->kind == NC_ENTRY_DIRECTORY) {
		*marks |= S_ISDIR(mode) ? in_old_tree : NC_MARK_STAGED;
		if (found.mount && entry->parent != NC_NO_PARENT)
			*marks |= NC_MARK_BEYOND_MOUNT;
	} else if (S_ISREG(mode) && entry->kind == NC_ENTRY_FILE) {
		*marks |= NC_MARK_OLDER | in_old_tree;
		nc_warn_of_special_bits(&folder->walk, entry, mode);
	} else if (S_ISDIR(mode) && !folder->atomic) {
		*marks |= NC_MARK_HELD | NC_MARK_OBSTRUCTED;
	} else if (entry->kind == NC_ENTRY_FILE && folder->delete_others && !folder->atomic) {
		*marks |= NC_MARK_HELD;
	}
	return 0;
}

/* What an earlier attempt left in a stage is kept only if it is of use, and then comes first. */
static int survey_stage(struct nc_folder *folder, uint32_t index, struct nc_error *error)
{
	const struct nc_entry *entry = &folder->walk.manifest->entries[index];
	struct nc_found found;
	int ret = look(&folder->walk, index, &found, error);

	if (ret <= 0)
		return ret;
	if (entry->kind == NC_ENTRY_FILE && S_ISREG(found.status.st_mode))
		folder->marks[index] = NC_MARK_OLDER;
	else if (entry->kind != NC_ENTRY_DIRECTORY || !S_ISDIR(found.status.st_mode))
		return nc_remove_tree(&folder->walk, found.dir_fd, found.name, found.name,
				      (struct nc_extensions){}, error);
	return 0;
}

static int make_directory(struct nc_folder *folder, uint32_t index, struct nc_error *error)
{
	struct nc_walk *walk = &folder->walk;
	const struct nc_entry *entry = &walk->manifest->entries[index];
	const char *name =
		walk->aliases && walk->aliases[index] ? walk->aliases[index] : entry->name;
	int dir_fd = nc_walk_into(walk, entry->parent, error);
	struct stat status;

	if (dir_fd < 0)
		return dir_fd;
	/* Private until its own mode is set, as that may be private too. */
	if (!mkdirat(dir_fd, name, S_IRWXU))
		folder->marks[index] |= NC_MARK_MADE;
	else if (errno != EEXIST)
		return nc_walk_fail(walk, entry, "make the directory", error);
	errno = ENOTDIR;
	if (fstatat(dir_fd, name, &status, AT_SYMLINK_NOFOLLOW) || !S_ISDIR(status.st_mode))
		return nc_walk_fail(walk, entry, "make the directory", error);

	folder->directory_count++;
	folder->has_mounts |= status.st_dev != folder->device;
	if (faccessat(dir_fd, name, R_OK | W_OK | X_OK, AT_EACCESS) == 0)
		return 0;

	/* An earlier delivery may have left it read-only. */
	folder->old_modes[index] = status.st_mode & ALLPERMS;
	if (errno != EACCES ||
	    fchmodat(dir_fd, name, folder->old_modes[index] | S_IRWXU, AT_SYMLINK_NOFOLLOW))
		return nc_walk_fail(walk, entry, "write in the directory", error);
	folder->marks[index] |= NC_MARK_UNLOCKED;
	return 0;
}

/* Before anything is made in the directory. A new one treats names as its parent does. */
static int check_names_in(struct nc_folder *folder, uint32_t index, struct nc_error *error)
{
	struct nc_walk *walk = &folder->walk;
	bool may_fold;

	if (walk->manifest->count == 1)
		return 0;
	if (index != NC_NO_PARENT && (folder->marks[index] & NC_MARK_MADE)) {
		may_fold = parent_marks(folder, index) & NC_MARK_MAY_FOLD;
	} else {
		int fd = nc_walk_into(walk, index, error);

		if (fd < 0)
			return fd;
		may_fold = nc_may_fold_names(fd, folder->stem);
	}
	if (!may_fold)
		return 0;
	if (index == NC_NO_PARENT)
		folder->may_fold = true;
	else
		folder->marks[index] |= NC_MARK_MAY_FOLD;
	return nc_check_names(walk, index, folder->stem, error);
}

/*
 * For a directory outside any stage. A small tree that a killed attempt left may hold torn files,
 * so it is taken over as a stage, in which every file is verified or replaced.
 */
static int hide_if_new(struct nc_folder *folder, uint32_t index, struct nc_error *error)
{
	struct nc_found found;
	int ret;

	if (!(parent_marks(folder, index) & NC_MARK_MADE)) {
		ret = look(&folder->walk, index, &found, error);
		if (ret)
			return MIN(ret, 0);
		if (nc_stage_is_left(folder, index, found.dir_fd)) {
			folder->marks[index] |= NC_MARK_STAGED;
			return nc_stage_begin(folder, index, error);
		}
	}
	return nc_small_tree_consider(folder, index, error);
}

static int prepare_entry(struct nc_folder *folder, uint32_t index, struct nc_error *error)
{
	const struct nc_entry *entry = &folder->walk.manifest->entries[index];
	bool swapped = folder->atomic && entry->parent == NC_NO_PARENT;
	unsigned int above = parent_marks(folder, index);
	uint16_t *marks = &folder->marks[index];
	int err = 0;

	if (nc_is_left_out(&folder->walk, entry))
		return 0;
	if (folder->atomic ? above & NC_MARK_IN_OLD_TREE
			   : !(above & (NC_MARK_MADE | NC_MARK_STAGED)))
		err = survey(folder, index, error);
	if (!err && (above & (NC_MARK_MADE | NC_MARK_STAGED)) == NC_MARK_STAGED)
		err = survey_stage(folder, index, error);
	if (err)
		return err;
	if (entry->kind != NC_ENTRY_DIRECTORY) {
		*marks |= swapped ? NC_MARK_HELD : 0;
		return 0;
	}

	*marks |=
		(swapped ? NC_MARK_STAGED : 0) | (above & (NC_MARK_STAGED | NC_MARK_BEYOND_MOUNT));
	if (*marks & ~above & NC_MARK_STAGED)
		err = nc_stage_begin(folder, index, error);
	else if (!(*marks & NC_MARK_STAGED))
		err = hide_if_new(folder, index, error);
	return err ?: make_directory(folder, index, error) ?: check_names_in(folder, index, error);
}

int nc_folder_prepare(struct nc_folder *folder, struct nc_error *error)
{
	const struct nc_walk *walk = &folder->walk;
	const struct nc_manifest *manifest = walk->manifest;
	int err;

	folder->old_modes = calloc(manifest->count, sizeof(*folder->old_modes));
	folder->marks = calloc(manifest->count, sizeof(*folder->marks));
	if (!folder->old_modes || !folder->marks)
		return nc_fail_errno(error, "cannot prepare the folder %s", walk->base_path);
	folder->old_walk = (struct nc_walk){ .manifest = manifest,
					     .base_fd = walk->base_fd,
					     .base_path = walk->base_path,
					     .archive = walk->archive,
					     .monitor = walk->monitor };

	err = check_names_in(folder, NC_NO_PARENT, error);
	for (uint32_t i = 0; !err && i < manifest->count; i++)
		err = prepare_entry(folder, i, error);
	return err;
}

static int finish_directory(struct nc_folder *folder, uint32_t index, bool sync,
			    struct nc_error *error)
{
	const struct nc_entry *entry = &folder->walk.manifest->entries[index];
	int fd = nc_walk_into(&folder->walk, index, error);
	int err = fd < 0 ? fd : nc_set_attributes(&folder->walk, entry, fd, NULL, error);

	if (err)
		return err;
	folder->marks[index] &= ~NC_MARK_UNLOCKED;
	if (sync && nc_folder_sync(folder, fd))
		return nc_walk_fail(&folder->walk, entry, "sync", error);
	return 0;
}

int nc_folder_finish(struct nc_folder *folder, struct nc_error *error)
{
	const struct nc_manifest *manifest = folder->walk.manifest;
	bool singly = folder->has_mounts ||
		      (folder->directory_count <= NC_FEW_SYNCS && !folder->unsynced);
	int fd = folder->walk.base_fd;
	int err = 0;

	/* Children first: a directory's mode may bar the way to them. */
	for (uint32_t i = manifest->count; !err && i--;)
		if (manifest->entries[i].kind == NC_ENTRY_DIRECTORY)
			err = finish_directory(folder, i, folder->sync && singly, error);

	if (!err && folder->sync &&
	    nc_monitor_flush(folder->walk.monitor, singly ? sync_directory(fd) : syncfs(fd)))
		return nc_fail_errno(error, "cannot sync the folder %s", folder->walk.base_path);
	return err;
}

static void relock(struct nc_folder *folder)
{
	struct nc_error ignored;

	for (uint32_t i = folder->walk.manifest->count; i--;) {
		int fd = folder->marks[i] & NC_MARK_UNLOCKED
				 ? nc_walk_into(&folder->walk, i, &ignored)
				 : -1;

		if (fd >= 0)
			fchmod(fd, folder->old_modes[i]);
	}
}

void nc_folder_close(struct nc_folder *folder)
{
	if (folder->marks)
		relock(folder);
	nc_walk_close(&folder->old_walk);
	nc_walk_close(&folder->walk);
	if (folder->walk.base_fd >= 0)
		close(folder->walk.base_fd);
	free((char *)folder->walk.base_path);
	free(folder->marks);
	free(folder->old_modes);
	free(folder->small_trees);
}
