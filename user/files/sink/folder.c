#include "files/sink/folder.h"
#include "files/attributes.h"
#include "files/sink/folding.h"
#include "files/omissions.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

struct nc_output_directory {
	uint16_t old_mode;
	bool unlocked; /* @old_mode has to be restored */
	bool made;     /* by this output, so nothing in it is in the way */
	bool may_fold;
};

/* Some file systems cannot sync a directory, and have nothing better to offer. */
static int sync_directory(int fd)
{
	return fsync(fd) && errno != EINVAL ? -1 : 0;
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

	err = make_path(copy, sync, error);
	if (err)
		return err;
	folder->walk.base_fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (folder->walk.base_fd < 0 || fstat(folder->walk.base_fd, &status))
		return nc_fail_errno(error, "cannot open the folder %s", path);
	folder->device = status.st_dev;
	return 0;
}

static int in_the_way(const struct nc_folder *folder, const struct nc_entry *entry, mode_t found,
		      struct nc_error *error)
{
	static const char *const arriving[] = {
		[NC_ENTRY_FILE] = "file",
		[NC_ENTRY_DIRECTORY] = "directory",
		[NC_ENTRY_SYMLINK] = "symlink",
	};
	const char *kind = S_ISDIR(found)   ? "directory"
			   : S_ISLNK(found) ? "symlink"
			   : S_ISREG(found) ? "file"
					    : "special file";

	return nc_fail(
		error, EEXIST,
		"%s is a %s, but a %s arrives under that name; move it or use another folder",
		nc_walk_path(&folder->walk, entry).text, kind, arriving[entry->kind]);
}

static int prepare_directory(struct nc_folder *folder, uint32_t index, struct nc_error *error)
{
	const struct nc_entry *entry = &folder->walk.manifest->entries[index];
	struct nc_output_directory *directory = &folder->directories[index];
	struct nc_place place;
	struct stat status;
	int err = nc_walk_to(&folder->walk, entry, &place, error);

	if (err)
		return err;
	/* Private until its own mode is set, as that may be private too. */
	directory->made = mkdirat(place.dir_fd, place.name, S_IRWXU) == 0;
	if ((!directory->made && errno != EEXIST) ||
	    fstatat(place.dir_fd, place.name, &status, AT_SYMLINK_NOFOLLOW))
		return nc_walk_fail(&folder->walk, entry, "make the directory", error);
	if (!S_ISDIR(status.st_mode))
		return in_the_way(folder, entry, status.st_mode, error);

	folder->directory_count++;
	folder->has_mounts |= status.st_dev != folder->device;
	if (faccessat(place.dir_fd, place.name, R_OK | W_OK | X_OK, AT_EACCESS) == 0)
		return 0;

	/* An earlier delivery may have left it read-only. */
	directory->old_mode = status.st_mode & ALLPERMS;
	if (errno != EACCES ||
	    fchmodat(place.dir_fd, place.name, directory->old_mode | S_IRWXU, AT_SYMLINK_NOFOLLOW))
		return nc_walk_fail(&folder->walk, entry, "write in the directory", error);
	directory->unlocked = true;
	return 0;
}

/* Only a file or a symlink may be replaced. */
static int check_replaceable(struct nc_folder *folder, uint32_t index, struct nc_error *error)
{
	const struct nc_entry *entry = &folder->walk.manifest->entries[index];
	struct nc_place place;
	struct stat status;
	int err;

	if (entry->parent != NC_NO_PARENT && folder->directories[entry->parent].made)
		return 0;
	err = nc_walk_to(&folder->walk, entry, &place, error);
	if (err)
		return err;
	if (fstatat(place.dir_fd, place.name, &status, AT_SYMLINK_NOFOLLOW))
		return errno == ENOENT ? 0 : nc_walk_fail(&folder->walk, entry, "write", error);
	if (!S_ISREG(status.st_mode) && !S_ISLNK(status.st_mode))
		return in_the_way(folder, entry, status.st_mode, error);
	folder->has_older[index] = S_ISREG(status.st_mode);
	nc_warn_of_special_bits(&folder->walk, entry, status.st_mode);
	return 0;
}

static bool *may_fold(struct nc_folder *folder, uint32_t index)
{
	return index == NC_NO_PARENT ? &folder->may_fold : &folder->directories[index].may_fold;
}

/* Before anything is made in the directory. A new one treats names as its parent does. */
static int check_names_in(struct nc_folder *folder, uint32_t index, const struct nc_stem *stem,
			  struct nc_error *error)
{
	struct nc_walk *walk = &folder->walk;

	if (walk->manifest->count == 1)
		return 0;
	if (index != NC_NO_PARENT && folder->directories[index].made) {
		*may_fold(folder, index) = *may_fold(folder, walk->manifest->entries[index].parent);
	} else {
		int fd = nc_walk_into(walk, index, error);

		if (fd < 0)
			return fd;
		*may_fold(folder, index) = nc_may_fold_names(fd, stem);
	}
	return *may_fold(folder, index) ? nc_check_names(walk, index, stem, error) : 0;
}

int nc_folder_prepare(struct nc_folder *folder, const struct nc_stem *stem, struct nc_error *error)
{
	const struct nc_manifest *manifest = folder->walk.manifest;
	int err;

	folder->directories = calloc(manifest->count, sizeof(*folder->directories));
	folder->has_older = calloc(manifest->count, sizeof(*folder->has_older));
	if (!folder->directories || !folder->has_older)
		return nc_fail_errno(error, "cannot prepare the folder %s", folder->walk.base_path);

	err = check_names_in(folder, NC_NO_PARENT, stem, error);
	for (uint32_t i = 0; !err && i < manifest->count; i++) {
		if (manifest->entries[i].kind == NC_ENTRY_DIRECTORY)
			err = prepare_directory(folder, i, error)
				      ?: check_names_in(folder, i, stem, error);
		else
			err = check_replaceable(folder, i, error);
	}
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
	folder->directories[index].unlocked = false;
	if (sync && nc_monitor_flush(folder->walk.monitor, sync_directory(fd)))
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
		int fd = folder->directories[i].unlocked ? nc_walk_into(&folder->walk, i, &ignored)
							 : -1;

		if (fd >= 0)
			fchmod(fd, folder->directories[i].old_mode);
	}
}

void nc_folder_close(struct nc_folder *folder)
{
	if (folder->directories)
		relock(folder);
	nc_walk_close(&folder->walk);
	if (folder->walk.base_fd >= 0)
		close(folder->walk.base_fd);
	free((char *)folder->walk.base_path);
	free(folder->directories);
	free(folder->has_older);
}
