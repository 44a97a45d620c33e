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
#include "crypto/signature.h"

/* A file to write. */
struct key_file {
	const char *name, *text;
	bool replace, is_public;
	const char *advice; /* for when it exists */
};

/*
 * Writes a draft and then gives it the name, so that no reader sees half a file. A file that is
 * replaced keeps its owner and mode; a new one is private, unless it holds a public key.
 */
static int save(const struct key_file *key_file, struct nc_error *error)
{
	const char *name = key_file->name;
	bool replace = key_file->replace;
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
	good = file && fputs(key_file->text, file) >= 0 &&
	       (!key_file->is_public || !fchmod(fd, 0644)) && !fflush(file) && !fsync(fd) &&
	       (replace ? !stat(path, &old) && !fchown(fd, old.st_uid, old.st_gid) &&
				  !fchmod(fd, old.st_mode & 0777) && !rename(draft, path)
			: !link(draft, path));
	if (!good && errno == EEXIST)
		nc_fail(error, EEXIST, "%s exists, and is left as it is%s", name,
			key_file->advice ?: "");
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

/* To standard output if the file has no name. */
static int put(const struct key_file *file, struct nc_error *error)
{
	if (file->name)
		return save(file, error);
	fputs(file->text, stdout);
	return 0;
}

static int make_network_key(const char *path, const struct nc_arguments *arguments, bool rotating,
			    struct nc_error *error)
{
	char text[NC_MAX_KEYS * sizeof(struct nc_key_text)], *end = text;
	struct key_file file = { path, text, rotating, .advice = "; --add gives it another key" };
	struct nc_keyring ring = {};
	int err = rotating ? nc_keyring_load(&ring, path, error) ?: rotate(&ring, arguments, error)
			   : nc_keyring_generate(&ring, error);

	for (unsigned int i = 0; i < ring.count; i++)
		end += sprintf(end, "%s\n",
			       nc_key_format(NC_KEY_NETWORK, ring.keys[i].secret).text);
	err = err ?: put(&file, error);
	explicit_bzero(&ring, sizeof(ring));
	explicit_bzero(text, sizeof(text));
	return err;
}

static int put_key(const char *path, enum nc_key_kind kind, const uint8_t *key,
		   struct nc_error *error)
{
	char text[sizeof(struct nc_key_text) + 1];
	int err;

	snprintf(text, sizeof(text), "%s\n", nc_key_format(kind, key).text);
	err = put(&(struct key_file){ path, text, .is_public = kind == NC_KEY_PUBLIC }, error);
	explicit_bzero(text, sizeof(text));
	return err;
}

static int make_secret(const char *path, struct nc_error *error)
{
	uint8_t secret[NC_KEY_BYTES];
	int err = nc_key_generate(secret, error) ?: put_key(path, NC_KEY_SECRET, secret, error);

	explicit_bzero(secret, sizeof(secret));
	return err;
}

/* Writes both files or neither. */
static int make_signer(const char *path, struct nc_error *error)
{
	char public_path[PATH_MAX + 8];
	struct nc_signer signer;
	int err = nc_signer_generate(&signer, error);

	snprintf(public_path, sizeof(public_path), "%s.pub", path);
	err = err ?: put_key(path, NC_KEY_SIGNER, signer.secret, error);
	if (!err && put_key(public_path, NC_KEY_PUBLIC, signer.key.bytes, error)) {
		unlink(path);
		err = -EIO;
	}
	explicit_bzero(&signer, sizeof(signer));
	return err;
}

static int run(const struct nc_command *command, struct nc_arguments *arguments)
{
	int steps = arguments->add + arguments->promote + arguments->retire, err;
	const char *path = arguments->word_count ? arguments->words[0] : NULL;
	struct nc_error error;

	if (arguments->word_count > 1)
		return nc_usage_error(command, "unexpected argument '%s'", arguments->words[1]);
	if (steps > 1 || (steps && !path))
		return nc_usage_error(command, "rotation takes a key file and one step at a time");
	if (steps + arguments->signer + arguments->secret > 1)
		return nc_usage_error(command, "--signer and --secret go with no other flag");
	if (arguments->signer && !path)
		return nc_usage_error(command, "--signer needs a FILE, as it writes FILE.pub too");
	if (arguments->signer)
		err = make_signer(path, &error);
	else if (arguments->secret)
		err = make_secret(path, &error);
	else
		err = make_network_key(path, arguments, steps, &error);
	if (err)
		nc_say("%s", error.text);
	return err ? NEARCAST_FAILED : NEARCAST_OK;
}

static const struct nc_cli_flag flags[] = {
	NC_CLI_FLAG("signer", 0, SWITCH, signer, NULL,
		    "make a signer: its private key in FILE, and its public key in FILE.pub"),
	NC_CLI_FLAG("secret", 0, SWITCH, secret, NULL, "make a secret, for --secret"),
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
	.summary =
		"Make a network key, a signer or a secret, in a new FILE or on standard output; or rotate FILE's keys.",
	.flags = flags,
	.run = run,
};
