#include "files/sink/draft.h"
#include "files/attributes.h"
#include "files/holes.h"
#include "files/sink/links.h"
#include "util/io.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

#define DRAFT_MODE	   (S_IRUSR | S_IWUSR)
#define CREATE_FLAGS	   (O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC)
#define WRITE_BEHIND_BYTES (4U << 20)

static const struct nc_entry *entry_at(const struct nc_drafts *drafts, uint32_t index)
{
	return &drafts->walk->manifest->entries[index];
}

static struct nc_hidden_name name_of(const struct nc_drafts *drafts, uint32_t index)
{
	const char *final = entry_at(drafts, index)->name;
	struct nc_hidden_name name;

	if (!drafts->all[index].named)
		return nc_stem_hide(&drafts->stem, final, "");
	*(char *)mempcpy(name.text, final, strnlen(final, NC_MANIFEST_MAX_NAME)) = '\0';
	return name;
}

static int draw_stem(struct nc_drafts *drafts, struct nc_error *error)
{
	uint64_t token;

	if (TEMP_FAILURE_RETRY(getrandom(&token, sizeof(token), 0)) != sizeof(token))
		return nc_fail_errno(error, "cannot draw a random name for temporary files");
	snprintf(drafts->stem.text, sizeof(drafts->stem.text), ".nc-%016" PRIx64, token);
	return 0;
}

/* Returns an entry whose name starts like the hidden ones, in any letter case, or NULL. */
static const struct nc_entry *find_clash(const struct nc_drafts *drafts)
{
	size_t length = strlen(drafts->stem.text);

	for (uint32_t i = 0; i < drafts->walk->manifest->count; i++)
		if (strncasecmp(entry_at(drafts, i)->name, drafts->stem.text, length) == 0)
			return entry_at(drafts, i);
	return NULL;
}

/* Makes a file, sees what it is like and removes it. With no @name, a kill leaves nothing behind.
 */
static int try_new_file(int dir_fd, const char *name, struct stat *status)
{
	int fd = name ? openat(dir_fd, name, CREATE_FLAGS, DEFFILEMODE)
		      : openat(dir_fd, ".", O_RDWR | O_TMPFILE | O_CLOEXEC, DEFFILEMODE);
	int result;

	if (fd < 0)
		return -1;
	result = fstat(fd, status);
	close(fd);
	if (name)
		unlinkat(dir_fd, name, 0);
	return result;
}

int nc_drafts_open(struct nc_drafts *drafts, struct nc_walk *walk, bool write_behind,
		   struct nc_error *error)
{
	struct stat status;
	int err;

	drafts->walk = walk;
	drafts->write_behind = write_behind;
	err = draw_stem(drafts, error);
	if (err)
		return err;

	/*
	 * This also shows the umask, which umask() cannot do without changing it for all threads.
	 * Some file systems have no unnamed files, and some kernels do not apply the umask to them.
	 */
	if ((try_new_file(walk->base_fd, NULL, &status) ||
	     (status.st_mode & DEFFILEMODE) == DEFFILEMODE) &&
	    try_new_file(walk->base_fd, drafts->stem.text, &status))
		return nc_fail_errno(error, "cannot write in the folder %s", walk->base_path);
	drafts->owner = status.st_uid;
	return status.st_mode & ACCESSPERMS;
}

int nc_drafts_begin(struct nc_drafts *drafts, struct nc_error *error)
{
	const struct nc_entry *clash;

	drafts->all = calloc(drafts->walk->manifest->count, sizeof(*drafts->all));
	if (!drafts->all)
		return nc_fail_errno(error, "cannot keep track of the files to write");
	if (drafts->claim.walk)
		drafts->stem = drafts->claim.stem;
	clash = find_clash(drafts);
	if (clash)
		return nc_fail(
			error, EEXIST,
			"%s has a name that is reserved for unfinished files; remove it at the source",
			nc_walk_path(drafts->walk, clash).text);
	return drafts->claim.walk ? nc_claim_extend(&drafts->claim, error) : 0;
}

static bool on_disk(const struct nc_draft *draft)
{
	return draft->state == NC_DRAFT_GROWING || draft->state == NC_DRAFT_COMPLETE ||
	       draft->state == NC_DRAFT_HELD;
}

void nc_draft_discard(struct nc_drafts *drafts, uint32_t index)
{
	struct nc_draft *draft = &drafts->all[index];
	struct nc_error ignored;
	struct nc_place place;

	if (draft->state == NC_DRAFT_PUBLISHED)
		return;
	nc_handle_close(nc_handles_find(&drafts->files, index));
	if (on_disk(draft) &&
	    (nc_walk_to(drafts->walk, entry_at(drafts, index), &place, &ignored) ||
	     unlinkat(place.dir_fd, name_of(drafts, index).text, 0)))
		drafts->left_torn |= draft->named;
	draft->state = NC_DRAFT_DISCARDED;
}

void nc_drafts_close(struct nc_drafts *drafts, bool keep)
{
	/* First, as the walk may need descriptors when there are none to spare. */
	nc_handles_close(&drafts->files);
	for (uint32_t i = 0; !keep && drafts->all && i < drafts->walk->manifest->count; i++)
		if (on_disk(&drafts->all[i]))
			nc_draft_discard(drafts, i);
	free(drafts->all);
}

/* Ends a step, which leaves the draft in @state unless it has failed with @err. */
static int conclude(struct nc_drafts *drafts, uint32_t index, enum nc_draft_state state, int err)
{
	if (err)
		nc_draft_discard(drafts, index);
	else
		drafts->all[index].state = state;
	return err;
}

/* Reports errno and discards the draft. */
static int give_up(struct nc_drafts *drafts, uint32_t index, const char *action,
		   struct nc_error *error)
{
	int err = nc_walk_fail(drafts->walk, entry_at(drafts, index), action, error);

	nc_draft_discard(drafts, index);
	return err;
}

/* Returns the descriptor of the directory that the draft is in. */
static int directory_of(struct nc_drafts *drafts, uint32_t index, struct nc_error *error)
{
	int fd = nc_walk_into(drafts->walk, entry_at(drafts, index)->parent, error);

	if (fd < 0)
		nc_draft_discard(drafts, index);
	return fd;
}

/* Closes the least recently used draft if no handle is free. */
static int free_a_handle(struct nc_drafts *drafts, struct nc_error *error)
{
	struct nc_handle *handle = nc_handles_oldest(&drafts->files);
	struct stat status;

	if (!handle->used)
		return 0;
	/* The umask may have taken the permission to open it again. */
	if (fstat(handle->fd, &status) ||
	    (!(status.st_mode & S_IWUSR) && fchmod(handle->fd, DRAFT_MODE)) ||
	    nc_handle_close(handle))
		return give_up(drafts, handle->entry, "write", error);
	drafts->all[handle->entry].inode = status.st_ino;
	return 0;
}

/* Whoever else can write in the directory may have put something in the draft's place. */
static int reopen(int dir_fd, const char *name, uint64_t inode)
{
	int fd = openat(dir_fd, name, O_RDWR | NC_OPEN_WARILY);
	struct stat status;

	if (fd < 0 || (!fstat(fd, &status) && S_ISREG(status.st_mode) && status.st_ino == inode))
		return fd;
	close(fd);
	errno = ESTALE;
	return -1;
}

/* Takes over what an earlier attempt left, unless it is a link or another user's. Returns its fd.
 */
static int inherit(struct nc_drafts *drafts, uint32_t index, int dir_fd, const char *name)
{
	int fd = -1, found = openat(dir_fd, name, O_RDONLY | NC_OPEN_WARILY);
	uint64_t size = entry_at(drafts, index)->size;
	struct stat status;

	if (found < 0)
		return -1;
	/* If it was complete, its mode may forbid writing, or have special bits. */
	if (!fstat(found, &status) && nc_is_own_file(&status, drafts->owner) &&
	    ((status.st_mode & (S_IWUSR | NC_SPECIAL_BITS)) == S_IWUSR ||
	     !fchmod(found, DRAFT_MODE)))
		fd = reopen(dir_fd, name, status.st_ino);
	close(found);
	if (fd >= 0 && (uint64_t)status.st_size > size && ftruncate(fd, size)) {
		close(fd);
		return -1;
	}
	drafts->all[index].inherited = fd >= 0;
	return fd;
}

/* A hidden directory is private, so a draft in it can have its mode at once, which saves a call. */
static int create(struct nc_drafts *drafts, uint32_t index, int dir_fd, const char *name)
{
	bool named = drafts->all[index].named;
	int fd = openat(dir_fd, name, CREATE_FLAGS,
			DRAFT_MODE | (named ? entry_at(drafts, index)->mode & ACCESSPERMS : 0));

	if (fd >= 0 || errno != EEXIST || !drafts->claim.walk || named)
		return fd;
	fd = inherit(drafts, index, dir_fd, name);
	if (fd >= 0 || unlinkat(dir_fd, name, 0))
		return fd;
	return openat(dir_fd, name, CREATE_FLAGS, DRAFT_MODE);
}

/* Makes way for opening the draft, and returns its directory's descriptor. */
static int approach(struct nc_drafts *drafts, uint32_t index, struct nc_error *error)
{
	int dir_fd = free_a_handle(drafts, error) ?: directory_of(drafts, index, error);

	if (dir_fd < 0)
		nc_draft_discard(drafts, index);
	return dir_fd;
}

static int hold(struct nc_drafts *drafts, uint32_t index, int fd)
{
	drafts->all[index].state = NC_DRAFT_GROWING;
	nc_handles_add(&drafts->files, index, fd);
	return fd;
}

/* Returns the draft's descriptor, and makes the draft if it is absent. */
static int open_draft(struct nc_drafts *drafts, uint32_t index, struct nc_error *error)
{
	const struct nc_handle *handle = nc_handles_find(&drafts->files, index);
	struct nc_draft *draft = &drafts->all[index];
	int dir_fd, fd;

	drafts->walk->monitor->steps++;
	if (handle)
		return handle->fd;
	if (draft->state != NC_DRAFT_ABSENT && draft->state != NC_DRAFT_GROWING)
		return nc_fail(error, EIO, "cannot write %s after an earlier failure",
			       nc_walk_path(drafts->walk, entry_at(drafts, index)).text);

	dir_fd = approach(drafts, index, error);
	if (dir_fd < 0)
		return dir_fd;
	if (draft->state == NC_DRAFT_ABSENT)
		fd = create(drafts, index, dir_fd, name_of(drafts, index).text);
	else
		fd = reopen(dir_fd, name_of(drafts, index).text, draft->inode);
	return fd < 0 ? give_up(drafts, index, "write", error) : hold(drafts, index, fd);
}

int nc_draft_recall(struct nc_drafts *drafts, uint32_t index, uint64_t offset, void *data,
		    size_t bytes, struct nc_error *error)
{
	struct nc_draft *draft = &drafts->all[index];
	off_t first;
	int fd;

	if (drafts->claim.inherited && draft->state == NC_DRAFT_ABSENT && !draft->sought) {
		int dir_fd = approach(drafts, index, error);

		if (dir_fd < 0)
			return dir_fd;
		draft->sought = true;
		fd = inherit(drafts, index, dir_fd, name_of(drafts, index).text);
		if (fd >= 0)
			hold(drafts, index, fd);
	}
	if (!draft->inherited || draft->state != NC_DRAFT_GROWING)
		return 0;
	fd = open_draft(drafts, index, error);
	if (fd < 0)
		return fd;
	/* A file system that knows no holes says that everything before the end is data. */
	first = lseek(fd, offset, SEEK_DATA);
	return first >= 0 && (uint64_t)first < offset + bytes &&
	       !nc_read_at(fd, offset, data, bytes);
}

int nc_draft_write(struct nc_drafts *drafts, uint32_t index, uint64_t offset, const void *data,
		   size_t bytes, struct nc_error *error)
{
	struct nc_draft *draft = &drafts->all[index];
	uint64_t before = draft->written_bytes;
	int fd = open_draft(drafts, index, error);

	if (fd < 0)
		return fd;
	if (data && nc_write_sparse(fd, offset, data, bytes, draft->inherited))
		return give_up(drafts, index, "write", error);
	draft->written_bytes += bytes;

	/* Starts the disk without waiting for it. Its errors are kept for fdatasync(). */
	if (drafts->write_behind &&
	    before / WRITE_BEHIND_BYTES != draft->written_bytes / WRITE_BEHIND_BYTES)
		sync_file_range(fd, 0, 0, SYNC_FILE_RANGE_WRITE);
	return 0;
}

static int complete_link(struct nc_drafts *drafts, uint32_t index, struct nc_error *error)
{
	const struct nc_entry *entry = entry_at(drafts, index);
	struct nc_hidden_name name = name_of(drafts, index);
	int ret, dir_fd = directory_of(drafts, index, error);

	if (dir_fd < 0)
		return dir_fd;
	if (drafts->claim.walk)
		unlinkat(dir_fd, name.text, 0);
	if (entry->kind != NC_ENTRY_HARD_LINK)
		ret = nc_make_node(drafts->walk, entry, dir_fd, name.text, error);
	else if (on_disk(&drafts->all[entry->first]))
		ret = nc_make_hard_link(drafts->walk, entry, name_of(drafts, entry->first).text,
					name.text, error);
	else
		ret = nc_make_hard_link(drafts->walk, entry, entry_at(drafts, entry->first)->name,
					name.text, error);
	return conclude(drafts, index, ret > 0 ? NC_DRAFT_PUBLISHED : NC_DRAFT_COMPLETE,
			MIN(ret, 0));
}

int nc_draft_supersede(struct nc_drafts *drafts, uint32_t index, int fd, bool sync,
		       struct nc_error *error)
{
	const struct nc_entry *entry = entry_at(drafts, index);
	const struct nc_walk *walk = drafts->walk;
	struct stat status;
	int err;

	nc_draft_discard(drafts, index);
	if (fstat(fd, &status))
		return give_up(drafts, index, "read", error);
	err = nc_set_attributes(walk, entry, fd, &status, error);
	if (!err && sync && nc_monitor_flush(walk->monitor, fdatasync(fd)))
		err = nc_walk_fail(walk, entry, "sync", error);
	drafts->all[index].written_bytes = entry->size;
	return conclude(drafts, index, NC_DRAFT_PUBLISHED, err);
}

/* On NFS, any of these calls may be the one that waits for the content to be stored. */
static int complete_file(struct nc_drafts *drafts, uint32_t index, int fd, bool sync,
			 struct nc_error *error)
{
	const struct nc_entry *entry = entry_at(drafts, index);
	int err = nc_set_attributes(drafts->walk, entry, fd, NULL, error);

	if (!err &&
	    ((sync && fdatasync(fd)) || nc_handle_close(nc_handles_find(&drafts->files, index))))
		err = nc_walk_fail(drafts->walk, entry, "write", error);
	return conclude(drafts, index, NC_DRAFT_COMPLETE, err);
}

int nc_draft_complete(struct nc_drafts *drafts, uint32_t index, bool sync, struct nc_error *error)
{
	int fd;

	if (entry_at(drafts, index)->kind != NC_ENTRY_FILE)
		return complete_link(drafts, index, error);
	fd = open_draft(drafts, index, error);
	if (fd < 0)
		return fd;
	return nc_monitor_flush(drafts->walk->monitor,
				complete_file(drafts, index, fd, sync, error));
}

int nc_draft_publish(struct nc_drafts *drafts, uint32_t index, struct nc_error *error)
{
	int dir_fd = directory_of(drafts, index, error);

	if (dir_fd < 0)
		return dir_fd;
	if (!drafts->all[index].named &&
	    renameat(dir_fd, name_of(drafts, index).text, dir_fd, entry_at(drafts, index)->name))
		return give_up(drafts, index, "create", error);
	drafts->all[index].state = NC_DRAFT_PUBLISHED;
	return 0;
}
