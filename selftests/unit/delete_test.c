#include "unit/mirror.h"

#include <errno.h>
#include <stdlib.h>
#include <fcntl.h>
#include <unistd.h>

static void start(void)
{
	mirror_start();
	mirror.sender.archive = mirror.receiver.archive = mirror.receiver.delete_others = true;
}

static void exclude(const char *pattern)
{
	static const char *patterns[1];

	*patterns = pattern;
	mirror.sender.excludes = patterns;
	mirror.sender.exclude_count = 1;
}

TEST(only_what_is_below_the_top_level_directory_goes_and_no_symlink_is_followed)
{
	start();
	mirror_shell("mkdir -p t/d out/t/d/x/y out/other; echo 1 | tee t/d/f out/beside out/other/f"
		     " out/t/.old out/t/d/x/y/z >/dev/null; ln -s ../other out/t/link;"
		     "ln -s ../../../other out/t/d/x/link");
	CU_ASSERT(mirror_run() == 0 && trees_equal("t", "out/t"));
	CU_ASSERT(scratch_holds("out/beside", "1\n") && scratch_holds("out/other/f", "1\n"));
}

/* Each of five kinds becomes each other. */
static void make_kinds(const char *which)
{
	setenv("WHICH", which, 1);
	mirror_shell("rm -r t; mkdir t; cd t; for a in d f l p c; do for b in d f l p c; do"
		     " eval k=\\$$WHICH; case $k in d) mkdir -p $a$b/sub; echo $WHICH >$a$b/sub/f;;"
		     " f) echo $WHICH >$a$b; ln $a$b z$a$b;; l) ln -s ../../victim $a$b;;"
		     " p) mkfifo $a$b;; c) mknod $a$b c 60 0;; esac; done; done");
}

TEST(an_entry_changes_its_kind_only_with_the_flag_and_only_at_the_end)
{
	struct inventory before = {}, after = {};

	start();
	scratch_mkdir("victim");
	make_kinds("a");
	REQUIRE(mirror_run() == 0);
	make_kinds("b");
	tree_file("t/zz", 3 * MIB, 1);
	mirror.receiver.delete_others = false;
	MIRROR_FAILS(EEXIST, "or replace it with --delete");

	mirror.receiver.delete_others = true;
	inventory_take(&before, "out/t");
	CU_ASSERT(mirror_fetch(3) == 0 && mirror.progress.bytes && !mirror.progress.whole);
	inventory_take(&after, "out/t");
	for (size_t i = 0; i < before.count; i++) {
		const struct item *item = &before.items[i],
				  *now = inventory_find(&after, item->path);

		CU_ASSERT(now && !((now->status.st_mode ^ item->status.st_mode) & S_IFMT));
	}
	CU_ASSERT(mirror_run() == 0 && trees_equal("t", "out/t"));
	CU_ASSERT(scratch_count("victim") == 0 && scratch_count("out") == 1);
	inventory_free(&before);
	inventory_free(&after);
}

TEST(a_directory_at_the_top_level_does_not_give_way_to_a_file)
{
	start();
	mirror_shell("rmdir t; echo 1 >t; mkdir -p out/t; echo 2 >out/t/f");
	MIRROR_FAILS(EEXIST, "out/t is a directory, but a file arrives");
	CU_ASSERT(scratch_holds("out/t/f", "2\n"));
}

TEST(what_the_sender_excluded_stays_with_its_directories)
{
	start();
	exclude("*.log");
	mirror_shell(
		"mkdir -p out/t/gone/sub out/t/d.log; echo new >t/a.log; mkfifo t/p.log; cd out/t;"
		"echo 1 | tee a.log gone/sub/b.log gone/sub/c d.log/e f >/dev/null");
	CU_ASSERT(mirror_run() == 0 && scratch_holds("out/t/a.log", "1\n"));
	CU_ASSERT(mirror_holds("cd out/t; test \"$(find * | LC_ALL=C sort | xargs)\" ="
			       " 'a.log d.log d.log/e gone gone/sub gone/sub/b.log'"));
	scratch_write("t/gone", "a file now");
	MIRROR_FAILS(EBUSY, "out/t/gone/sub/b.log is excluded by the sender");
}

TEST(a_device_that_is_left_out_is_not_deleted)
{
	start();
	mirror_shell("mknod t/port c 60 0");
	REQUIRE(mirror_run() == 0);
	mirror.receiver.archive = false;
	CU_ASSERT(mirror_run() == 0 && trees_equal("t", "out/t"));
	mirror.receiver.atomic = true;
	CU_ASSERT(mirror_run() == 0 && trees_equal("t", "out/t"));
}

TEST(no_mount_is_crossed)
{
	start();
	mirror_own_mounts();
	mirror_shell(
		"mkdir -p t/listed/sub data/sub out/t/listed out/t/gone/bound out/t/tmp;"
		"echo 1 | tee data/f data/sub/g out/t/file out/t/gone/x >/dev/null;"
		"mount --bind data out/t/listed; mount --bind data out/t/gone/bound;"
		"mount --bind data/f out/t/file; mount -t tmpfs none out/t/tmp; : >out/t/tmp/h");
	CU_ASSERT(mirror_run() == 0 && mirror_warned("out/t/file is a mount point"));
	CU_ASSERT(scratch_holds("data/f", "1\n") && scratch_holds("data/sub/g", "1\n"));
	CU_ASSERT(scratch_mode("out/t/tmp/h") && !scratch_mode("out/t/gone/x"));

	scratch_write("t/gone", "a file now");
	MIRROR_FAILS(EBUSY, "out/t/gone/bound is a mount point");
	mirror_shell("rm t/gone; mkdir t/listed/f");
	MIRROR_FAILS(EEXIST, "out/t/listed/f is a file");
	mirror.receiver.atomic = true;
	MIRROR_FAILS(EBUSY, "--atomic cannot replace the tree");
	CU_ASSERT(scratch_holds("data/f", "1\n") && scratch_holds("data/sub/g", "1\n"));
}

static void delete_all(void)
{
	CU_ASSERT(mirror_run() == 0 && scratch_count("out/t") == 0);
}

TEST(any_depth_goes_with_few_descriptors)
{
	int fd;

	start();
	mirror_shell("mkdir -p out/t");
	fd = open("out/t", O_RDONLY | O_CLOEXEC);
	for (int depth = 0; depth < 3000; depth++) {
		int parent = fd;

		REQUIRE(!mkdirat(parent, "deep", 0755) && !symlinkat("x", parent, "link"));
		fd = openat(parent, "deep", O_RDONLY | O_CLOEXEC);
		close(parent);
	}
	close(fd);
	scratch_with_limit(RLIMIT_NOFILE, 48, delete_all);
}

static void fail_to_delete(void)
{
	MIRROR_FAILS(EACCES, "cannot delete out/t/d/f");
}

TEST(read_only_directories_go_but_another_users_is_an_error)
{
	start();
	mirror_shell(
		"mkdir -p out/t/d/e; : >out/t/d/e/f; chmod 0 out/t/d/e; chmod 555 out/t/d out/t;"
		"chown -R 65534:65534 t out");
	scratch_as_nobody(delete_all);
	mirror_shell("mkdir out/t/d; : >out/t/d/f");
	scratch_as_nobody(fail_to_delete);
}
