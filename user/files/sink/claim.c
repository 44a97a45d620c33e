#include "files/sink/claim.h"
#include "files/sink/removal.h"
#include "util/io.h"

#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <unistd.h>

#define CLAIM_VERSION 1
#define MOST_TRIES    8
#define NAME_DIGITS   32

static const char head[] = { 'n', 'c', '-', 'c', 'l', 'a', 'i', 'm', CLAIM_VERSION };

struct nc_hidden_name nc_stem_name(const struct nc_stem *stem, const char *suffix)
{
	struct nc_hidden_name name;

	snprintf(name.text, sizeof(name.text), "%s%s", stem->text, suffix);
	return name;
}

/* It does not depend on the entry's index, which another version of the tree would change. */
struct nc_hidden_name nc_stem_hide(const struct nc_stem *stem, const char *final,
				   const char *suffix)
{
	struct nc_hidden_name name = {};
	struct nc_block_id id;

	if (nc_block_name(&id, final, strlen(final)))
		snprintf(name.text, sizeof(name.text), "%s-%.*s%s", stem->text, NAME_DIGITS,
			 nc_block_format(&id).text, suffix);
	return name;
}

bool nc_stem_hides(const struct nc_stem *stem, const char *name)
{
	size_t length = strlen(stem->text);

	return !strncmp(name, stem->text, length) && name[length] == '-';
}

static int cannot(const struct nc_claim *claim, const char *action, struct nc_error *error)
{
	return nc_fail_errno(error, "cannot %s %s/%s", action, claim->walk->base_path,
			     claim->stem.text);
}

int nc_claim_open_file(const struct nc_claim *claim, const char *suffix, struct nc_error *error)
{
	struct nc_hidden_name name = nc_stem_name(&claim->stem, suffix);
	const struct nc_walk *walk = claim->walk;
	int fd = openat(walk->base_fd, name.text, O_RDWR | O_CREAT | NC_OPEN_WARILY,
			S_IRUSR | S_IWUSR);
	struct stat status;

	if (fd < 0 && errno != ELOOP && errno != EISDIR && errno != EACCES)
		return nc_fail_errno(error, "cannot open %s/%s", walk->base_path, name.text);
	if (fd >= 0 && !fstat(fd, &status) &&
	    (!status.st_nlink || nc_is_own_file(&status, claim->owner)))
		return fd;
	if (fd >= 0)
		close(fd);
	return nc_fail(error, EEXIST,
		       "%s/%s is not a plain file of this user's; remove it or use another folder",
		       walk->base_path, name.text);
}

void nc_claim_remove_file(const struct nc_claim *claim, const char *suffix)
{
	unlinkat(claim->walk->base_fd, nc_stem_name(&claim->stem, suffix).text, 0);
}

/* Reports errno. An empty file was made only to be locked; any other is an earlier attempt's. */
static int cannot_lock(const struct nc_claim *claim, struct nc_error *error)
{
	struct stat status;

	cannot(claim, "lock", error);
	if (!fstat(claim->fd, &status) && !status.st_size)
		nc_claim_remove_file(claim, "");
	return -ENOLCK;
}

/* Returns -EBUSY without a message. The last holder may remove the file before it unlocks it. */
static int lock(struct nc_claim *claim, struct nc_error *error)
{
	for (int i = 0; i < MOST_TRIES; i++) {
		struct stat status;
		int err = 0;

		claim->fd = nc_claim_open_file(claim, "", error);
		if (claim->fd < 0)
			return claim->fd;
		if (flock(claim->fd, LOCK_EX | LOCK_NB) || fstat(claim->fd, &status)) {
			err = errno == EWOULDBLOCK ? -EBUSY : cannot_lock(claim, error);
		} else if (status.st_nlink) {
			claim->bytes = status.st_size;
			return 0;
		}
		close(claim->fd);
		if (err)
			return err;
	}
	return -EBUSY;
}

/* A head that is torn or damaged is written anew, but a later release's file is left alone. */
static int check_head(struct nc_claim *claim, struct nc_error *error)
{
	char found[sizeof(head)];

	claim->inherited = claim->bytes;
	if (nc_read_at(claim->fd, 0, found, sizeof(found)) ||
	    memcmp(found, head, sizeof(head) - 1) != 0) {
		claim->bytes = 0;
		return 0;
	}
	if (found[sizeof(head) - 1] == CLAIM_VERSION)
		return 0;
	close(claim->fd);
	return nc_fail(error, EPROTONOSUPPORT,
		       "a later release left unfinished files in %s; use it, or remove %s*",
		       claim->walk->base_path, claim->stem.text);
}

int nc_claim_take(struct nc_claim *claim, const struct nc_walk *walk, uid_t owner, const char *kind,
		  const char *name, struct nc_error *error)
{
	struct nc_block_id id;
	char *key;
	int err, bytes = asprintf(&key, "%s:%s", kind, name);
	bool named = bytes >= 0 && nc_block_name(&id, key, bytes);

	if (bytes >= 0)
		free(key);
	if (!named)
		return nc_fail(error, ENOMEM, "no memory to name temporary files");
	*claim = (struct nc_claim){ .walk = walk, .owner = owner };
	snprintf(claim->stem.text, sizeof(claim->stem.text), ".nc-%.16s",
		 nc_block_format(&id).text);

	err = lock(claim, error) ?: check_head(claim, error);
	if (err)
		*claim = (struct nc_claim){};
	if (err == -EBUSY)
		return nc_fail(
			error, EBUSY,
			"another process is writing the %s '%s' to %s; wait, or use another folder",
			kind, name, walk->base_path);
	return err;
}

/* Returns the file's names, with a NUL after the last even if it is torn, or NULL. */
static char *read_names(const struct nc_claim *claim, size_t *bytes)
{
	char *names;

	*bytes = claim->bytes - MIN(claim->bytes, sizeof(head));
	names = calloc(1, *bytes + 1);
	if (names && nc_read_at(claim->fd, sizeof(head), names, *bytes)) {
		free(names);
		return NULL;
	}
	return names;
}

/* Writes the names of the top-level directories, each after a NUL, which ends a torn one. */
static void put_names(FILE *stream, const struct nc_manifest *manifest)
{
	for (uint32_t i = 0; i < manifest->count; i++) {
		const struct nc_entry *entry = &manifest->entries[i];

		if (entry->parent == NC_NO_PARENT && entry->kind == NC_ENTRY_DIRECTORY)
			fprintf(stream, "%c%s", '\0', entry->name);
	}
}

static bool ends_with(const struct nc_claim *claim, const char *tail, size_t tail_bytes)
{
	size_t bytes;
	char *names = read_names(claim, &bytes);
	bool found = names && bytes >= tail_bytes &&
		     !memcmp(names + bytes - tail_bytes, tail, tail_bytes);

	free(names);
	return found;
}

int nc_claim_extend(struct nc_claim *claim, struct nc_error *error)
{
	char *more = NULL;
	size_t bytes = 0;
	FILE *stream = open_memstream(&more, &bytes);
	int err = 0;

	if (!stream)
		return cannot(claim, "write", error);
	if (!claim->bytes)
		fwrite(head, sizeof(head), 1, stream);
	put_names(stream, claim->walk->manifest);
	if (fclose(stream) || !more) {
		err = cannot(claim, "write", error);
	} else if (!ends_with(claim, more, bytes)) {
		if (nc_write_at(claim->fd, claim->bytes, more, bytes))
			err = cannot(claim, "write", error);
		else
			claim->bytes += bytes;
	}
	free(more);
	return err;
}

static DIR *open_below(int dir_fd, const char *name)
{
	int fd = -1;
	DIR *dir;

	if (strcmp(name, "..") != 0 && !strchr(name, '/'))
		fd = openat(dir_fd, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
	dir = fd < 0 ? NULL : fdopendir(fd);
	if (!dir && fd >= 0)
		close(fd);
	return dir;
}

static int remove_all(const struct nc_walk *walk, int dir_fd, const char *name)
{
	struct nc_error ignored;

	if (!unlinkat(dir_fd, name, 0))
		return 0;
	if (errno != EISDIR)
		return -errno;
	return nc_remove_tree(walk, dir_fd, name, name, (struct nc_extensions){}, &ignored);
}

/* A directory that was made writable for an attempt got its mode back when that was suspended. */
void nc_remove_hidden(const struct nc_walk *walk, int dir_fd, const char *name)
{
	struct stat status;

	if (remove_all(walk, dir_fd, name) != -EACCES || fstat(dir_fd, &status) ||
	    fchmod(dir_fd, status.st_mode | S_IWUSR))
		return;
	remove_all(walk, dir_fd, name);
	fchmod(dir_fd, status.st_mode);
}

static void sweep_tree(const struct nc_claim *claim, const char *name, size_t most_depth)
{
	DIR *path[NC_MANIFEST_MAX_DEPTH] = { open_below(claim->walk->base_fd, name) };

	for (size_t depth = !!path[0]; depth;) {
		DIR *dir = path[depth - 1];
		const struct dirent *found = readdir(dir);

		claim->walk->monitor->steps++;
		if (!found) {
			closedir(path[--depth]);
		} else if (nc_stem_hides(&claim->stem, found->d_name)) {
			nc_remove_hidden(claim->walk, dirfd(dir), found->d_name);
		} else if (depth < most_depth && strcmp(found->d_name, ".") != 0 &&
			   (found->d_type == DT_DIR || found->d_type == DT_UNKNOWN)) {
			path[depth] = open_below(dirfd(dir), found->d_name);
			depth += !!path[depth];
		}
	}
}

void nc_claim_sweep(struct nc_claim *claim)
{
	size_t bytes;
	char *names;

	if (!claim->inherited)
		return;
	claim->inherited = false;
	sweep_tree(claim, ".", 1);
	names = read_names(claim, &bytes);
	for (size_t at = 0; names && at < bytes; at += strlen(names + at) + 1)
		sweep_tree(claim, names + at, NC_MANIFEST_MAX_DEPTH);
	free(names);
}

void nc_claim_release(struct nc_claim *claim, bool keep)
{
	if (!claim->walk)
		return;
	if (!keep) {
		nc_claim_sweep(claim);
		nc_claim_remove_file(claim, "");
	}
	close(claim->fd);
	*claim = (struct nc_claim){};
}
