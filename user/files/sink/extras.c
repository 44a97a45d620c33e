#include "files/sink/extras.h"
#include "files/attributes.h"
#include "files/names.h"
#include "files/sink/linked_copy.h"
#include "files/sink/removal.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum treatment {
	DELETE,
	CLEAR,
	CARRY_OVER,
};

/*
 * Keeps those of @names that are not listed in the directory @index, and if @with_left_out those
 * whose entries are not made. Returns an entry that is made but is not among the names, or NULL.
 */
static const struct nc_entry *keep_extras(const struct nc_walk *walk, uint32_t index,
					  bool with_left_out, struct nc_dir_names *names)
{
	const struct nc_entry *entry = nc_manifest_first_child(walk->manifest, index);
	const struct nc_entry *missing = NULL;
	size_t kept = 0;

	for (size_t i = 0; entry || i < names->count;) {
		int order = !entry		? 1
			    : i == names->count ? -1
						: strcmp(entry->name, names->all[i]);
		bool left_out = order <= 0 && nc_is_left_out(walk, entry);

		if (order > 0 || (!order && left_out && with_left_out))
			names->all[kept++] = names->all[i++];
		else if (!order)
			free(names->all[i++]);
		else if (!left_out)
			missing = entry;
		if (order <= 0)
			entry = nc_manifest_next_sibling(walk->manifest, entry);
	}
	names->count = kept;
	return missing;
}

static int treat_name(struct nc_folder *folder, uint32_t index, enum treatment treatment,
		      const struct nc_found *extra, struct nc_error *error)
{
	struct nc_walk *walk = &folder->walk;
	struct nc_extensions rules = {};
	int fd;

	if (treatment == CARRY_OVER) {
		fd = nc_walk_into(walk, index, error);
		folder->unsynced = true;
		return fd < 0 ? fd : nc_copy_by_links(walk, extra, fd, folder->stem, error);
	}
	if (treatment == DELETE)
		rules = nc_folder_rules(folder, index);
	return nc_remove_tree(walk, extra->dir_fd, extra->name, extra->path, rules, error);
}

static int treat_names(struct nc_folder *folder, uint32_t index, enum treatment treatment, int fd,
		       const struct nc_dir_names *names, struct nc_error *error)
{
	const struct nc_entry *directory = &folder->walk.manifest->entries[index];
	int err = 0;

	for (size_t i = 0; !err && i < names->count; i++) {
		const struct nc_entry extra = { .name = names->all[i], .parent = index };
		char *path = nc_manifest_path(folder->walk.manifest, &extra);

		if (!path)
			return nc_walk_fail(&folder->walk, directory, "read the directory", error);
		err = treat_name(
			folder, index, treatment,
			&(struct nc_found){ .dir_fd = fd, .name = extra.name, .path = path },
			error);
		free(path);
	}
	return err;
}

static int treat_directory(struct nc_folder *folder, uint32_t index, enum treatment treatment,
			   struct nc_error *error)
{
	struct nc_walk *walk = treatment == CARRY_OVER ? &folder->old_walk : &folder->walk;
	int err = 0, fd = nc_walk_into(walk, index, error);
	const struct nc_entry *missing = NULL;
	struct nc_dir_names names = {};

	if (fd < 0)
		return fd;
	if (nc_dir_names_read(&names, fd))
		err = nc_walk_fail(walk, &walk->manifest->entries[index], "read the directory",
				   error);
	else
		missing = keep_extras(walk, index, treatment != DELETE, &names);

	/* Where names are folded, what looks like an extra may be a file that has just arrived. */
	if (missing && names.count && treatment != CARRY_OVER)
		err = nc_fail(
			error, EEXIST,
			"%s is gone, or is there under another spelling, so nothing beside it is deleted; remove it, and try again",
			nc_walk_path(walk, missing).text);
	err = err ?: treat_names(folder, index, treatment, fd, &names, error);
	nc_dir_names_free(&names);
	return err;
}

/* Treats each directory that has all the @marks and none of those @barred. */
static int treat_all(struct nc_folder *folder, enum treatment treatment, unsigned int marks,
		     unsigned int barred, struct nc_error *error)
{
	const struct nc_manifest *manifest = folder->walk.manifest;
	int err = 0;

	for (uint32_t i = 0; !err && i < manifest->count; i++) {
		const struct nc_entry *entry = &manifest->entries[i];

		if (entry->kind == NC_ENTRY_DIRECTORY && !(entry->partial && treatment == DELETE) &&
		    (folder->marks[i] & (marks | barred)) == marks)
			err = treat_directory(folder, i, treatment, error);
	}
	return err;
}

int nc_extras_delete(struct nc_folder *folder, struct nc_error *error)
{
	return treat_all(folder, DELETE, 0, NC_MARK_BEYOND_MOUNT, error);
}

int nc_extras_clear_stages(struct nc_folder *folder, struct nc_error *error)
{
	return treat_all(folder, CLEAR, NC_MARK_STAGED, NC_MARK_MADE, error);
}

static bool may_spare_any(const struct nc_walk *walk)
{
	for (uint32_t i = 0; i < walk->manifest->count; i++) {
		const struct nc_entry *entry = &walk->manifest->entries[i];
		struct nc_extensions rest = entry->extensions;

		if (entry->partial || nc_is_left_out(walk, entry) || nc_extensions_next_rule(&rest))
			return true;
	}
	return false;
}

/* What --delete spares is decided in one place: all is carried over, and it then does its work. */
int nc_extras_carry_over(struct nc_folder *folder, struct nc_error *error)
{
	if (folder->delete_others && !may_spare_any(&folder->walk))
		return 0;
	return treat_all(folder, CARRY_OVER, NC_MARK_IN_OLD_TREE, 0, error);
}
