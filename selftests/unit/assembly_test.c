#include "format/root.h"
#include "unit/trees.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#define ALL UINT32_MAX

/* Of the publication "name", and of an entry "big" in it. These must never change. */
#define CLAIM	   ".nc-9c4c294c27ca3c12"
#define HIDDEN_BIG CLAIM "-2a21fe6d592a19b7de898b50eb53c429"

static struct nc_error error;
static struct nc_monitor monitor;
static struct tree_publication publication;
static struct nc_assembly *assembly;
static struct nc_sink_progress progress;

static void stop(void)
{
	nc_assembly_close(assembly);
	assembly = NULL;
}

static void start(void)
{
	stop();
	scratch_enter();
	scratch_mkdir("t");
}

static int open_as(struct nc_assembly **opened, const char *name)
{
	const struct nc_sink_target target = { .folder = "out", .monitor = &monitor };

	return nc_assembly_open(opened, &target, name, &publication.root, &error);
}

static int put(const struct nc_wanted *wanted)
{
	return nc_assembly_put(assembly, wanted, tree_block(&publication, &wanted->ref), &error);
}

/* Puts up to @most blocks, the root included. Those that are wanted together go last first. */
static int feed(uint32_t most)
{
	struct nc_wanted wanted[64];
	int ret = 0;

	while (ret >= 0 && most && !nc_assembly_progress(assembly).whole) {
		size_t count = 0;

		while (count < MIN(most, ARRAY_SIZE(wanted)) &&
		       (ret = nc_assembly_next(assembly, &wanted[count], &error)) > NC_NEXT_WAIT)
			count += ret == NC_NEXT_FETCH;
		REQUIRE(count || ret < 0 || nc_assembly_progress(assembly).whole);
		for (most -= count; ret >= 0 && count;)
			ret = put(&wanted[--count]);
	}
	progress = nc_assembly_progress(assembly);
	return MIN(ret, 0);
}

static void get_part(uint32_t blocks)
{
	tree_publish(&publication, "t");
	REQUIRE(open_as(&assembly, "name") == 0);
	CU_ASSERT(feed(blocks) == 0);
	stop();
}

/* Returns the bytes that had to be fetched. */
static uint64_t get(void)
{
	get_part(ALL);
	CU_ASSERT(progress.whole && progress.bytes == progress.total_bytes);
	CU_ASSERT(tree_same("t", "out/t"));
	CU_ASSERT(scratch_count("out") == 1);
	return progress.bytes - progress.reused_bytes;
}

/* Leaves the first two of four blocks in a hidden file. */
static void start_interrupted(void)
{
	start();
	tree_file("t/big", 7 * MIB, 1);
	get_part(3);
	CU_ASSERT(progress.bytes == 4 * MIB && !progress.whole);
}

TEST(a_mixed_tree_arrives)
{
	start();
	tree_files("t/small", 300, 9000);
	tree_file("t/big", 5 * MIB + 3, 1);
	tree_file("t/twin", 4 * MIB, 1);
	scratch_write("t/empty", "");
	REQUIRE(symlink("big", "t/link") == 0 && chmod("t/big", 0400) == 0);
	CU_ASSERT(get() == 300 * 9000 + 9 * MIB + 3);
	CU_ASSERT(progress.files == 303);
}

TEST(a_tree_without_content_is_whole_with_its_root)
{
	start();
	scratch_mkdir("t/d");
	get_part(1);
	CU_ASSERT(progress.whole && tree_same("t", "out/t"));
}

TEST(tables_and_pieces_of_the_listing_are_fetched)
{
	char path[256];

	start();
	for (int i = 0; i < 1030; i++) {
		snprintf(path, sizeof(path), "t/%s%04d", scratch_repeat('n', 100), i);
		scratch_write(path, "x");
		REQUIRE(i % 2 || truncate(path, MIB / 4) == 0);
	}
	get_part(3);
	CU_ASSERT(progress.bytes == 0 && S_ISDIR(scratch_mode("out/t")));
	CU_ASSERT(get() == 515 * (MIB / 4 + 1));
}

TEST(an_interrupted_download_fetches_only_the_rest)
{
	start_interrupted();
	CU_ASSERT(scratch_stat("out/t/" HIDDEN_BIG).st_size == 4 * MIB);
	CU_ASSERT(get() == 3 * MIB);
}

static void resume_complete_files(void)
{
	const struct nc_sink_target target = { .folder = "out", .sync = true, .monitor = &monitor };
	char path[16];
	int status;

	scratch_mkdir("t");
	for (int i = 0; i < 12; i++) {
		snprintf(path, sizeof(path), "t/%02d", i);
		tree_file(path, MIB / 4, i);
		REQUIRE(chmod(path, 0444) == 0);
	}
	tree_publish(&publication, "t");
	if (fork() == 0) {
		if (!nc_assembly_open(&assembly, &target, "name", &publication.root, &error))
			feed(11);
		raise(SIGKILL);
	}
	CU_ASSERT(wait(&status) > 0 && WIFSIGNALED(status));
	CU_ASSERT(scratch_count("out/t") == 10 && !scratch_mode("out/t/00"));
	CU_ASSERT(get() == MIB / 2);
}

TEST(read_only_files_that_awaited_a_sync_survive_a_kill)
{
	stop();
	scratch_enter();
	scratch_as_nobody(resume_complete_files);
}

TEST(a_damaged_block_in_a_hidden_file_is_fetched_again)
{
	start_interrupted();
	tree_flip("out/t/" HIDDEN_BIG, 3 * MIB);
	CU_ASSERT(get() == 5 * MIB);
}

TEST(a_hidden_file_of_a_longer_version_is_cut)
{
	start_interrupted();
	tree_file("t/big", 3 * MIB, 1);
	CU_ASSERT(get() == 0);
}

TEST(identical_files_are_left_in_place_and_get_their_attributes)
{
	static const char *const paths[] = { "out/t/big", "out/t/empty", "out/t/small/0007" };
	ino_t inodes[ARRAY_SIZE(paths)];

	start();
	tree_file("t/big", 5 * MIB, 1);
	scratch_write("t/empty", "");
	tree_files("t/small", 20, 100);
	get();
	for (size_t i = 0; i < ARRAY_SIZE(paths); i++) {
		inodes[i] = scratch_stat(paths[i]).st_ino;
		REQUIRE(chmod(paths[i], 0600) == 0 && utimensat(AT_FDCWD, paths[i], NULL, 0) == 0);
	}
	CU_ASSERT(get() == 0);
	tree_flip("t/small/0008", 0);
	CU_ASSERT(get() <= 2000);
	for (size_t i = 0; i < ARRAY_SIZE(paths); i++)
		CU_ASSERT(scratch_stat(paths[i]).st_ino == inodes[i]);
}

TEST(an_identical_file_keeps_its_setuid_bit_unless_its_mode_changes)
{
	start();
	tree_file("t/file", 100, 1);
	REQUIRE(chmod("t/file", 0750) == 0);
	get();
	REQUIRE(chmod("out/t/file", 06750) == 0 && utimensat(AT_FDCWD, "t/file", NULL, 0) == 0);
	get_part(ALL);
	CU_ASSERT(progress.whole && scratch_mode("out/t/file") == (S_IFREG | 06750));
	REQUIRE(chmod("t/file", 06755) == 0);
	get_part(ALL);
	CU_ASSERT(progress.whole && scratch_mode("out/t/file") == (S_IFREG | 0755));
}

TEST(a_hidden_directory_of_a_killed_attempt_is_removed)
{
	start_interrupted();
	scratch_mkdir("out/t/" CLAIM "-names");
	scratch_write("out/t/" CLAIM "-names/big", "");
	CU_ASSERT(get() == 3 * MIB);
}

TEST(an_older_file_gives_its_unchanged_blocks_and_is_not_touched)
{
	start();
	tree_file("t/big", 7 * MIB, 1);
	get();
	tree_flip("t/big", 5 * MIB);
	CU_ASSERT(get() == 2 * MIB);

	REQUIRE(link("out/t/big", "kept") == 0);
	tree_file("t/big", 9 * MIB, 1);
	CU_ASSERT(get() == 5 * MIB);
	CU_ASSERT(scratch_stat("kept").st_size == 7 * MIB);
}

TEST(an_edit_costs_only_the_blocks_near_it)
{
	static const struct {
		size_t offset, removed, inserted;
	} edits[] = {
		{ 100, 0, 9 },
		{ 20 * MIB, 4096, 4096 },
		{ 5 * MIB, 3 * MIB, 0 },
		{ 9 * MIB, 0, MIB },
		{ 0, 1, 0 },
	};

	start();
	tree_random_file("t/big", 40 * MIB, 1);
	CU_ASSERT(get() == 40 * MIB);
	for (size_t i = 0; i < ARRAY_SIZE(edits); i++) {
		uint64_t fetched;

		tree_splice("t/big", edits[i].offset, edits[i].removed, edits[i].inserted);
		fetched = get();
		/* After a large edit, the cuts may take a few blocks to fall into step again. */
		CU_ASSERT(fetched > edits[i].inserted &&
			  fetched <= edits[i].inserted +
					     (edits[i].inserted < MIB ? 2 : 3) * NC_BLOCK_BYTES);
	}
}

TEST(a_root_of_version_1_is_fetched_over_a_copy_of_version_2)
{
	start();
	tree_random_file("t/big", 7 * MIB + 5, 1);
	tree_files("t/small", 100, 9000);
	get();
	tree_flip("t/big", 3 * MIB);
	tree_publish(&publication, "t");
	CU_ASSERT(!nc_block_equal(&publication.root.id, &publication.v1_root.id));
	publication.root = publication.v1_root;
	REQUIRE(open_as(&assembly, "name") == 0 && feed(ALL) == 0);
	CU_ASSERT(tree_same("t", "out/t") && progress.bytes - progress.reused_bytes == 2 * MIB);
}

TEST(an_identical_file_with_another_name_keeps_its_mode_there)
{
	start();
	tree_file("t/file", 100, 1);
	get();
	REQUIRE(link("out/t/file", "other") == 0 && chmod("other", 0600) == 0);
	CU_ASSERT(get() == 0);
	CU_ASSERT(scratch_mode("other") == (S_IFREG | 0600));
}

TEST(an_older_file_that_changes_after_its_check_is_not_used)
{
	struct nc_wanted wanted;

	start();
	tree_file("t/big", 3 * MIB, 1);
	get();
	tree_flip("t/big", 2 * MIB);
	tree_publish(&publication, "t");
	REQUIRE(open_as(&assembly, "name") == 0 && feed(1) == 0);
	CU_ASSERT(nc_assembly_next(assembly, &wanted, &error) == NC_NEXT_REUSED);
	tree_flip("out/t/big", 0);
	FAILS(feed(ALL), ESTALE, "out/t/big changed");
	stop();
	get();
}

static void change_version(void)
{
	scratch_mkdir("t");
	scratch_mkdir("t/gone");
	tree_file("t/gone/big", 3 * MIB, 1);
	get_part(2);
	REQUIRE(scratch_count("out/t/gone") == 1 && chmod("out/t/gone", 0555) == 0);
	scratch_write("out/.nc-0123456789abcdef-0", "another's");

	tree_file("lone", 10, 1);
	tree_publish(&publication, "lone");
	REQUIRE(open_as(&assembly, "name") == 0 && feed(ALL) == 0);
	stop();
	CU_ASSERT(scratch_count("out/t/gone") == 0 && scratch_count("out") == 3);
	CU_ASSERT(scratch_mode("out/t/gone") == (S_IFDIR | 0555));
}

TEST(leftovers_of_another_version_are_removed)
{
	stop();
	scratch_enter();
	scratch_as_nobody(change_version);
}

TEST(a_claim_of_version_1_is_read)
{
	static const char sample[] = "nc-claim\1\0old\0../outside\0to";
	FILE *file;

	start();
	scratch_mkdir("out");
	scratch_mkdir("out/old");
	scratch_mkdir("outside");
	scratch_write("out/old/" HIDDEN_BIG, "left");
	scratch_write("outside/" HIDDEN_BIG, "not in the folder");
	file = fopen("out/" CLAIM, "we");
	REQUIRE(file && fwrite(sample, sizeof(sample) - 1, 1, file) == 1 && fclose(file) == 0);
	get_part(ALL);
	CU_ASSERT(scratch_count("out/old") == 0 && scratch_count("outside") == 1);

	scratch_write("out/" CLAIM, "nc-claim\2");
	FAILS(open_as(&assembly, "name"), EPROTONOSUPPORT, "a later release");
}

TEST(one_name_goes_into_a_folder_once_at_a_time)
{
	struct nc_assembly *second;

	start_interrupted();
	REQUIRE(open_as(&assembly, "name") == 0);
	FAILS(open_as(&second, "name"), EBUSY, "another process is writing the publication 'name'");
	CU_ASSERT(open_as(&second, "other") == 0);
	nc_assembly_close(second);
	stop();
	CU_ASSERT(get() == 3 * MIB);
}

TEST(planted_links_are_not_written_through)
{
	int (*const plant[])(const char *, const char *) = { symlink, link };

	for (size_t i = 0; i < ARRAY_SIZE(plant); i++) {
		char *victim;

		start_interrupted();
		scratch_write("victim", "precious");
		victim = realpath("victim", NULL);
		REQUIRE(unlink("out/t/" HIDDEN_BIG) == 0 &&
			plant[i](victim, "out/t/" HIDDEN_BIG) == 0);
		CU_ASSERT(get() == 7 * MIB);
		REQUIRE(plant[i](victim, "out/" CLAIM) == 0);
		FAILS(open_as(&assembly, "name"), EEXIST, "is not a plain file of this user's");
		CU_ASSERT(scratch_holds("victim", "precious"));
		free(victim);
	}
}

TEST(another_users_hidden_file_is_replaced)
{
	start_interrupted();
	REQUIRE(chown("out/t/" HIDDEN_BIG, 1, 1) == 0);
	CU_ASSERT(get() == 7 * MIB);
	CU_ASSERT(scratch_stat("out/t/big").st_uid == geteuid());
}

TEST(a_listing_may_not_use_the_hidden_names)
{
	start();
	scratch_write("t/" HIDDEN_BIG, "x");
	tree_publish(&publication, "t");
	REQUIRE(open_as(&assembly, "name") == 0);
	FAILS(feed(ALL), EEXIST, "reserved for unfinished files");
}

static void fail_to_write(void)
{
	REQUIRE(open_as(&assembly, "name") == 0);
	FAILS(feed(ALL), EFBIG, "cannot write out/t/big");
	stop();
}

TEST(a_failed_write_leaves_nothing_hidden)
{
	start_interrupted();
	scratch_with_limit(RLIMIT_FSIZE, 5 * MIB, fail_to_write);
	CU_ASSERT(scratch_count("out") == 1 && scratch_count("out/t") == 0);
}

TEST(blocks_must_fit_the_files)
{
	struct nc_block_ref *refs;
	struct nc_wanted wanted;
	struct nc_root root;
	void *data;

	start();
	tree_file("t/big", 3 * MIB, 1);
	tree_file("t/next", MIB, 2);
	tree_publish(&publication, "t");
	data = (void *)tree_block(&publication, &publication.root);
	REQUIRE(nc_root_parse(&root, data, be32toh(publication.root.bytes), &error) == 0);
	refs = (struct nc_block_ref *)root.blocks;
	refs[1].bytes = htobe32(3 * MIB / 2);
	refs[2].bytes = htobe32(MIB / 2);
	REQUIRE(open_as(&assembly, "name") == 0);
	REQUIRE(nc_assembly_next(assembly, &wanted, &error) == NC_NEXT_FETCH);
	FAILS(nc_assembly_put(assembly, &wanted, data, &error), EBADMSG,
	      "do not match its listing");
	FAILS(nc_assembly_next(assembly, &wanted, &error), EBADMSG, "do not match its listing");
	stop();
	CU_ASSERT(scratch_count("out") == 0);
}

TEST(without_a_folder_one_file_goes_in_order)
{
	struct nc_sink_target target = { .monitor = &monitor };
	struct nc_wanted first, second;

	start();
	target.fd = creat("copy", 0600);
	tree_file("t/big", 3 * MIB, 1);
	tree_publish(&publication, "t/big");
	REQUIRE(nc_assembly_open(&assembly, &target, "name", &publication.root, &error) == 0);
	REQUIRE(feed(1) == 0 && nc_assembly_next(assembly, &first, &error) == NC_NEXT_FETCH &&
		nc_assembly_next(assembly, &second, &error) == NC_NEXT_FETCH);
	CU_ASSERT(nc_assembly_can_put(assembly, &first) && !nc_assembly_can_put(assembly, &second));
	FAILS(put(&second), EINVAL, "not wanted now");
	CU_ASSERT(put(&first) == 0 && scratch_stat("copy").st_size == 2 * MIB);
	CU_ASSERT(put(&second) == 0 && scratch_stat("copy").st_size == 3 * MIB &&
		  nc_assembly_progress(assembly).whole);
	stop();

	tree_publish(&publication, "t");
	REQUIRE(nc_assembly_open(&assembly, &target, "name", &publication.root, &error) == 0);
	FAILS(feed(ALL), EISDIR, "name a folder");
	close(target.fd);
}
