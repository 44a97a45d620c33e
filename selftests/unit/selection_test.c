/* Parts of a published tree: one path, or a range of one file. */
#include "unit/trees.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define FILE_BYTES (9 * MIB + 123)

static struct nc_error error;
static struct nc_monitor monitor;
static struct tree_publication publication;
static struct nc_sink_progress progress;
static uint64_t fetched_bytes; /* of the blocks that were wanted */
static bool lacked_part;

static uint8_t got[FILE_BYTES], whole[FILE_BYTES];
static size_t got_bytes;
static char told[1024];

static bool take_data(void *context UNUSED, const void *data, size_t bytes)
{
	if (bytes > sizeof(got) - got_bytes)
		return false;
	memcpy(got + got_bytes, data, bytes);
	got_bytes += bytes;
	return true;
}

static bool take_entry(void *context UNUSED, const struct nearcast_entry *entry)
{
	size_t used = strlen(told);

	snprintf(told + used, sizeof(told) - used, "%s:%d:%lu%s%s ", entry->path, entry->kind,
		 (unsigned long)entry->bytes, entry->target ? ">" : "", entry->target ?: "");
	return true;
}

static int run(const struct nearcast_options *options, bool writing, bool content)
{
	struct nc_sink_target target = { .folder = options->folder,
					 .monitor = &monitor,
					 .options = options };
	struct nc_assembly *assembly;
	struct nc_wanted wanted;
	int ret = nc_assembly_open(&assembly, writing ? &target : NULL, "name", &publication.root,
				   &error);

	REQUIRE(!ret);
	nc_assembly_select(assembly, options, content);
	fetched_bytes = got_bytes = 0;
	*told = '\0';
	while (ret >= 0 && !nc_assembly_progress(assembly).whole) {
		ret = nc_assembly_next(assembly, &wanted, &error);
		REQUIRE(ret != NC_NEXT_WAIT);
		if (ret != NC_NEXT_FETCH)
			continue;
		fetched_bytes += be32toh(wanted.ref.bytes);
		ret = nc_assembly_put(assembly, &wanted,
				      wanted.unread ? NULL : tree_block(&publication, &wanted.ref),
				      &error);
	}
	progress = nc_assembly_progress(assembly);
	lacked_part = nc_assembly_lacks_part(assembly);
	nc_assembly_close(assembly);
	return MIN(ret, 0);
}

static int get_only(const char *path)
{
	return run(&(struct nearcast_options){ .group = "name", .folder = "out", .only = path },
		   true, true);
}

/* t/d/big has zeros from 2 to 6 MiB. The small files of t/a and t/d share a block. */
static void publish(void)
{
	int fd;

	scratch_enter();
	scratch_mkdir("t");
	scratch_write("t/a", "first");
	scratch_mkdir("t/d");
	scratch_write("t/d/b", "second");
	tree_random_file("t/d/big", FILE_BYTES, 1);
	REQUIRE(!symlink("b", "t/d/link"));
	scratch_write("t/d/z", "third");
	scratch_write("t/dz", "fourth");
	tree_random_file("t/other", 8 * MIB, 2);
	fd = open("t/d/big", O_RDWR);
	REQUIRE(!fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 2 * MIB, 4 * MIB));
	REQUIRE(read(fd, whole, sizeof(whole)) == FILE_BYTES);
	close(fd);
	tree_publish(&publication, "t");
}

TEST(a_directory_arrives_alone_and_is_reused)
{
	publish();
	REQUIRE(!get_only("./t//d/"));
	CU_ASSERT(tree_same("t/d", "out/t/d"));
	CU_ASSERT_EQUAL(scratch_count("out/t"), 1);
	CU_ASSERT(progress.bytes == FILE_BYTES + 11 && progress.files == 3);
	CU_ASSERT(fetched_bytes < FILE_BYTES + 4096);

	REQUIRE(!get_only("t/d"));
	CU_ASSERT(tree_same("t/d", "out/t/d"));
	CU_ASSERT(fetched_bytes < 4096);
}

TEST(a_small_file_arrives_without_its_packs_neighbours)
{
	publish();
	REQUIRE(!get_only("t/d/z"));
	CU_ASSERT(scratch_holds("out/t/d/z", "third"));
	CU_ASSERT(scratch_count("out/t") == 1 && scratch_count("out/t/d") == 1);
	CU_ASSERT(fetched_bytes < 4096);

	scratch_write("out/t/d/z", "stale");
	scratch_write("out/t/mine", "kept");
	REQUIRE(!get_only("t/d/z"));
	CU_ASSERT(scratch_holds("out/t/d/z", "third") && scratch_holds("out/t/mine", "kept"));
}

TEST(a_path_that_is_not_there_is_named_and_makes_nothing)
{
	static const char *const paths[] = { "d",	   "t/b",	"t/d/..", "t/d/bi", "t/a/b",
					     "t/d/link/b", "t/d/../dz", "/",	  "." };

	publish();
	for (size_t i = 0; i < ARRAY_SIZE(paths); i++) {
		FAILS(get_only(paths[i]), ENOENT, paths[i]);
		CU_ASSERT(lacked_part && !scratch_count("out"));
	}
}

static void check_range(int64_t offset, uint64_t bytes, size_t from, size_t expected)
{
	struct nearcast_options options = { .only = "t/d/big",
					    .ranged = true,
					    .range_offset = offset,
					    .range_bytes = bytes,
					    .on_data = take_data };

	REQUIRE(!run(&options, true, true));
	CU_ASSERT(got_bytes == expected && !memcmp(got, whole + from, expected));
	CU_ASSERT(fetched_bytes < expected + 2ULL * NC_BLOCK_BYTES + 4096);
}

TEST(any_range_has_the_files_bytes)
{
	unsigned int seed = 1;

	publish();
	check_range(0, UINT64_MAX, 0, FILE_BYTES);
	check_range(0, 0, 0, 0);
	check_range(FILE_BYTES - 1, UINT64_MAX, FILE_BYTES - 1, 1);
	check_range(FILE_BYTES, 1, 0, 0);
	check_range(INT64_MAX, UINT64_MAX, 0, 0);
	check_range(-10, UINT64_MAX, FILE_BYTES - 10, 10);
	check_range(INT64_MIN, 7, 0, 7);
	check_range(3 * MIB, 5, 3 * MIB, 5);
	for (int round = 0; round < 40; round++) {
		size_t from = rand_r(&seed) % FILE_BYTES,
		       bytes = rand_r(&seed) % (1 << (round % 24));

		check_range(from, bytes, from, MIN(bytes, FILE_BYTES - from));
	}
}

TEST(a_range_of_several_files_is_refused)
{
	struct nearcast_options options = {
		.only = "t/d", .ranged = true, .range_bytes = 1, .on_data = take_data
	};

	publish();
	FAILS(run(&options, true, true), EISDIR, "single file");
	CU_ASSERT_EQUAL(got_bytes, 0);
}

TEST(entries_are_told_without_their_content)
{
	struct nearcast_options options = { .only = "t/d", .on_entry = take_entry };

	publish();
	REQUIRE(!run(&options, false, false));
	CU_ASSERT_STRING_EQUAL(told,
			       "t/d:2:0 t/d/b:1:6 t/d/big:1:9437307 t/d/link:3:0>b t/d/z:1:5 ");
	CU_ASSERT(fetched_bytes < 4096);
}

TEST(warming_wants_each_block_of_the_part_and_no_zeros)
{
	publish();
	REQUIRE(!run(&(struct nearcast_options){ .only = "t/d/big" }, false, true));
	CU_ASSERT(fetched_bytes > FILE_BYTES - 4 * MIB &&
		  fetched_bytes < FILE_BYTES - 4 * MIB + 4096);
	CU_ASSERT_EQUAL(progress.bytes, FILE_BYTES);
}
