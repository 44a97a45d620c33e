/* `nearcast keygen`. */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/console.h"
#include "crypto/keyring.h"

/*
 * Writes a draft and then gives it the name, so that no reader sees half a file. A file that is
 * replaced keeps its owner and mode; a new one is private.
 */
static int save(const struct nc_keyring *ring, const char *name, bool replace,
		struct nc_error *error)
{
	char path[PATH_MAX], draft[PATH_MAX + 8];
	struct stat old;
	FILE *file;
	bool good;
	int fd;

	if (!replace || !realpath(name, path))
		snprintf(path, sizeof(path), "%s", name);
	snprintf(draft, sizeof(draft), "%s.XXXXXX", path);
	fd = mkostemp(draft, O_CLOEXEC);
	file = fd < 0 ? NULL : fdopen(fd, "w");
	if (file)
		nc_keyring_print(ring, file);
	good = file && !fflush(file) && !fsync(fd) &&
	       (replace ? !stat(path, &old) && !fchown(fd, old.st_uid, old.st_gid) &&
				  !fchmod(fd, old.st_mode & 0777) && !rename(draft, path)
			: !link(draft, path));
	if (!good && errno == EEXIST)
		nc_fail(error, EEXIST,
			"%s exists, and is left as it is; --add gives it another key", name);
	else if (!good)
		nc_fail_errno(error, "cannot write %s", name);
	if (fd >= 0)
		unlink(draft);
	if (file)
		fclose(file);
	return good ? 0 : -EIO;
}

static int rotate(struct nc_keyring *ring, const struct nc_arguments *arguments,
		  struct nc_error *error)
{
	struct nc_key newest = ring->keys[ring->count - 1];

	if (arguments->add)
		return nc_keyring_generate(ring, error);
	if (ring->count == 1)
		return nc_fail(error, EINVAL, "%s has only one key; --add another first",
			       arguments->words[0]);
	if (arguments->retire) {
		ring->count = 1;
		return 0;
	}
	memmove(ring->keys + 1, ring->keys, (ring->count - 1) * sizeof(newest));
	ring->keys[0] = newest;
	return 0;
}

static int run(const struct nc_command *command, struct nc_arguments *arguments)
{
	int steps = arguments->add + arguments->promote + arguments->retire, err;
	const char *path = arguments->word_count ? arguments->words[0] : NULL;
	struct nc_keyring ring = {};
	struct nc_error error;

	if (arguments->word_count > 1)
		return nc_usage_error(command, "unexpected argument '%s'", arguments->words[1]);
	if (steps > 1 || (steps && !path))
		return nc_usage_error(command, "rotation takes a key file and one step at a time");
	err = steps ? nc_keyring_load(&ring, path, &error) ?: rotate(&ring, arguments, &error)
		    : nc_keyring_generate(&ring, &error);
	if (!err && path)
		err = save(&ring, path, steps, &error);
	else if (!err)
		nc_keyring_print(&ring, stdout);
	if (err)
		nc_say("%s", error.text);
	explicit_bzero(&ring, sizeof(ring));
	return err ? NEARCAST_FAILED : NEARCAST_OK;
}

static const struct nc_cli_flag flags[] = {
	NC_CLI_FLAG("add", 0, SWITCH, add, NULL,
		    "rotation, step 1: add a key that is accepted but not yet used"),
	NC_CLI_FLAG("promote", 0, SWITCH, promote, NULL,
		    "step 2, once all have that file: use its last key"),
	NC_CLI_FLAG("retire", 0, SWITCH, retire, NULL,
		    "step 3, once all have that file: drop the keys not in use"),
	{},
};

const struct nc_command nc_keygen_command = {
	.name = "keygen",
	.synopsis = "[FILE] [FLAG]",
	.summary = "Make a key, in a new FILE or on standard output; or rotate FILE's keys.",
	.flags = flags,
	.run = run,
};
