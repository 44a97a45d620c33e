#include "files/draft.h"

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
#define CREATE_FLAGS	   (O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC)
#define WRITE_BEHIND_BYTES (4U << 20)

struct hidden_name {
	char text[32];
};

static struct hidden_name hidden(const struct nc_drafts *drafts, uint32_t index)
{
	struct hidden_name name;

	snprintf(name.text, sizeof(name.text), "%s%x", drafts->prefix, index);
	return name;
}

static const struct nc_entry *entry_at(const struct nc_drafts *drafts, uint32_t index)
{
	return &drafts->walk->manifest->entries[index];
}

static int draw_prefix(struct nc_drafts *drafts, struct nc_error *error)
{
	uint64_t token;

	if (TEMP_FAILURE_RETRY(getrandom(&token, sizeof(token), 0)) != sizeof(token))
		return nc_fail_errno(error, "cannot draw a random name for temporary files");
	snprintf(drafts->prefix, sizeof(drafts->prefix), ".nc-%016" PRIx64 "-", token);
	return 0;
}

static bool prefix_is_listed(const struct nc_drafts *drafts)
{
	size_t length = strlen(drafts->prefix);

	for (uint32_t i = 0; i < drafts->walk->manifest->count; i++)
		if (strncmp(entry_at(drafts, i)->name, drafts->prefix, length) == 0)
			return true;
	return false;
}

int nc_drafts_open(struct nc_drafts *drafts, struct nc_walk *walk, bool write_behind,
		   struct nc_error *error)
{
	struct stat status;
	int fd, ret;

	drafts->walk = walk;
	drafts->write_behind = write_behind;
	ret = draw_prefix(drafts, error);
	if (ret)
		return ret;

	/* This also shows the umask, which umask() cannot do without changing it for all threads.
	 */
	fd = openat(walk->base_fd, drafts->prefix, CREATE_FLAGS, DEFFILEMODE);
	if (fd < 0 || fstat(fd, &status))
		ret = nc_fail_errno(error, "cannot write in the folder %s", walk->base_path);
	else
		ret = status.st_mode & DEFFILEMODE;
	if (fd >= 0) {
		close(fd);
		unlinkat(walk->base_fd, drafts->prefix, 0);
	}
	return ret;
}

int nc_drafts_begin(struct nc_drafts *drafts, struct nc_error *error)
{
	int err = 0;

	drafts->all = calloc(drafts->walk->manifest->count, sizeof(*drafts->all));
	if (!drafts->all)
		return nc_fail_errno(error, "cannot keep track of the files to write");
	while (!err && prefix_is_listed(drafts))
		err = draw_prefix(drafts, error);
	return err;
}

static bool on_disk(const struct nc_draft *draft)
{
	return draft->state == NC_DRAFT_GROWING || draft->state == NC_DRAFT_SEALED;
}

void nc_draft_discard(struct nc_drafts *drafts, uint32_t index)
{
	struct nc_draft *draft = &drafts->all[index];
	struct nc_error ignored;
	struct nc_place place;

	if (draft->state == NC_DRAFT_PUBLISHED)
		return;
	nc_handle_close(nc_handles_find(&drafts->files, index));
	if (on_disk(draft) && !nc_walk_to(drafts->walk, entry_at(drafts, index), &place, &ignored))
		unlinkat(place.dir_fd, hidden(drafts, index).text, 0);
	draft->state = NC_DRAFT_DISCARDED;
}

void nc_drafts_close(struct nc_drafts *drafts)
{
	if (!drafts->all)
		return;
	/* First, as the walk may need descriptors when there are none to spare. */
	nc_handles_close(&drafts->files);
	for (uint32_t i = 0; i < drafts->walk->manifest->count; i++)
		if (on_disk(&drafts->all[i]))
			nc_draft_discard(drafts, i);
	free(drafts->all);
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
	int fd = openat(dir_fd, name, O_WRONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
	struct stat status;

	if (fd < 0 || (!fstat(fd, &status) && S_ISREG(status.st_mode) && status.st_ino == inode))
		return fd;
	close(fd);
	errno = ESTALE;
	return -1;
}

/* Returns the draft's descriptor, and makes the draft if it is absent. */
static int open_draft(struct nc_drafts *drafts, uint32_t index, struct nc_error *error)
{
	const struct nc_handle *handle = nc_handles_find(&drafts->files, index);
	struct nc_draft *draft = &drafts->all[index];
	int dir_fd, fd;

	if (handle)
		return handle->fd;
	if (draft->state != NC_DRAFT_ABSENT && draft->state != NC_DRAFT_GROWING)
		return nc_fail(error, EIO, "cannot write %s after an earlier failure",
			       nc_walk_path(drafts->walk, entry_at(drafts, index)).text);

	dir_fd = free_a_handle(drafts, error) ?: directory_of(drafts, index, error);
	if (dir_fd < 0) {
		nc_draft_discard(drafts, index);
		return dir_fd;
	}
	if (draft->state == NC_DRAFT_ABSENT)
		fd = openat(dir_fd, hidden(drafts, index).text, CREATE_FLAGS, DRAFT_MODE);
	else
		fd = reopen(dir_fd, hidden(drafts, index).text, draft->inode);
	if (fd < 0)
		return give_up(drafts, index, "write", error);

	draft->state = NC_DRAFT_GROWING;
	nc_handles_add(&drafts->files, index, fd);
	return fd;
}

int nc_draft_write(struct nc_drafts *drafts, uint32_t index, uint64_t offset, const void *data,
		   size_t bytes, struct nc_error *error)
{
	struct nc_draft *draft = &drafts->all[index];
	uint64_t before = draft->written_bytes;
	int fd = open_draft(drafts, index, error);

	if (fd < 0)
		return fd;
	/* After a short write, the next one gives the reason. */
	for (size_t done = 0; done < bytes;) {
		ssize_t wrote = TEMP_FAILURE_RETRY(
			pwrite(fd, (const uint8_t *)data + done, bytes - done, offset + done));

		if (wrote == 0)
			errno = ENOSPC;
		if (wrote <= 0)
			return give_up(drafts, index, "write", error);
		done += wrote;
	}
	draft->written_bytes += bytes;

	/* Starts the disk without waiting for it. Its errors are kept for fdatasync(). */
	if (drafts->write_behind &&
	    before / WRITE_BEHIND_BYTES != draft->written_bytes / WRITE_BEHIND_BYTES)
		sync_file_range(fd, 0, 0, SYNC_FILE_RANGE_WRITE);
	return 0;
}

static int seal_symlink(struct nc_drafts *drafts, uint32_t index, const struct timespec *times,
			struct nc_error *error)
{
	struct hidden_name name = hidden(drafts, index);
	int dir_fd = directory_of(drafts, index, error);

	if (dir_fd < 0)
		return dir_fd;
	if (symlinkat(entry_at(drafts, index)->target, dir_fd, name.text))
		return give_up(drafts, index, "make the symlink", error);
	drafts->all[index].state = NC_DRAFT_SEALED;
	if (utimensat(dir_fd, name.text, times, AT_SYMLINK_NOFOLLOW))
		return give_up(drafts, index, "set the time of", error);
	return 0;
}

int nc_draft_seal(struct nc_drafts *drafts, uint32_t index, bool sync, struct nc_error *error)
{
	const struct nc_entry *entry = entry_at(drafts, index);
	const struct timespec times[] = { { .tv_nsec = UTIME_OMIT }, entry->mtime };
	int fd;

	if (entry->kind == NC_ENTRY_SYMLINK)
		return seal_symlink(drafts, index, times, error);

	fd = open_draft(drafts, index, error);
	if (fd < 0)
		return fd;
	/* The owner is not kept, so these two bits would lend out the receiver's rights. */
	if (fchmod(fd, entry->mode & ~(S_ISUID | S_ISGID)) || futimens(fd, times))
		return give_up(drafts, index, "set the mode and time of", error);
	if ((sync && fdatasync(fd)) || nc_handle_close(nc_handles_find(&drafts->files, index)))
		return give_up(drafts, index, "write", error);
	drafts->all[index].state = NC_DRAFT_SEALED;
	return 0;
}

int nc_draft_publish(struct nc_drafts *drafts, uint32_t index, struct nc_error *error)
{
	int dir_fd = directory_of(drafts, index, error);

	if (dir_fd < 0)
		return dir_fd;
	if (renameat(dir_fd, hidden(drafts, index).text, dir_fd, entry_at(drafts, index)->name))
		return give_up(drafts, index, "create", error);
	drafts->all[index].state = NC_DRAFT_PUBLISHED;
	return 0;
}
