#include "files/sink/obstacles.h"
#include "files/sink/removal.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>

static bool is_device(mode_t mode)
{
	return S_ISBLK(mode) || S_ISCHR(mode);
}

static bool is_plain(enum nc_entry_kind kind)
{
	return kind == NC_ENTRY_FILE || kind == NC_ENTRY_SYMLINK;
}

static const char *describe(enum nc_entry_kind kind)
{
	return kind == NC_ENTRY_DIRECTORY ? "directory"
	       : kind == NC_ENTRY_SYMLINK ? "symlink"
	       : kind == NC_ENTRY_FILE	  ? "file"
					  : "special file";
}

/* Whether --delete has a say over what has the entry's name. */
static bool is_deletable(const struct nc_folder *folder, const struct nc_entry *entry, mode_t found)
{
	if (entry->parent == NC_NO_PARENT)
		return !S_ISDIR(found) && !is_device(found);
	return !(folder->marks[entry->parent] & NC_MARK_BEYOND_MOUNT);
}

/*
 * Whoever put a device, or a link to one, at a file's name expects it to be written. Inside a tree,
 * --delete may replace a device's node, and a link such as one to /dev/null.
 */
static int check_not_device(const struct nc_folder *folder, const struct nc_entry *entry,
			    const struct nc_found *found, struct nc_error *error)
{
	bool link = S_ISLNK(found->status.st_mode);
	struct stat target = found->status;
	struct nc_path_text path;

	if ((link && fstatat(found->dir_fd, found->name, &target, 0)) || !is_device(target.st_mode))
		return 0;
	if (folder->delete_others && entry->parent != NC_NO_PARENT &&
	    !(link && S_ISBLK(target.st_mode)))
		return 0;
	path = nc_walk_path(&folder->walk, entry);
	return nc_fail(
		error, EEXIST,
		"%.400s is %sa device, which only -o itself may name; to write the device, give -o %.400s",
		path.text, link ? "a link to " : "", path.text);
}

static int check_tree(const struct nc_folder *folder, uint32_t index, struct nc_found found,
		      struct nc_extensions rules, const char *consequence, struct nc_error *error)
{
	const struct nc_entry *entry = &folder->walk.manifest->entries[index];
	char *path = nc_manifest_path(folder->walk.manifest, entry);
	int err;

	if (!path)
		return nc_walk_fail(&folder->walk, entry, "examine", error);
	found.path = path;
	err = nc_check_removable(&folder->walk, &found, rules, consequence, error);
	free(path);
	return err;
}

int nc_check_replaceable(const struct nc_folder *folder, uint32_t index,
			 const struct nc_found *found, struct nc_error *error)
{
	const struct nc_manifest *manifest = folder->walk.manifest;
	const struct nc_entry *entry = &manifest->entries[index];
	enum nc_entry_kind arriving = nc_manifest_inode(manifest, entry)->kind;
	enum nc_entry_kind present = nc_kind_of_mode(found->status.st_mode);
	bool deletable = is_deletable(folder, entry, found->status.st_mode);
	int err = arriving == NC_ENTRY_FILE ? check_not_device(folder, entry, found, error) : 0;

	if (err || (is_plain(arriving) && is_plain(present)))
		return err;
	if (arriving == present && folder->atomic && entry->parent == NC_NO_PARENT)
		return check_tree(folder, index, *found, (struct nc_extensions){},
				  "--atomic cannot replace the tree; unmount it, or do without",
				  error);
	if (arriving == present)
		return 0;
	if (folder->delete_others && deletable)
		return check_tree(folder, index, *found, nc_folder_rules(folder, index),
				  "--delete cannot make way for what arrives there; move it",
				  error);
	return nc_fail(
		error, EEXIST,
		"%s is a %s, but a %s arrives under that name; move it or use another folder%s",
		nc_walk_path(&folder->walk, entry).text, describe(present), describe(arriving),
		deletable ? ", or replace it with --delete" : "");
}
