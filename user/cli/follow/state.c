#include "cli/follow/state.h"

#include <errno.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "util/io.h"

#define MAGIC  "nearcast-follow"
#define FORMAT 1

enum {
	FOLLOWER_LOCK,
	HOOK_LOCK
}; /* the bytes that are locked */

_Static_assert(sizeof(struct nc_follow_record) == 296, "its layout is a stored format");

static const char *name_of(const struct nc_follow_state *state)
{
	return state->path ?: "the state in memory";
}

int nc_follow_state_path(char **path, const char *folder, const char *group, struct nc_error *error)
{
	struct nc_gumsid gumsid;
	int err = nc_gumsid_from_name(&gumsid, group, error);

	*path = NULL;
	if (err)
		return err;
	if (asprintf(path, "%s/.nc-follow-%.16s", folder, nc_gumsid_format(&gumsid).text) < 0) {
		*path = NULL;
		return nc_fail(error, ENOMEM, "no memory to start with");
	}
	return 0;
}

/* Opening the file says what is wrong, if one of these fails. */
static void make_parents(char *path)
{
	for (char *slash = path; (slash = strchr(slash + 1, '/'));) {
		*slash = '\0';
		mkdir(path, 0777);
		*slash = '/';
	}
}

static int sync_parent(const char *path)
{
	char *copy = strdup(path);
	int fd = copy ? open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
	int failed = fd < 0 || (fsync(fd) && errno != EINVAL);

	if (fd >= 0)
		close(fd);
	free(copy);
	return failed;
}

static int lock(int fd, int command, off_t byte)
{
	return fcntl(fd, command,
		     &(struct flock){ .l_type = F_WRLCK, .l_start = byte, .l_len = 1 });
}

/* A process's own lock is not inherited, so a hook that outlives its follower does not hold it. */
static int open_file(struct nc_follow_state *state, struct nc_error *error)
{
	struct stat status;

	make_parents(state->path);
	state->fd = open(state->path, O_RDWR | O_CREAT | NC_OPEN_WARILY, S_IRUSR | S_IWUSR);
	if (state->fd < 0 || fstat(state->fd, &status))
		return nc_fail_errno(error, "cannot open the state file %s", state->path);
	if (!S_ISREG(status.st_mode) || status.st_nlink != 1)
		return nc_fail(error, EINVAL, "the state file %s is not a plain file with one name",
			       state->path);
	if (lock(state->fd, F_SETLK, FOLLOWER_LOCK))
		return errno == EAGAIN || errno == EACCES
			       ? nc_fail(error, EBUSY, "another process follows the group with %s",
					 state->path)
			       : nc_fail_errno(error, "cannot lock %s", state->path);
	if (state->sync && !status.st_size && sync_parent(state->path))
		return nc_fail_errno(error, "cannot flush the folder of %s", state->path);
	return 0;
}

static bool digest_of(const struct nc_follow_record *record, struct nc_block_id *digest)
{
	return nc_block_name(digest, record, offsetof(struct nc_follow_record, digest));
}

static bool is_sound(const struct nc_follow_record *record)
{
	struct nc_block_id digest;

	return digest_of(record, &digest) && !memcmp(&digest, record->digest, sizeof(digest)) &&
	       !record->root[sizeof(record->root) - 1] &&
	       !record->signer[sizeof(record->signer) - 1] && record->hook.ending <= NC_HOOK_DUE;
}

/* A damaged state is not taken for none: that would let an older version in. */
static int load(struct nc_follow_state *state, struct nc_error *error)
{
	struct nc_follow_record found = {};
	ssize_t bytes = pread(state->fd, &found, sizeof(found), 0);

	if (bytes < 0)
		return nc_fail_errno(error, "cannot read %s", name_of(state));
	if (!bytes)
		return nc_follow_state_save(state, &state->record, error);
	if (!memcmp(found.magic, MAGIC, sizeof(found.magic)) && found.format > FORMAT)
		return nc_fail(error, EPROTONOSUPPORT,
			       "a later release wrote %s; use that, or remove the file",
			       state->path);
	if (bytes != sizeof(found) || !is_sound(&found))
		return nc_fail(
			error, EBADMSG,
			"%s is damaged, or is no state file; remove it to start with no version",
			state->path);
	if (!nc_gumsid_equal(&found.group, &state->record.group))
		return nc_fail(error, EINVAL, "%s is the state of another group", state->path);
	state->record = found;
	return 0;
}

int nc_follow_state_open(struct nc_follow_state *state, const char *path, const char *group,
			 bool sync, struct nc_error *error)
{
	int err;

	*state =
		(struct nc_follow_state){ .fd = -1, .sync = sync && path, .record.format = FORMAT };
	memcpy(state->record.magic, MAGIC, sizeof(state->record.magic));
	err = nc_gumsid_from_name(&state->record.group, group, error);
	if (!err && path) {
		state->path = strdup(path);
		err = state->path ? open_file(state, error)
				  : nc_fail(error, ENOMEM, "no memory to start with");
	} else if (!err) {
		state->fd = memfd_create("state", MFD_CLOEXEC);
		err = state->fd < 0 ? nc_fail_errno(error, "cannot make a file in memory") : 0;
	}
	err = err ?: load(state, error);
	if (err)
		nc_follow_state_close(state);
	return err;
}

void nc_follow_state_close(struct nc_follow_state *state)
{
	if (state->fd >= 0)
		close(state->fd);
	free(state->path);
	*state = (struct nc_follow_state){ .fd = -1 };
}

int nc_follow_state_lock_hook(struct nc_follow_state *state, struct nc_error *error)
{
	if (state->path && lock(state->fd, F_OFD_SETLK, HOOK_LOCK))
		return errno == EAGAIN ? -EAGAIN
				       : nc_fail_errno(error, "cannot lock %s", state->path);
	if (nc_read_at(state->fd, offsetof(struct nc_follow_record, hook), &state->record.hook,
		       sizeof(state->record.hook)))
		return nc_fail_errno(error, "cannot read %s", name_of(state));
	return 0;
}

/* Someone may have removed or replaced the whole output folder since the file was opened. */
static int reopen_if_gone(struct nc_follow_state *state, struct nc_error *error)
{
	struct stat named, held;
	int err, old_fd = state->fd;

	if (!state->path || (!stat(state->path, &named) && !fstat(old_fd, &held) &&
			     named.st_dev == held.st_dev && named.st_ino == held.st_ino))
		return 0;
	err = open_file(state, error);
	if (!err && lock(state->fd, F_OFD_SETLK, HOOK_LOCK))
		err = nc_fail_errno(error, "cannot lock %s", state->path);
	if (state->fd >= 0 && err)
		close(state->fd);
	if (err)
		state->fd = old_fd;
	else
		close(old_fd);
	return err;
}

int nc_follow_state_save(struct nc_follow_state *state, const struct nc_follow_record *record,
			 struct nc_error *error)
{
	struct nc_follow_record stored = *record;
	struct nc_block_id digest;
	int err = reopen_if_gone(state, error);

	if (err)
		return err;
	if (!digest_of(&stored, &digest))
		return nc_block_fail_hash(error);
	memcpy(stored.digest, &digest, sizeof(digest));
	if (nc_write_at(state->fd, 0, &stored, sizeof(stored)) ||
	    (state->sync && fdatasync(state->fd)))
		return nc_fail_errno(error, "cannot write %s", name_of(state));
	state->record = stored;
	return 0;
}

bool nc_follow_state_note_hook(int fd, bool sync, struct nc_hook_outcome outcome)
{
	return !nc_write_at(fd, offsetof(struct nc_follow_record, hook), &outcome,
			    sizeof(outcome)) &&
	       !(sync && fdatasync(fd));
}
