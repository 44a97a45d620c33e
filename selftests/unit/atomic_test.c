#include "unit/mirror.h"

#include <errno.h>

static struct inventory old, new, now;
static unsigned int old_seen, new_seen, kill_at;

/* Leaves one version in "out", and the next published. */
static void start(void)
{
	mirror_start();
	mirror.sender.archive = mirror.receiver.archive = mirror.receiver.atomic = true;
	mirror.receiver.delete_others = mirror.receiver.no_sync = true;
	mirror_shell("cd t; mkdir d kind; for f in same d/mode d/text gone kind/f; do echo $f >$f;"
		     "done; ln same d/hard; mkfifo fifo; ln -s same link");
	REQUIRE(mirror_run() == 0 && trees_equal("t", "out/t"));
	mirror_shell("cd t; chmod 600 d/mode fifo; echo new >d/text; rm -r gone kind; echo >kind");
	inventory_take(&old, "out/t");
	inventory_take(&new, "t");
	mirror_publish();
	old_seen = new_seen = 0;
}

static bool read_the_tree(UNUSED unsigned int calls)
{
	inventory_take(&now, "out/t");
	if (!new_seen && inventories_equal(&now, &old))
		old_seen++;
	else if (inventories_equal(&now, &new))
		new_seen++;
	else
		return false;
	return true;
}

TEST(after_every_system_call_a_reader_sees_the_old_version_or_the_new)
{
	start();
	mirror.receiver.no_sync = false;
	CU_ASSERT(mirror_fetch_stepwise(read_the_tree) == 0);
	CU_ASSERT(old_seen > 50 && new_seen > 10 && scratch_count("out") == 1);
	CU_ASSERT(scratch_stat("out/t/same").st_ino == inventory_find(&old, "same")->status.st_ino);
	CU_ASSERT(scratch_stat("out/t/same").st_nlink == 2);
}

static bool until_the_kill(unsigned int calls)
{
	return calls < kill_at;
}

/* Each attempt starts from what the last one left, and gets a little further. */
TEST(kills_leave_a_whole_version_and_the_last_attempt_cleans_up)
{
	int ret = 1;

	start();
	for (kill_at = 1; ret == 1; kill_at += 5) {
		ret = mirror_fetch_stepwise(until_the_kill);
		REQUIRE(read_the_tree(0));
	}
	CU_ASSERT(ret == 0 && old_seen && new_seen > 1 && scratch_count("out") == 1);
}

TEST(an_interrupted_attempt_is_resumed_or_else_removed)
{
	start();
	tree_file("t/d/big", 7 * MIB, 1);
	mirror_publish();
	CU_ASSERT(mirror_fetch(4) == 0 && read_the_tree(0) && old_seen);
	CU_ASSERT(mirror_run() == 0 && trees_equal("t", "out/t"));
	CU_ASSERT(mirror.progress.reused_bytes >= 4 * MIB && scratch_count("out") == 1);

	tree_file("t/d/big", 7 * MIB, 2);
	mirror_publish();
	CU_ASSERT(mirror_fetch(2) == 0 && scratch_count("out") == 3);
	mirror.receiver.atomic = false;
	CU_ASSERT(mirror_run() == 0 && trees_equal("t", "out/t") && scratch_count("out") == 1);
}

TEST(without_delete_the_new_tree_keeps_what_the_old_had_besides)
{
	start();
	mirror.receiver.delete_others = false;
	MIRROR_FAILS(EEXIST, "out/t/kind is a directory");
	CU_ASSERT(read_the_tree(0) && old_seen && scratch_count("out") == 1);

	mirror_shell(
		"rm t/kind; cd out/t/kind; mkdir sub; mkfifo sub/p; ln -s x l; chown 5:6 . sub;"
		"setfattr -n user.a sub; setfacl -dm u:7:r .; chmod 2550 sub");
	inventory_take(&old, "out/t/kind");
	CU_ASSERT(mirror_run() == 0 && scratch_holds("out/t/gone", "gone\n"));
	inventory_take(&now, "out/t/kind");
	CU_ASSERT(inventories_equal(&now, &old) && scratch_holds("out/t/d/text", "new\n"));
}

TEST(a_single_file_is_replaced_and_not_changed)
{
	ino_t inode;

	start();
	mirror_shell("rm -r t out; echo 1 >t");
	REQUIRE(mirror_run() == 0);
	inode = scratch_stat("out/t").st_ino;
	CU_ASSERT(mirror_run() == 0 && scratch_stat("out/t").st_ino == inode);
	mirror_shell("chmod 600 t");
	CU_ASSERT(mirror_run() == 0 && scratch_stat("out/t").st_ino != inode);
	CU_ASSERT(trees_equal("t", "out/t") && scratch_count("out") == 1);
}

static void replace_a_read_only_tree(void)
{
	mirror_shell("mkdir t/d; echo 1 >t/d/f; echo 2 >t/d/g; chmod 555 t/d t");
	CU_ASSERT(mirror_run() == 0);
	mirror_shell("echo 3 >t/d/g");
	CU_ASSERT(mirror_run() == 0 && trees_equal("t", "out/t") && scratch_count("out") == 1);
}

TEST(it_needs_no_privileges)
{
	mirror_start();
	mirror.receiver.atomic = true;
	mirror_shell("chown 65534:65534 t");
	scratch_as_nobody(replace_a_read_only_tree);
}
