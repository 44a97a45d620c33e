#include "files/sink/stage.h"
#include "files/sink/removal.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define STAGE_SUFFIX ".new"
#define TRIAL_SUFFIX ".try"

/* Whatever has this suffix may be an old tree that is still being read, so it is never reused. */
#define SPENT_SUFFIX ".old"

static struct nc_hidden_name name_for(const struct nc_folder *folder, uint32_t index,
				      const char *suffix)
{
	return nc_stem_hide(folder->stem, folder->walk.manifest->entries[index].name, suffix);
}

static int remove_hidden(const struct nc_folder *folder, int dir_fd, const char *name,
			 struct nc_error *error)
{
	return nc_remove_tree(&folder->walk, dir_fd, name, name, (struct nc_extensions){}, error);
}

/* Better now than after an hour of receiving. */
static int try_exchange(const struct nc_folder *folder, uint32_t index, struct nc_error *error)
{
	struct nc_hidden_name one = name_for(folder, index, TRIAL_SUFFIX);
	struct nc_hidden_name other = name_for(folder, index, SPENT_SUFFIX);
	int fd = folder->walk.base_fd;
	int err = remove_hidden(folder, fd, one.text, error)
			  ?: remove_hidden(folder, fd, other.text, error);

	if (!err && (mkdirat(fd, one.text, S_IRWXU) || mkdirat(fd, other.text, S_IRWXU) ||
		     renameat2(fd, one.text, fd, other.text, RENAME_EXCHANGE)))
		err = nc_fail_errno(error,
				    "cannot exchange two directories in %s, as --atomic must",
				    folder->walk.base_path);
	unlinkat(fd, one.text, AT_REMOVEDIR);
	unlinkat(fd, other.text, AT_REMOVEDIR);
	return err;
}

bool nc_stage_is_left(const struct nc_folder *folder, uint32_t index, int dir_fd)
{
	struct stat status;

	return !fstatat(dir_fd, name_for(folder, index, STAGE_SUFFIX).text, &status,
			AT_SYMLINK_NOFOLLOW);
}

int nc_stage_begin(struct nc_folder *folder, uint32_t index, struct nc_error *error)
{
	struct nc_walk *walk = &folder->walk;
	const struct nc_entry *entry = &walk->manifest->entries[index];
	struct nc_hidden_name name = name_for(folder, index, STAGE_SUFFIX);
	int err, dir_fd = nc_walk_into(walk, entry->parent, error);
	struct stat status;

	if (dir_fd < 0)
		return dir_fd;
	err = folder->atomic ? try_exchange(folder, index, error) : 0;
	if (!err && !fstatat(dir_fd, name.text, &status, AT_SYMLINK_NOFOLLOW) &&
	    (!S_ISDIR(status.st_mode) || status.st_uid != folder->owner))
		err = remove_hidden(folder, dir_fd, name.text, error);
	if (err)
		return err;

	walk->aliases = walk->aliases ?: calloc(walk->manifest->count, sizeof(*walk->aliases));
	if (walk->aliases)
		walk->aliases[index] = strdup(name.text);
	if (!walk->aliases || !walk->aliases[index])
		return nc_walk_fail(walk, entry, "make the directory", error);
	return 0;
}

static int exchange(struct nc_folder *folder, uint32_t index, struct nc_error *error)
{
	struct nc_walk *walk = &folder->walk;
	const struct nc_entry *entry = &walk->manifest->entries[index];
	struct nc_hidden_name spent = name_for(folder, index, SPENT_SUFFIX);
	int fd = walk->base_fd, err = 0;
	struct nc_error cause;

	if (renameat(fd, walk->aliases[index], fd, spent.text))
		return nc_walk_fail(walk, entry, "replace", error);
	if (renameat2(fd, spent.text, fd, entry->name, RENAME_EXCHANGE) &&
	    (errno != ENOENT || renameat2(fd, spent.text, fd, entry->name, RENAME_NOREPLACE)))
		err = nc_walk_fail(walk, entry, "replace", error);
	else if (folder->sync && nc_folder_sync(folder, fd))
		return nc_walk_fail(walk, entry, "sync", error);
	if (remove_hidden(folder, fd, spent.text, &cause))
		nc_warn(walk->monitor, NC_WARNING_NOT_DELETED,
			"some of the old tree is left: %.900s", cause.text);
	return err;
}

/* Without --atomic, what has the name is no directory, and only --delete may remove it. */
static int replace(struct nc_folder *folder, uint32_t index, struct nc_error *error)
{
	struct nc_walk *walk = &folder->walk;
	const struct nc_entry *entry = &walk->manifest->entries[index];
	int fd = nc_walk_into(walk, entry->parent, error);

	if (fd >= 0 &&
	    ((folder->delete_others && unlinkat(fd, entry->name, 0) && errno != ENOENT) ||
	     renameat(fd, walk->aliases[index], fd, entry->name)))
		return nc_walk_fail(walk, entry, "replace", error);
	return MIN(fd, 0);
}

int nc_stages_publish(struct nc_folder *folder, struct nc_error *error)
{
	char **aliases = folder->walk.aliases;

	for (uint32_t i = 0; aliases && i < folder->walk.manifest->count; i++) {
		int err = !aliases[i]	   ? 0
			  : folder->atomic ? exchange(folder, i, error)
					   : replace(folder, i, error);

		if (err)
			return err;
		free(aliases[i]);
		aliases[i] = NULL;
	}
	return 0;
}

void nc_stages_close(struct nc_folder *folder, bool keep)
{
	struct nc_walk *walk = &folder->walk;
	struct nc_error ignored;

	for (uint32_t i = 0; walk->aliases && i < walk->manifest->count; i++) {
		int fd = walk->aliases[i] && !keep
				 ? nc_walk_into(walk, walk->manifest->entries[i].parent, &ignored)
				 : -1;

		if (fd >= 0)
			nc_remove_hidden(walk, fd, walk->aliases[i]);
		free(walk->aliases[i]);
		walk->aliases[i] = NULL;
	}
	free(walk->aliases);
	walk->aliases = NULL;
}
