#include "files/sink/older.h"
#include "files/attributes.h"
#include "util/io.h"

#include <errno.h>
#include <unistd.h>

int nc_older_open(struct nc_folder *folder, uint32_t index)
{
	struct nc_walk *walk =
		folder->marks[index] & NC_MARK_IN_OLD_TREE ? &folder->old_walk : &folder->walk;
	const struct nc_entry *entry = &walk->manifest->entries[index];
	struct nc_error ignored;
	int dir_fd = nc_walk_into(walk, entry->parent, &ignored);

	return dir_fd < 0 ? -1 : openat(dir_fd, entry->name, O_RDONLY | NC_OPEN_WARILY);
}

bool nc_older_may_stay(const struct nc_folder *folder, struct nc_inodes *kept, uint32_t index,
		       int fd, const struct stat *status)
{
	const struct nc_walk *walk = &folder->walk;
	const struct nc_entry *entry = &walk->manifest->entries[index];

	/* Another user may have the file open for writing, whoever it is then given to. */
	if ((uint64_t)status->st_size != entry->size ||
	    status->st_uid != nc_user_for(walk, entry, folder->owner))
		return false;
	if (status->st_nlink == 1 && !(folder->marks[index] & NC_MARK_IN_OLD_TREE))
		return true;

	/* A change would show under its other names too, or in the old tree. */
	if (!nc_has_attributes(walk, entry, fd, status))
		return false;
	/* In an archive, two files that are not listed as hard links are not to be such. */
	return status->st_nlink == 1 || !nc_entry_is_archived(entry) ||
	       nc_inodes_first(kept, status, index) == (int)index;
}

int nc_older_share(struct nc_folder *folder, uint32_t index, int fd, struct nc_error *error)
{
	struct nc_walk *walk = &folder->walk;
	const struct nc_entry *entry = &walk->manifest->entries[index];
	struct stat verified, linked;
	int from, to;

	if (!(folder->marks[index] & NC_MARK_IN_OLD_TREE) || entry->parent == NC_NO_PARENT)
		return 0;
	from = nc_walk_into(&folder->old_walk, entry->parent, error);
	to = from < 0 ? from : nc_walk_into(walk, entry->parent, error);
	if (to < 0)
		return to;
	if (linkat(from, entry->name, to, entry->name, 0) || fstat(fd, &verified) ||
	    fstatat(to, entry->name, &linked, AT_SYMLINK_NOFOLLOW))
		return nc_walk_fail(walk, entry, "give the new tree the old one's", error);
	if (!nc_same_inode(&verified, &linked))
		return nc_fail(error, ESTALE,
			       "%s was replaced while it was being reused; try again",
			       nc_walk_path(walk, entry).text);
	return 0;
}
