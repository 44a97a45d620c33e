#include "files/sink/output.h"
#include "unit/trees.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define TOP NC_NO_PARENT

static const struct timespec long_ago = { -86400, 123456789 };
static struct nc_error error;
static struct nc_monitor monitor;
static struct nc_builder listing;
static struct nc_output *output;

/* These stand in for the C library's, to count syncs and to play a failing disk. */
static struct {
	int files, directories, file_systems;
	int error;
} syncs;

static int count_sync(int *count)
{
	++*count;
	errno = syncs.error;
	return syncs.error ? -1 : 0;
}

int fdatasync(int fd __attribute__((unused)))
{
	return count_sync(&syncs.files);
}

int fsync(int fd __attribute__((unused)))
{
	return count_sync(&syncs.directories);
}

int syncfs(int fd __attribute__((unused)))
{
	return count_sync(&syncs.file_systems);
}

static void end(void)
{
	nc_output_close(output);
	output = NULL;
}

static void start(void)
{
	end();
	nc_manifest_free(&listing.manifest);
	memset(&listing, 0, sizeof(listing));
	memset(&syncs, 0, sizeof(syncs));
	scratch_enter();
	scratch_mkdir("out");
}

static uint32_t add(uint32_t parent, const char *name, mode_t mode, uint64_t size,
		    const char *target)
{
	struct nc_entry entry = { .name = name,
				  .target = target,
				  .size = size,
				  .mtime = long_ago,
				  .parent = parent,
				  .mode = mode & ALLPERMS };
	int index;

	entry.kind = target ? NC_ENTRY_SYMLINK : S_ISDIR(mode) ? NC_ENTRY_DIRECTORY : NC_ENTRY_FILE;
	index = nc_builder_add(&listing, &entry, &error);
	REQUIRE(index >= 0);
	return index;
}

static uint32_t add_file(uint32_t parent, const char *name, uint64_t size)
{
	return add(parent, name, 0644, size, NULL);
}

static uint32_t add_directory(uint32_t parent, const char *name, mode_t mode)
{
	return add(parent, name, S_IFDIR | mode, 0, NULL);
}

/* Read-only files of two bytes, called 0000, 0001 and so on. */
static void add_files(int count)
{
	char name[16];

	for (int i = 0; i < count; i++) {
		snprintf(name, sizeof(name), "%04d", i);
		add(TOP, name, 0444, 2, NULL);
	}
}

static void open_folder(const char *folder, bool sync)
{
	end();
	REQUIRE(nc_output_open(&output, folder, sync, &monitor, &error) == 0);
}

static int begin(bool sync)
{
	open_folder("out", sync);
	return nc_output_begin(output, &listing.manifest, &error);
}

static int put(uint32_t entry, uint64_t offset, const char *text)
{
	return nc_output_write(output, entry, offset, text, strlen(text), &error);
}

static void put_everywhere(uint64_t offset, const char *text)
{
	for (uint32_t i = 0; i < listing.manifest.count; i++)
		if (listing.manifest.entries[i].size)
			REQUIRE(put(i, offset, text) == 0);
}

static int finish(void)
{
	return nc_output_finish(output, &error);
}

static void deliver(const char *text)
{
	REQUIRE(begin(true) == 0);
	put_everywhere(0, text);
	REQUIRE(finish() == 0);
	end();
}

static bool arrived(const char *path, mode_t mode)
{
	struct stat status = scratch_stat(path);

	return status.st_mode == mode && status.st_mtim.tv_sec == long_ago.tv_sec &&
	       status.st_mtim.tv_nsec == long_ago.tv_nsec;
}

TEST(tree_arrives_with_modes_and_times_whatever_the_umask)
{
	char target[16] = "";

	start();
	add_directory(TOP, "d", 03775);
	add_file(0, "empty", 0);
	add(0, "link", 0777, 0, "../nowhere");
	add(0, "program", 06755, 2, NULL);
	add_directory(0, "sub", 0500);
	umask(077);
	deliver("hi");

	CU_ASSERT(arrived("out/d", S_IFDIR | 03775) && arrived("out/d/sub", S_IFDIR | 0500));
	CU_ASSERT(arrived("out/d/empty", S_IFREG | 0644) && scratch_holds("out/d/empty", ""));
	CU_ASSERT(arrived("out/d/program", S_IFREG | 0755) && scratch_holds("out/d/program", "hi"));
	CU_ASSERT(arrived("out/d/link", S_IFLNK | 0777));
	CU_ASSERT(readlink("out/d/link", target, 15) == 10 && strcmp(target, "../nowhere") == 0);
	CU_ASSERT(scratch_count("out") == 1 && scratch_count("out/d") == 4);
}

TEST(odd_names_arrive)
{
	const char *const names[] = { "-rf", "a\nb", scratch_repeat('n', 255), "\xff\xfe" };

	start();
	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		add_file(TOP, names[i], 1);
	deliver("x");
	REQUIRE(chdir("out") == 0);
	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		CU_ASSERT(scratch_holds(names[i], "x"));
}

TEST(file_is_private_and_hidden_until_it_is_whole)
{
	start();
	add_file(TOP, "f", 6);
	scratch_write("out/f", "old");
	REQUIRE(begin(false) == 0 && put(0, 4, "ef") == 0 && put(0, 0, "ab") == 0);
	CU_ASSERT(scratch_holds("out/f", "old") &&
		  scratch_mode(tree_find("out/.nc-*")) == (S_IFREG | 0600));
	CU_ASSERT(put(0, 2, "cd") == 0 && scratch_holds("out/f", "abcdef") && finish() == 0);
	CU_ASSERT(scratch_count("out") == 1 && !syncs.files && !syncs.directories &&
		  !syncs.file_systems);
}

TEST(two_receivers_can_share_a_folder)
{
	struct nc_output *first;

	start();
	add_file(TOP, "f", 2);
	REQUIRE(begin(false) == 0 && put(0, 0, "a") == 0);
	first = output;
	output = NULL;
	deliver("xy");
	output = first;
	CU_ASSERT(put(0, 1, "b") == 0 && finish() == 0 && scratch_holds("out/f", "ab"));
}

static void open_forbidden(void)
{
	FAILS(nc_output_open(&output, "out", false, &monitor, &error), EACCES,
	      "write in the folder out");
	FAILS(nc_output_open(&output, "out/a/b", false, &monitor, &error), EACCES,
	      "make the folder out/a");
}

TEST(folder_is_made_with_its_parents_or_refused_at_once)
{
	start();
	scratch_as_nobody(open_forbidden);
	scratch_write("file", "");
	FAILS(nc_output_open(&output, "file", false, &monitor, &error), ENOTDIR, "file");
	FAILS(nc_output_open(&output, "", false, &monitor, &error), ENOENT, "empty");

	REQUIRE(symlink("out", "alias") == 0);
	open_folder("alias", false);
	open_folder("alias/a//b/", true);
	CU_ASSERT(scratch_count("out/a/b") == 0 && syncs.directories == 2);
}

TEST(what_is_in_the_way_is_named_and_kept)
{
	start();
	add_file(add_directory(TOP, "d", 0755), "f", 1);
	add(TOP, "l", 0777, 0, "target");
	scratch_mkdir("outside");
	REQUIRE(symlink("../outside", "out/d") == 0);
	FAILS(begin(false), EEXIST, "out/d is a symlink, but a directory");
	FAILS(put(1, 0, "x"), EINVAL, "not ready");
	CU_ASSERT(scratch_count("outside") == 0 && unlink("out/d") == 0);

	scratch_write("out/d", "mine");
	FAILS(begin(false), EEXIST, "out/d is a file");
	CU_ASSERT(scratch_holds("out/d", "mine") && unlink("out/d") == 0);

	scratch_mkdir("out/d");
	scratch_mkdir("out/d/f");
	FAILS(begin(false), EEXIST, "out/d/f is a directory, but a file");
	REQUIRE(rename("out/d/f", "out/l") == 0);
	FAILS(begin(false), EEXIST, "out/l is a directory, but a symlink");
	REQUIRE(mkfifo("out/d/f", 0600) == 0);
	FAILS(begin(false), EEXIST, "out/d/f is a special file");
}

TEST(planted_links_are_replaced_and_not_written_through)
{
	start();
	add_file(TOP, "empty", 0);
	add_file(TOP, "hard", 3);
	add(TOP, "link", 0777, 0, "../victim");
	add_file(TOP, "soft", 3);
	scratch_write("victim", "safe");
	scratch_write("out/link", "old");
	REQUIRE(symlink("../victim", "out/empty") == 0 && symlink("../victim", "out/soft") == 0);
	REQUIRE(link("victim", "out/hard") == 0);
	deliver("new");

	CU_ASSERT(scratch_holds("victim", "safe") && scratch_stat("victim").st_mtime > 0);
	CU_ASSERT(scratch_holds("out/hard", "new") && scratch_holds("out/soft", "new"));
	CU_ASSERT(scratch_holds("out/empty", "") && S_ISLNK(scratch_mode("out/link")));
}

TEST(symlink_planted_after_the_start_is_not_followed)
{
	start();
	add_file(add_directory(TOP, "d", 0755), "f", 1);
	scratch_mkdir("outside");
	REQUIRE(begin(false) == 0 && rmdir("out/d") == 0 && symlink("../outside", "out/d") == 0);
	FAILS(put(1, 0, "x"), ENOTDIR, "out/d");
	CU_ASSERT(scratch_count("outside") == 0);
}

TEST(hidden_file_swapped_while_closed_is_not_written)
{
	const char *hidden;

	start();
	add_files(200);
	scratch_write("victim", "safe");
	REQUIRE(begin(false) == 0);
	REQUIRE(put(0, 0, "a") == 0);
	hidden = tree_find("out/.nc-*");
	for (uint32_t i = 1; i < 200; i++)
		REQUIRE(put(i, 0, "a") == 0);
	REQUIRE(link("victim", "decoy") == 0 && rename("decoy", hidden) == 0);
	FAILS(put(0, 1, "b"), ESTALE, "out/0000");
	CU_ASSERT(scratch_holds("victim", "safe"));
}

TEST(writes_stay_inside_a_file)
{
	start();
	add_file(add_directory(TOP, "d", 0755), "f", 2);
	REQUIRE(begin(false) == 0);
	FAILS(put(1, 1, "ab"), ERANGE, "out/d/f");
	FAILS(put(1, UINT64_MAX, "ab"), ERANGE, "out/d/f");
	FAILS(put(0, 0, "a"), EINVAL, "not a file");
	FAILS(put(2, 0, "a"), EINVAL, "not a file");
	FAILS(nc_output_append(output, "a", 1, &error), EINVAL, "not ready");
	CU_ASSERT(put(1, 0, "ab") == 0);
	FAILS(put(1, 0, "x"), EINVAL, "twice");
	CU_ASSERT(scratch_holds("out/d/f", "ab"));
}

TEST(closing_early_keeps_whole_files_only)
{
	start();
	add_files(3);
	REQUIRE(begin(true) == 0 && put(0, 0, "ab") == 0 && put(1, 0, "a") == 0);
	FAILS(finish(), ENODATA, "out/0001 is not whole: 1 of 2 bytes");
	CU_ASSERT(put(2, 0, "cd") == 0);
	end();
	CU_ASSERT(scratch_count("out") == 2 && scratch_holds("out/0002", "cd"));
}

static void write_in_two_passes(void)
{
	umask(0777);
	REQUIRE(begin(true) == 0);
	put_everywhere(1, "b");
	put_everywhere(0, "a");
	CU_ASSERT(finish() == 0);
}

static void write_in_two_passes_as_nobody(void)
{
	scratch_as_nobody(write_in_two_passes);
}

TEST(many_partial_files_in_a_deep_tree_need_few_descriptors)
{
	const int levels = 600;

	start();
	for (int i = 0; i < levels; i++)
		add_file(add_directory(i ? 2U * (i - 1) : TOP, "directory", 0555), "a", 2);
	REQUIRE(chmod("out", 0777) == 0);
	scratch_with_limit(RLIMIT_NOFILE, 128, write_in_two_passes_as_nobody);
	REQUIRE(chdir("out") == 0);
	for (int i = 0; i < levels; i++)
		REQUIRE(chdir("directory") == 0 && arrived(".", S_IFDIR | 0555) &&
			scratch_holds("a", "ab"));
}

static void deliver_twice_and_abandon_a_third(void)
{
	deliver("1");
	deliver("2");
	REQUIRE(begin(true) == 0);
	end();
}

TEST(read_only_directories_take_another_delivery_without_root)
{
	start();
	add_directory(TOP, "d", 0555);
	add_directory(0, "locked", 0);
	add_directory(1, "sub", 0500);
	add(2, "f", 0400, 1, NULL);
	REQUIRE(chmod("out", 0777) == 0);
	scratch_as_nobody(deliver_twice_and_abandon_a_third);
	CU_ASSERT(arrived("out/d", S_IFDIR | 0555) && arrived("out/d/locked", S_IFDIR));
	CU_ASSERT(scratch_holds("out/d/locked/sub/f", "2"));
}

static void write_past_the_limit(void)
{
	REQUIRE(begin(false) == 0);
	FAILS(put(0, (1 << 20) - 1, "ab"), EFBIG, "cannot write out/f: File too large");
	FAILS(put(0, 0, "a"), EIO, "out/f");
	FAILS(finish(), EIO, "out/f");
	end();
}

TEST(short_write_fails_and_leaves_the_older_file)
{
	start();
	add_file(TOP, "f", 2 << 20);
	scratch_write("out/f", "old");
	scratch_with_limit(RLIMIT_FSIZE, 1 << 20, write_past_the_limit);
	CU_ASSERT(scratch_holds("out/f", "old") && scratch_count("out") == 1);
}

TEST(large_file_is_synced_and_named_as_soon_as_it_is_whole)
{
	static char block[NC_BLOCK_BYTES];

	start();
	add_file(TOP, "f", 5 * sizeof(block));
	REQUIRE(begin(true) == 0);
	for (uint64_t i = 5; i--;)
		CU_ASSERT(nc_output_write(output, 0, i * sizeof(block), block, sizeof(block),
					  &error) == 0);
	CU_ASSERT(syncs.files == 1 && scratch_stat("out/f").st_size == 5 * sizeof(block));
	CU_ASSERT(finish() == 0 && syncs.directories == 1 && !syncs.file_systems);
}

TEST(few_small_files_are_synced_singly_and_many_together)
{
	start();
	add_files(3);
	deliver("ab");
	CU_ASSERT(syncs.files == 3 && !syncs.file_systems);

	start();
	add_files(5000);
	REQUIRE(begin(true) == 0);
	put_everywhere(0, "ab");
	CU_ASSERT(syncs.file_systems == 1 && scratch_mode("out/0000") && !scratch_mode("out/4999"));
	CU_ASSERT(finish() == 0 && syncs.file_systems == 2 && !syncs.files);
	CU_ASSERT(scratch_count("out") == 5000 && arrived("out/4999", S_IFREG | 0444));
}

TEST(files_whose_sync_failed_get_no_names)
{
	for (int count = 2; count <= 20; count += 18) {
		start();
		add_files(count);
		scratch_write("out/0000", "old");
		REQUIRE(begin(true) == 0);
		put_everywhere(0, "ab");
		syncs.error = EDQUOT;
		FAILS(finish(), EDQUOT, "out/0000");
		syncs.error = 0;
		FAILS(finish(), EIO, "out/0000");
		end();
		CU_ASSERT(scratch_count("out") == 1 && scratch_holds("out/0000", "old"));
	}
}

TEST(stream_is_named_at_its_end_with_the_usual_mode)
{
	start();
	umask(027);
	open_folder("out", true);
	FAILS(nc_output_begin_stream(output, "../s", &error), EBADMSG, "'/'");
	REQUIRE(nc_output_begin_stream(output, "s", &error) == 0);
	CU_ASSERT(nc_output_append(output, "ab", 2, &error) == 0);
	CU_ASSERT(nc_output_append(output, "c", 1, &error) == 0 && !scratch_mode("out/s"));
	CU_ASSERT(finish() == 0 && syncs.files == 1 && scratch_holds("out/s", "abc"));
	CU_ASSERT(scratch_mode("out/s") == (S_IFREG | 0640) && scratch_stat("out/s").st_mtime > 0);
}

TEST(abandoned_stream_leaves_nothing_and_an_empty_one_a_file)
{
	start();
	open_folder("out", false);
	REQUIRE(nc_output_begin_stream(output, "cut", &error) == 0);
	CU_ASSERT(nc_output_append(output, "ab", 2, &error) == 0);
	open_folder("out", false);
	CU_ASSERT(nc_output_begin_stream(output, "empty", &error) == 0 && finish() == 0);
	CU_ASSERT(scratch_count("out") == 1 && scratch_holds("out/empty", ""));
}

#define TREE_FILES 40

/* Lists @name, with a directory "0" that has the file "deep", and 39 files from "01" on. */
static uint32_t add_small_tree(const char *name)
{
	uint32_t top = add_directory(TOP, name, 0755);
	char file[16];

	add(add_directory(top, "0", 0755), "deep", 0664, 2, NULL);
	for (int i = 1; i < TREE_FILES; i++) {
		snprintf(file, sizeof(file), "%02d", i);
		add(top, file, 0444, 2, NULL);
	}
	return top + 2;
}

static void put_files(uint32_t first, uint32_t count, const char *text)
{
	for (uint32_t i = first; i < first + count; i++)
		REQUIRE(put(i, 0, text) == 0);
}

TEST(small_tree_is_named_when_its_own_files_are_whole)
{
	uint32_t a, b;

	start();
	a = add_small_tree("a");
	add_file(a - 2, "empty", 0);
	b = add_small_tree("b");
	REQUIRE(begin(false) == 0);
	CU_ASSERT_EQUAL(put(a, 0, "x"), 0);
	put_files(a + 1, TREE_FILES - 1, "xy");
	CU_ASSERT_EQUAL(scratch_mode("out/a"), 0);
	CU_ASSERT_EQUAL(put(a, 1, "y"), 0);
	CU_ASSERT(scratch_holds("out/a/0/deep", "xy") && scratch_holds("out/a/39", "xy"));
	CU_ASSERT_EQUAL(scratch_mode("out/b"), 0);
	put_files(b, TREE_FILES, "xy");
	CU_ASSERT_EQUAL(finish(), 0);
	CU_ASSERT_EQUAL(scratch_count("out"), 2);
	CU_ASSERT_EQUAL(scratch_count("out/a"), TREE_FILES + 1);
	CU_ASSERT_EQUAL(scratch_stat("out/b/0/deep").st_mode, S_IFREG | 0664);
	CU_ASSERT_EQUAL(scratch_stat("out/b/01").st_mode, S_IFREG | 0444);
	CU_ASSERT_EQUAL(scratch_stat("out/b/01").st_mtim.tv_nsec, long_ago.tv_nsec);
	CU_ASSERT_EQUAL(scratch_stat("out/b").st_mtim.tv_nsec, long_ago.tv_nsec);
}

TEST(directory_with_a_large_file_is_no_small_tree)
{
	uint32_t first;

	start();
	first = add_small_tree("a");
	add_file(first - 2, "large", 2 << 20);
	REQUIRE(begin(false) == 0);
	CU_ASSERT_EQUAL(put(first, 0, "xy"), 0);
	CU_ASSERT(scratch_holds("out/a/0/deep", "xy"));
}

TEST(small_tree_that_is_closed_early_keeps_whole_files_only)
{
	uint32_t first;

	start();
	first = add_small_tree("a");
	REQUIRE(begin(true) == 0);
	put_files(first, 20, "xy");
	CU_ASSERT_EQUAL(put(first + 20, 0, "x"), 0);
	end();
	CU_ASSERT_EQUAL(syncs.file_systems, 1);
	CU_ASSERT_EQUAL(scratch_count("out"), 1);
	CU_ASSERT_EQUAL(scratch_count("out/a"), 20);
	CU_ASSERT(scratch_holds("out/a/0/deep", "xy") && scratch_holds("out/a/19", "xy"));
}

TEST(small_tree_shows_no_file_before_its_sync)
{
	uint32_t first;

	start();
	first = add_small_tree("a");
	REQUIRE(begin(true) == 0);
	put_files(first, TREE_FILES, "xy");
	CU_ASSERT_EQUAL(scratch_mode("out/a"), 0);
	syncs.error = EIO;
	FAILS(finish(), EIO, "cannot write out/a/0/deep");
	end();
	CU_ASSERT_EQUAL(scratch_count("out/a"), 1);
	CU_ASSERT_EQUAL(scratch_count("out/a/0"), 0);
}

TEST(small_tree_joins_a_directory_that_was_made_meanwhile)
{
	uint32_t first;

	start();
	first = add_small_tree("a");
	add_file(first - 2, "empty", 0);
	REQUIRE(begin(false) == 0);
	scratch_mkdir("out/a");
	scratch_write("out/a/mine", "kept");
	put_files(first, TREE_FILES, "xy");
	CU_ASSERT_EQUAL(finish(), 0);
	CU_ASSERT_EQUAL(scratch_count("out"), 1);
	CU_ASSERT_EQUAL(scratch_count("out/a"), TREE_FILES + 2);
	CU_ASSERT(scratch_holds("out/a/mine", "kept") && scratch_holds("out/a/0/deep", "xy"));
	CU_ASSERT_EQUAL(scratch_stat("out/a").st_mtim.tv_nsec, long_ago.tv_nsec);
}

TEST(small_tree_replaces_no_file_or_link_that_took_its_name_meanwhile)
{
	for (int link = 0; link < 2; link++) {
		uint32_t first;

		start();
		first = add_small_tree("a");
		REQUIRE(begin(false) == 0);
		scratch_mkdir("elsewhere");
		if (link)
			REQUIRE(!symlink("../elsewhere", "out/a"));
		else
			scratch_write("out/a", "kept");
		put_files(first + 1, TREE_FILES - 1, "xy");
		FAILS(put(first, 0, "xy"), ENOTDIR, "out/a");
		FAILS(finish(), ENOTDIR, "out/a");
		end();
		CU_ASSERT(link ? S_ISLNK(scratch_stat("out/a").st_mode)
			       : scratch_holds("out/a", "kept"));
		CU_ASSERT_EQUAL(scratch_count("out") + scratch_count("elsewhere"), 1);
	}
}

static void begin_claimed(void)
{
	open_folder("out", false);
	REQUIRE(nc_output_claim(output, "group", "g", &error) == 0);
	REQUIRE(nc_output_begin(output, &listing.manifest, &error) == 0);
}

TEST(small_tree_that_a_kill_left_is_offered_for_reuse_but_not_trusted)
{
	uint32_t first;
	pid_t child;

	start();
	first = add_small_tree("a");
	child = fork();
	if (!child) {
		begin_claimed();
		put_files(first, 20, "??");
		_exit(0);
	}
	REQUIRE(waitpid(child, NULL, 0) == child);
	begin_claimed();
	CU_ASSERT(nc_output_has_older(output, first + 19));
	CU_ASSERT(!nc_output_has_older(output, first + 20));
	put_files(first + 1, TREE_FILES - 1, "xy");
	FAILS(finish(), ENODATA, "out/a/0/deep is not whole");
	CU_ASSERT_EQUAL(scratch_mode("out/a"), 0);
	CU_ASSERT_EQUAL(put(first, 0, "xy"), 0);
	CU_ASSERT_EQUAL(finish(), 0);
	end();
	CU_ASSERT_EQUAL(scratch_count("out"), 1);
	CU_ASSERT(scratch_holds("out/a/0/deep", "xy") && scratch_holds("out/a/19", "xy"));
}
