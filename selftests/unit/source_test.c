#include "files/source/source.h"
#include "unit/scratch.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static struct nc_error error;
static struct nc_monitor monitor;
static bool dereference;
static struct nc_source *source;
static const struct nc_entry *entries;

static int open_paths(const char *const *paths, size_t count)
{
	int err;

	nc_source_close(source);
	memset(&monitor, 0, sizeof(monitor));
	err = nc_source_open(&source, paths, count, dereference, &monitor, &error);
	entries = err ? NULL : nc_source_manifest(source)->entries;
	return err;
}

#define OPEN(...) \
	open_paths((const char *[]){ __VA_ARGS__ }, ARRAY_SIZE(((const char *[]){ __VA_ARGS__ })))

static uint32_t listed(void)
{
	return nc_source_manifest(source)->count;
}

static bool is(uint32_t index, enum nc_entry_kind kind, uint32_t parent, const char *name)
{
	return index < listed() && entries[index].kind == kind && entries[index].parent == parent &&
	       strcmp(entries[index].name, name) == 0;
}

static bool reads(uint32_t index, uint64_t offset, const char *text)
{
	char data[64];

	return nc_source_read(source, index, offset, data, strlen(text), &error) == 0 &&
	       memcmp(data, text, strlen(text)) == 0;
}

static int read_byte(uint32_t index, uint64_t offset)
{
	char byte;

	return nc_source_read(source, index, offset, &byte, 1, &error);
}

TEST(tree_is_listed_with_kinds_modes_and_times)
{
	const struct timespec times[] = { { 0 }, { -86400, 123456789 } };

	scratch_enter();
	scratch_mkdir("d");
	scratch_mkdir("d/empty");
	scratch_mkdir("d/sub");
	scratch_write("d/sub/file", "hello");
	REQUIRE(chmod("d/sub/file", 04751) == 0 &&
		utimensat(AT_FDCWD, "d/sub/file", times, 0) == 0);
	REQUIRE(link("d/sub/file", "d/twin") == 0 && symlink("sub", "d/link") == 0);

	REQUIRE(OPEN("d") == 0 && listed() == 6);
	CU_ASSERT(is(0, NC_ENTRY_DIRECTORY, NC_NO_PARENT, "d") && entries[0].mode == 0755);
	CU_ASSERT(is(1, NC_ENTRY_DIRECTORY, 0, "empty"));
	CU_ASSERT(is(2, NC_ENTRY_SYMLINK, 0, "link") && strcmp(entries[2].target, "sub") == 0);
	CU_ASSERT(is(4, NC_ENTRY_FILE, 3, "file") && entries[4].mode == 04751);
	CU_ASSERT(entries[4].mtime.tv_sec == -86400 && entries[4].mtime.tv_nsec == 123456789);
	CU_ASSERT(is(5, NC_ENTRY_FILE, 0, "twin") &&
		  nc_source_manifest(source)->content_bytes == 10);
	CU_ASSERT(reads(5, 3, "lo") && reads(4, 0, "hello") && reads(5, 0, "h"));
}

TEST(arguments_are_listed_under_their_last_component)
{
	static const char *const spellings[] = { "some/dir", "some/dir/", "./some//dir//",
						 "some/dir/.", "some/dir/sub/.." };

	scratch_enter();
	scratch_mkdir("some");
	scratch_mkdir("some/dir");
	scratch_mkdir("some/dir/sub");
	for (size_t i = 0; i < ARRAY_SIZE(spellings); i++)
		CU_ASSERT(OPEN(spellings[i]) == 0 &&
			  is(0, NC_ENTRY_DIRECTORY, NC_NO_PARENT, "dir"));

	REQUIRE(chdir("some/dir/sub") == 0 && OPEN(".", "..") == 0);
	CU_ASSERT(is(0, NC_ENTRY_DIRECTORY, NC_NO_PARENT, "dir"));
	CU_ASSERT(is(2, NC_ENTRY_DIRECTORY, NC_NO_PARENT, "sub"));
}

TEST(arguments_without_a_name_of_their_own_are_refused)
{
	scratch_enter();
	scratch_mkdir("a");
	scratch_mkdir("b");
	scratch_write("a/x", "1");
	scratch_write("b/x", "2");
	FAILS(OPEN("a/x", "b", "b/x"), EEXIST, "a/x");
	CU_ASSERT(strstr(error.text, "b/x") && !source);
	FAILS(OPEN("/"), EINVAL, "root directory");
	FAILS(OPEN("/tmp/.."), EINVAL, "root directory");
	FAILS(OPEN(""), ENOENT, "empty path");
	FAILS(OPEN("a", "b/missing"), ENOENT, "b/missing");
	FAILS(open_paths(NULL, 0), EINVAL, "nothing to send");
}

TEST(symlink_arguments_are_followed_and_keep_their_names)
{
	scratch_enter();
	scratch_mkdir("real");
	scratch_write("real/file", "text");
	REQUIRE(symlink("real", "to-dir") == 0 && symlink("real/file", "to-file") == 0);
	REQUIRE(symlink("nowhere", "dangling") == 0);

	REQUIRE(OPEN("to-file", "to-dir") == 0);
	CU_ASSERT(is(0, NC_ENTRY_DIRECTORY, NC_NO_PARENT, "to-dir") && reads(1, 0, "text"));
	CU_ASSERT(is(2, NC_ENTRY_FILE, NC_NO_PARENT, "to-file") && reads(2, 0, "text"));
	FAILS(OPEN("dangling"), ENOENT, "dangling");
}

static bool warns(const char *text)
{
	const char *warning = nc_monitor_take_warning(&monitor);

	return warning && strstr(warning, text);
}

TEST(only_symlinks_that_leave_what_is_sent_are_warned_of)
{
	static const struct {
		const char *target;
		bool leaves;
	} cases[] = {
		{ "missing", false },	   { "..", false },	   { ".//../sub/./x", false },
		{ "../../d/x", false },	   { "../../e/x", false }, { "x/../../y", false },
		{ "..x/...", false },	   { "/", true },	   { "../..", true },
		{ "../../blobs/x", true }, { "../../../d", true }, { "x/../../../f", true },
		{ "../../e/../f", true },
	};

	scratch_enter();
	scratch_mkdir("d");
	scratch_mkdir("d/sub");
	scratch_mkdir("e");
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		REQUIRE(symlink(cases[i].target, "d/sub/l") == 0 && OPEN("e", "d") == 0);
		CU_ASSERT(warns("1 symlink leads out of the tree and may dangle: d/sub/l -> ") ==
			  cases[i].leaves);
		REQUIRE(unlink("d/sub/l") == 0);
	}
}

static int open_dereferenced(const char *path)
{
	int err;

	dereference = true;
	err = OPEN(path);
	dereference = false;
	return err;
}

TEST(dereferencing_lists_what_symlinks_point_to_however_often)
{
	scratch_enter();
	scratch_mkdir("blobs");
	scratch_write("blobs/b", "text");
	scratch_mkdir("d");
	REQUIRE(symlink("../blobs", "d/all") == 0 && symlink("all", "d/chain") == 0 &&
		symlink("../blobs/b", "d/one") == 0);
	REQUIRE(open_dereferenced("d") == 0);
	CU_ASSERT(listed() == 6 && is(1, NC_ENTRY_DIRECTORY, 0, "all") &&
		  is(4, NC_ENTRY_FILE, 3, "b") && is(5, NC_ENTRY_FILE, 0, "one"));
	CU_ASSERT(reads(2, 0, "text") && reads(4, 0, "text") && reads(5, 0, "text"));
	CU_ASSERT(!nc_monitor_take_warning(&monitor));

	scratch_write("other", "more");
	REQUIRE(reads(2, 0, "t") && unlink("d/one") == 0 && symlink("../other", "d/one") == 0);
	FAILS(read_byte(5, 0), ESTALE, "d/one changed");
}

TEST(dereferencing_names_a_symlink_that_cannot_be_followed)
{
	static const struct {
		const char *target;
		int code;
		const char *text;
	} cases[] = {
		{ "gone", ENOENT, "cannot follow the symlink d/sub/l to gone: No such file" },
		{ "l", ELOOP, "cannot follow the symlink d/sub/l to l: Too many levels" },
		{ ".", ELOOP, "d/sub/l: a symlink leads back to d/sub, in a loop" },
		{ "..", ELOOP, "d/sub/l: a symlink leads back to d, in a loop" },
		{ "../..", ELOOP, "d/sub/l/d: a symlink leads back to d, in a loop" },
		{ "/dev/null", EINVAL, "d/sub/l: it is a device" },
	};

	scratch_enter();
	scratch_mkdir("d");
	scratch_mkdir("d/sub");
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		REQUIRE(symlink(cases[i].target, "d/sub/l") == 0);
		FAILS(open_dereferenced("d"), cases[i].code, cases[i].text);
		REQUIRE(unlink("d/sub/l") == 0);
	}
}

TEST(special_files_are_refused_by_name)
{
	scratch_enter();
	scratch_mkdir("d");
	REQUIRE(mkfifo("d/pipe", 0600) == 0 && mknod("plug", S_IFSOCK | 0600, 0) == 0);
	FAILS(OPEN("d/"), EINVAL,
	      "d/pipe: it is a FIFO; carry it with --archive, or leave it out with --exclude");
	FAILS(OPEN("d/pipe"), EINVAL, "standard input");
	FAILS(OPEN("plug"), EINVAL, "plug: it is a socket");
	FAILS(OPEN("/dev/null"), EINVAL, "/dev/null: it is a device");
}

TEST(odd_names_are_kept)
{
	const char *const names[] = { "-rf", "a\nb", scratch_repeat('n', 255), "\xff\xfe" };

	scratch_enter();
	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		scratch_write(names[i], "x");
	REQUIRE(OPEN(".") == 0);
	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		CU_ASSERT(is(i + 1, NC_ENTRY_FILE, 0, names[i]) && reads(i + 1, 0, "x"));
}

static void open_unreadable(void)
{
	FAILS(OPEN("a"), EACCES, "a/secret");
	FAILS(OPEN("b"), EACCES, "b/locked");
}

TEST(what_cannot_be_read_fails_at_open)
{
	scratch_enter();
	scratch_mkdir("a");
	scratch_mkdir("b");
	scratch_write("a/secret", "x");
	REQUIRE(chmod("a/secret", 0600) == 0 && mkdir("b/locked", 0700) == 0);
	scratch_as_nobody(open_unreadable);
}

/* Makes @levels directories called @name, one in another, each with a file called "z". */
static void make_chain(const char *name, int levels)
{
	int top = open(".", O_PATH | O_CLOEXEC);

	for (int i = 0; i < levels; i++) {
		scratch_mkdir(name);
		REQUIRE(chdir(name) == 0);
		scratch_write("z", "deep");
	}
	REQUIRE(fchdir(top) == 0);
	close(top);
}

static void read_chain(void)
{
	REQUIRE(OPEN("directory") == 0 && listed() == 2 * 1500);
	for (uint32_t i = 1500; i < listed(); i++)
		REQUIRE(reads(i, 0, "deep"));
	FAILS(read_byte(1500, 4), ERANGE, "/directory/directory/z");
	CU_ASSERT(strstr(error.text, "outside ...") != NULL);
}

TEST(paths_beyond_path_max_need_few_descriptors)
{
	scratch_enter();
	make_chain("directory", 1500);
	scratch_with_limit(RLIMIT_NOFILE, 64, read_chain);
}

TEST(tree_that_is_too_deep_is_refused)
{
	scratch_enter();
	make_chain("d", NC_MANIFEST_MAX_DEPTH);
	FAILS(OPEN("d"), E2BIG, "d/d/z: the listing has more than 2048 levels");
}

static void read_many(void)
{
	char name[16];

	REQUIRE(OPEN(".") == 0 && listed() == 3001);
	for (int i = 0; i < 3000; i++) {
		snprintf(name, sizeof(name), "%04d", i);
		REQUIRE(reads(i + 1, 0, name));
	}
}

TEST(large_directory_is_sorted_and_needs_few_descriptors)
{
	char name[16];

	scratch_enter();
	for (int i = 0; i < 3000; i++) {
		snprintf(name, sizeof(name), "%04d", i * 7 % 3000);
		scratch_write(name, name);
	}
	scratch_with_limit(RLIMIT_NOFILE, 64, read_many);
}

TEST(reads_reach_past_4_gib_but_not_outside_a_file)
{
	const uint64_t far = 5ULL << 30;
	int fd;

	scratch_enter();
	fd = creat("sparse", 0644);
	REQUIRE(pwrite(fd, "end", 3, far) == 3 && close(fd) == 0 && OPEN(".") == 0);
	CU_ASSERT(reads(1, far, "end"));
	FAILS(read_byte(1, far + 3), ERANGE, "./sparse");
	FAILS(read_byte(1, UINT64_MAX), ERANGE, "./sparse");
	FAILS(read_byte(0, 0), EINVAL, "not a file");
	FAILS(read_byte(2, 0), EINVAL, "not a file");
}

/* Runs @change on d/f, once before the file is opened and once while it is open. */
static void expect_change_to_show(void (*change)(void))
{
	for (int opened = 0; opened < 2; opened++) {
		scratch_enter();
		scratch_mkdir("d");
		scratch_write("d/f", "first");
		REQUIRE(OPEN("d") == 0 && (!opened || reads(1, 0, "f")));
		change();
		FAILS(read_byte(1, 4), ESTALE, "d/f changed while it was being sent");
	}
}

static void shorten(void)
{
	scratch_write("d/f", "1");
}

static void lengthen(void)
{
	scratch_write("d/f", "first and more");
}

/* Leaves only the ctime to tell, and repeats until a coarse clock has moved that. */
static void rewrite_in_disguise(void)
{
	struct stat before = scratch_stat("d/f"), after;

	do {
		scratch_write("d/f", "other");
		REQUIRE(utimensat(AT_FDCWD, "d/f",
				  (struct timespec[]){ before.st_atim, before.st_mtim }, 0) == 0);
		after = scratch_stat("d/f");
	} while (after.st_ctim.tv_sec == before.st_ctim.tv_sec &&
		 after.st_ctim.tv_nsec == before.st_ctim.tv_nsec);
}

TEST(edited_file_fails_the_read)
{
	expect_change_to_show(shorten);
	expect_change_to_show(lengthen);
	expect_change_to_show(rewrite_in_disguise);
}

static void delete_it(void)
{
	REQUIRE(unlink("d/f") == 0);
}

static void swap_for_file(void)
{
	scratch_write("new", "other");
	REQUIRE(rename("new", "d/f") == 0);
}

static void swap_for_fifo(void)
{
	REQUIRE(unlink("d/f") == 0 && mkfifo("d/f", 0644) == 0);
}

static void swap_for_symlink(void)
{
	scratch_write("secret", "other");
	REQUIRE(unlink("d/f") == 0 && symlink("../secret", "d/f") == 0);
}

TEST(replaced_file_fails_the_read_without_blocking)
{
	expect_change_to_show(delete_it);
	expect_change_to_show(swap_for_file);
	expect_change_to_show(swap_for_fifo);
	expect_change_to_show(swap_for_symlink);
}
