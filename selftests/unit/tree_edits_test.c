/*
 * Random trees and edits, fetched with random flags and killed after a random system call. SEEDS
 * sets the number of seeds, and SEED the first.
 *
 * Beside the transfer's own files are "outside", which symlinks at both ends point to and which has
 * hard links into the tree; "out/beside"; and the receiver's files in the tree, of which the sender
 * excludes those named *.keep.
 */
#include "unit/mirror.h"

#include <errno.h>
#include <stdlib.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>
#include <unistd.h>

#define ROUNDS 8

static unsigned int seed, kill_at, kills, successes, refusals;
static struct inventory source, before, now, outside, beside;
static char outside_path[PATH_MAX];

static unsigned int pick(unsigned int count)
{
	return rand_r(&seed) % count;
}

struct path {
	char text[512];
};

/* A name in one of the directories below @top. Names are few, so that they often meet. */
static struct path pick_path(const char *top, const char *suffix)
{
	const struct item *item;
	struct path path;

	inventory_take(&now, top);
	do
		item = &now.items[pick(now.count)];
	while (!S_ISDIR(item->status.st_mode) || strstr(item->path, ".nc-"));
	snprintf(path.text, sizeof(path.text), "%s/%s/%c%s", top, item->path, 'a' + pick(5),
		 suffix);
	return path;
}

static void remove_tree(const char *path)
{
	setenv("DOOMED", path, 1);
	if (unlink(path) && errno != ENOENT)
		mirror_shell("rm -r \"$DOOMED\"");
}

static void make_something(const char *path)
{
	unsigned int kind = pick(mirror.sender.archive ? 12 : 9);

	if (kind < 3)
		scratch_mkdir(path);
	else if (kind < 7)
		tree_random_file(path, pick(12) ? pick(3) * 700 : 600000, pick(3));
	else if (kind < 9)
		REQUIRE(!symlink(outside_path, path));
	else if (kind < 10)
		REQUIRE(!mknod(path, pick(2) ? S_IFIFO | 0640 : S_IFCHR | 0600,
			       makedev(60, pick(2))));
	else if (link(pick_path("t", "").text, path))
		scratch_write(path, "there was nothing to link to");
}

static void edit_source(void)
{
	struct path path = pick_path("t", "");
	mode_t mode = scratch_mode(path.text);
	unsigned int edit = pick(8);

	if (!mode || edit < 2) {
		remove_tree(path.text);
		if (!mode || edit)
			make_something(path.text);
	} else if (edit == 2 && S_ISREG(mode)) {
		tree_splice(path.text, 0, 0, 1 + pick(9));
	} else if (edit == 3 && !S_ISLNK(mode)) {
		REQUIRE(!chmod(path.text, pick(010000)));
	} else if (edit == 4) {
		REQUIRE(!lchown(path.text, pick(2), pick(2)));
	} else if (edit == 5) {
		if (lremovexattr(path.text, "trusted.a"))
			REQUIRE(!lsetxattr(path.text, "trusted.a", "abc", pick(3), 0));
	} else if (edit == 6) {
		/* Most of the renames that cannot be done are into the thing itself. */
		rename(path.text, pick_path("t", "").text);
	} else {
		REQUIRE(!utimensat(AT_FDCWD, path.text, (struct timespec[]){ {}, { pick(9), 7 } },
				   AT_SYMLINK_NOFOLLOW));
	}
}

static void edit_receiver(void)
{
	unsigned int edit = pick(6);
	struct path path = pick_path("out/t", edit == 0 ? ".keep" : edit == 1 ? ".own" : "");
	char name[32];

	if (edit < 2) {
		scratch_write(path.text, "the receiver's");
	} else if (edit == 2) {
		remove_tree(path.text);
		REQUIRE(!symlink(outside_path, path.text));
	} else if (S_ISREG(scratch_mode(path.text))) {
		snprintf(name, sizeof(name), "outside/link%u", pick(1000));
		REQUIRE(!link(path.text, name) || errno == EEXIST);
	}
}

static void require_that(bool holds, const char *what, const char *path)
{
	if (!holds)
		printf("#   %s: '%s', with delete %d, atomic %d, a kill at %u\n", what, path,
		       mirror.receiver.delete_others, mirror.receiver.atomic, kill_at);
	REQUIRE(holds);
}

static bool is_doomed(const char *path)
{
	return mirror.receiver.delete_others && !strstr(path, ".keep");
}

static bool has_new_version(void)
{
	return !inventory_lacks(&now, &source, mirror.sender.archive ? ALIKE_WHOLLY : ALIKE_PLAIN);
}

/* This holds at every moment. Leaves the receiver's tree in `now`. */
static void check_others_files(void)
{
	inventory_take(&now, "outside");
	require_that(inventories_equal(&now, &outside), "changed", "outside");
	inventory_take(&now, "out/beside");
	require_that(inventories_equal(&now, &beside), "changed", "out/beside");

	inventory_take(&now, "out/t");
	for (const struct item *item = before.items; item < before.items + before.count; item++) {
		const struct item *found = inventory_find(&now, item->path);

		if (inventory_find(&source, item->path) || strstr(item->path, ".nc-") ||
		    (!found && is_doomed(item->path)))
			continue;
		require_that(found && (S_ISDIR(item->status.st_mode) ||
				       items_alike(item, found, ALIKE_WHOLLY)),
			     "lost or changed", item->path);
	}
	if (mirror.receiver.atomic)
		require_that(inventories_equal(&now, &before) || has_new_version(),
			     "neither version", "out/t");
}

static bool has_kept_file(const char *directory)
{
	size_t length = strlen(directory);

	for (const struct item *item = before.items; item < before.items + before.count; item++) {
		if (!strncmp(item->path, directory, length) && item->path[length] == '/' &&
		    strstr(item->path, ".keep"))
			return true;
	}
	return false;
}

static bool is_plain(mode_t mode)
{
	return S_ISREG(mode) || S_ISLNK(mode);
}

static bool must_be_refused(void)
{
	for (const struct item *item = source.items; item < source.items + source.count; item++) {
		const struct item *found = inventory_find(&before, item->path);
		mode_t arriving = item->status.st_mode;

		if (!found || !((arriving ^ found->status.st_mode) & S_IFMT) ||
		    (is_plain(arriving) && is_plain(found->status.st_mode)))
			continue;
		if (!mirror.receiver.delete_others || has_kept_file(item->path))
			return true;
	}
	return false;
}

static void check_success(void)
{
	require_that(has_new_version(), "not the new version",
		     inventory_lacks(&now, &source, ALIKE_PLAIN) ?: "its archived part");
	require_that(scratch_count("out") == 2, "hidden files are left", "out");
	for (const struct item *item = now.items; item < now.items + now.count; item++)
		require_that(!strstr(item->path, ".nc-") &&
				     (inventory_find(&source, item->path) ||
				      (inventory_find(&before, item->path) &&
				       (!is_doomed(item->path) || has_kept_file(item->path)))),
			     "left over", item->path);
}

/* Half of the kills come late, where most is at stake: the calls of a whole attempt are counted. */
static unsigned int calls_made = 300;

static bool until_the_kill(unsigned int calls)
{
	if (!kill_at)
		calls_made = calls;
	return calls != kill_at;
}

static void attempt(bool killing)
{
	int ret;

	inventory_take(&before, "out/t");
	kill_at = !killing ? 0 : pick(2) ? 1 + pick(calls_made) : calls_made - pick(calls_made / 4);
	ret = mirror_fetch_stepwise(until_the_kill);
	check_others_files();
	if (ret == 1) {
		kills++;
	} else if (must_be_refused()) {
		require_that(ret == -EEXIST || ret == -EBUSY, "not refused", strerror(-ret));
		refusals++;
	} else {
		require_that(!ret, "failed", strerror(-ret));
		check_success();
		successes++;
	}
}

static void play_round(void)
{
	for (unsigned int edits = 1 + pick(16); edits; edits--)
		edit_source();
	for (unsigned int edits = pick(4); edits; edits--)
		edit_receiver();
	mirror.receiver.delete_others = pick(3);
	mirror.receiver.atomic = pick(2);
	mirror_publish();
	inventory_take(&source, "t");
	inventory_take(&outside, "outside");
	inventory_take(&beside, "out/beside");

	for (unsigned int count = pick(3); count; count--)
		attempt(true);
	/* Now and then the next version meets what a kill has left. */
	if (pick(4))
		attempt(false);
}

TEST(no_file_but_the_transfers_own_is_lost_or_changed)
{
	static const char *const keep[] = { "*.keep" };
	unsigned int first = strtoul(getenv("SEED") ?: "1", NULL, 10);
	unsigned int count = strtoul(getenv("SEEDS") ?: "6", NULL, 10);

	for (unsigned int number = first; number < first + count; number++) {
		mirror_start();
		printf("# seed %u\n", number);
		seed = number;
		calls_made = 300;
		mirror.sender.archive = mirror.receiver.archive = number % 4;
		mirror.sender.excludes = keep;
		mirror.sender.exclude_count = 1;
		mirror.receiver.no_sync = true;
		mirror_shell(
			"mkdir -p out/t out/beside outside/a; echo 1 | tee outside/b outside/a/a"
			" >out/beside/a");
		REQUIRE(realpath("outside", outside_path));
		for (int round = 0; round < ROUNDS; round++)
			play_round();
	}
	printf("# %u kills, %u successes, %u refusals\n", kills, successes, refusals);
	CU_ASSERT(kills && successes);
}
