/* Runs of zeros and disk images: how they are cut, listed and written. */
#include "files/source/block_reader.h"
#include "format/root.h"
#include "unit/trees.h"
#include "util/io.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define PAGE	    ((size_t)NC_PAGE_BYTES)
#define MOST_BYTES  (7 * MIB)
#define MOST_BLOCKS 8192

static struct nc_error error;
static struct nc_monitor monitor;
static uint8_t content[MOST_BYTES];
static _Alignas(uint64_t) uint8_t buffer[MOST_BYTES];

/* The file that was cut last. */
static struct nc_source *source;
static struct nc_catalog catalog;
static struct nc_block blocks[MOST_BLOCKS];
static size_t count;

static void cut(const char *path)
{
	struct nc_block_reader reader;

	nc_catalog_free(&catalog);
	nc_source_close(source);
	REQUIRE(!nc_source_open(&source, &path, 1, false, &monitor, &error));
	REQUIRE(!nc_block_reader_open(&reader, source, &error));
	catalog = (struct nc_catalog){ .manifest = nc_source_manifest(source), .publishing = true };
	for (count = 0;; count++) {
		struct nc_block *block = &blocks[count];

		REQUIRE(count < MOST_BLOCKS &&
			!nc_block_reader_next(&reader, block, buffer, &error));
		if (!block->ref.bytes)
			break;
		if (!nc_ref_is_zeros(&block->ref))
			REQUIRE(nc_block_name(&block->ref.id, buffer, be32toh(block->ref.bytes)));
		REQUIRE(!nc_catalog_add(&catalog, block, buffer, &error));
	}
	nc_block_reader_close(&reader);
	REQUIRE(!nc_catalog_finish(&catalog, &error));
}

static int create(const char *path)
{
	int fd = open(path, O_RDWR | O_CREAT | O_TRUNC | O_CLOEXEC, 0644);

	REQUIRE(fd >= 0);
	return fd;
}

/* With one time for all, so that files of one name and content have one root. */
static void store(const char *path, size_t size, bool sparse)
{
	int fd = create(path);

	REQUIRE(!(sparse ? nc_write_sparse(fd, 0, content, size, false)
			 : nc_write_at(fd, 0, content, size)));
	REQUIRE(!futimens(fd, (struct timespec[2]){}));
	close(fd);
}

static bool has_content(const char *path, size_t size)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC);
	bool same = (size_t)scratch_stat(path).st_size == size &&
		    !nc_read_at(fd, 0, buffer, size) && !memcmp(buffer, content, size);

	close(fd);
	return same;
}

/* Whether the pages of zeros, and no others, are holes. */
static bool has_holes(const char *path, size_t size)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC);
	bool right = true;

	for (size_t at = 0; at + PAGE <= size; at += PAGE)
		right &= nc_is_zeros(content + at, PAGE) == (lseek(fd, at, SEEK_DATA) != (off_t)at);
	close(fd);
	return right;
}

static void mark_as_image(void)
{
	memcpy(content + 512, "EFI PART", sizeof("EFI PART"));
}

/* Data and zeros by turns, with lengths around those that matter. Returns the size. */
static size_t make_content(unsigned int seed)
{
	static const size_t lengths[] = {
		1, PAGE, 15 * PAGE, 16 * PAGE, 17 * PAGE, MIB / 2, 2 * MIB
	};
	size_t size = 4 * MIB, length;
	bool zeros = seed & 1;

	srand48(seed);
	size += lrand48() % 3 ? lrand48() % (3 * MIB) : 0;
	for (size_t at = 0; at < size; at += length, zeros = !zeros) {
		length = lengths[lrand48() % ARRAY_SIZE(lengths)];
		length = MIN(length + (seed & 2 ? 0 : lrand48() % PAGE), size - at);
		for (size_t i = 0; i < length; i++)
			content[at + i] = zeros ? 0 : lrand48() | 1;
	}
	if (seed & 4)
		mark_as_image();
	return size;
}

/* The rule of docs/reference/manifest.md, worked out page by page. */
static void check_runs(size_t size)
{
	size_t next = 0;

	for (size_t start = 0, end; start < size; start = end + PAGE) {
		for (end = start; end < size && nc_is_zeros(content + end, MIN(PAGE, size - end));)
			end = MIN(end + PAGE, size);
		if (end - start < 16 * PAGE)
			continue;
		while (next < count && !nc_ref_is_zeros(&blocks[next].ref))
			next++;
		REQUIRE(next < count);
		CU_ASSERT(blocks[next].at.offset == start &&
			  nc_ref_length(&blocks[next].ref) == end - start);
		next++;
	}
	for (; next < count; next++)
		CU_ASSERT(!nc_ref_is_zeros(&blocks[next].ref));
}

static void check_version_1(size_t size)
{
	REQUIRE(catalog.v1_refs.count == howmany(size, NC_BLOCK_BYTES));
	for (size_t i = 0, at = 0; at < size; i++, at += NC_BLOCK_BYTES) {
		const struct nc_block_ref *ref = &catalog.v1_refs.list[i];

		CU_ASSERT(be32toh(ref->bytes) == MIN(size - at, NC_BLOCK_BYTES));
		CU_ASSERT(nc_block_verify(&ref->id, content + at, be32toh(ref->bytes)));
		CU_ASSERT(nc_catalog_find(&catalog, &ref->id) != NULL);
	}
}

TEST(holes_and_written_zeros_are_cut_alike_and_as_documented)
{
	scratch_enter();
	for (unsigned int seed = 0; seed < 16; seed++) {
		size_t size = make_content(seed);
		struct nc_block_ref dense;
		struct nc_root root;

		store("f", size, false);
		cut("f");
		dense = catalog.refs.root;
		store("f", size, true);
		CU_ASSERT(has_holes("f", size));
		cut("f");
		CU_ASSERT(nc_block_equal(&dense.id, &catalog.refs.root.id));
		CU_ASSERT(!nc_root_parse(&root, catalog.refs.root_data, be32toh(dense.bytes),
					 &error));
		check_runs(size);
		check_version_1(size);
	}
}

/* All runs of zeros go first, which a sink that writes in order must put up with. */
static struct nc_sink_progress deliver(const char *folder, int fd)
{
	const struct nc_sink_target target = { .folder = folder, .fd = fd, .monitor = &monitor };
	struct nc_sink sink;

	REQUIRE(!nc_sink_open(&sink, &target, &error) &&
		!nc_sink_begin(&sink, catalog.manifest, &error));
	for (const struct nc_block *block = blocks; block < blocks + count; block++) {
		if (nc_ref_is_zeros(&block->ref))
			CU_ASSERT(!nc_sink_write_zeros(&sink, block, &error));
	}
	for (const struct nc_block *block = blocks; block < blocks + count; block++) {
		int found = nc_ref_is_zeros(&block->ref) ? NC_RECALL_WRITTEN : NC_RECALL_SEARCHING;

		while (found == NC_RECALL_SEARCHING)
			found = nc_sink_recall(&sink, block, NC_CUT_BITS, &error);
		if (found != NC_RECALL_WRITTEN)
			CU_ASSERT(!found &&
				  !nc_sink_write(&sink, block, content + block->at.offset, &error));
	}
	CU_ASSERT(!nc_sink_finish(&sink, &error));
	nc_sink_close(&sink);
	return sink.progress;
}

/* Each seed's file goes over that of the seed before. */
TEST(zeros_arrive_as_holes_in_a_folder_and_as_bytes_on_a_descriptor)
{
	scratch_enter();
	for (unsigned int seed = 0; seed < 8; seed++) {
		size_t size = make_content(seed);
		int fd = create("written");
		ino_t inode;

		store("f", size, false);
		cut("f");
		deliver(NULL, fd);
		close(fd);
		CU_ASSERT(has_content("written", size));
		deliver("out", -1);
		CU_ASSERT(has_content("out/f", size) && has_holes("out/f", size));
		inode = scratch_stat("out/f").st_ino;
		CU_ASSERT(deliver("out", -1).reused_bytes == size);
		CU_ASSERT(scratch_stat("out/f").st_ino == inode);

		/* The runs agree with the older file, which is then given up after all. */
		content[size / 2] ^= 2;
		store("f", size, true);
		cut("f");
		deliver("out", -1);
		CU_ASSERT(has_content("out/f", size) && has_holes("out/f", size));
	}
}

TEST(zeros_replace_what_an_earlier_attempt_left)
{
	size_t size = make_content(1);
	int fd;

	scratch_enter();
	tree_random_file("f", size - MIB, 1);
	fd = open("f", O_RDWR | O_CLOEXEC);
	memset(content + MIB + 1, 0, MIB);
	CU_ASSERT(!nc_write_sparse(fd, 0, content, MIB + 1, true));
	CU_ASSERT(!nc_write_sparse(fd, MIB + 1, nc_zeros, MIB, true));
	CU_ASSERT(
		!nc_write_sparse(fd, 2 * MIB + 1, content + 2 * MIB + 1, size - 2 * MIB - 1, true));
	close(fd);
	CU_ASSERT(has_content("f", size));
}

static unsigned long long bytes_read(void)
{
	FILE *file = fopen("/proc/self/io", "re");
	char line[64];

	REQUIRE(file && fgets(line, sizeof(line), file));
	fclose(file);
	return strtoull(line + strlen("rchar:"), NULL, 10);
}

TEST(a_hole_of_a_terabyte_is_not_read_and_has_one_block_in_version_1)
{
	const uint64_t size = 1ULL << 40;
	unsigned long long before = bytes_read();
	int fd;

	scratch_enter();
	fd = create("f");
	REQUIRE(!nc_write_at(fd, size / 2 + 5, "abc", 3) && !ftruncate(fd, size));
	close(fd);
	cut("f");
	CU_ASSERT(bytes_read() - before < 4 * PAGE);
	CU_ASSERT(count == 4097 && be32toh(blocks[2048].ref.bytes) == PAGE);
	CU_ASSERT(catalog.v1_refs.count == size / NC_BLOCK_BYTES && catalog.count < 20);
}

/* The rule of docs/reference/manifest.md, with SplitMix64 worked out afresh. */
static bool may_end_a_block(const uint8_t *page)
{
	uint64_t hash = 0;

	for (size_t at = 0; at < PAGE; at += 64) {
		uint64_t mix = (page[at] + 1) * 0x9e3779b97f4a7c15;

		mix = (mix ^ mix >> 30) * 0xbf58476d1ce4e5b9;
		mix = (mix ^ mix >> 27) * 0x94d049bb133111eb;
		hash = 2 * hash + (mix ^ mix >> 31);
	}
	return hash < 1ULL << 61;
}

TEST(an_image_is_cut_between_pages_and_a_change_or_a_move_costs_little)
{
	const size_t size = 5 * MIB + 100;

	scratch_enter();
	srand48(1);
	for (size_t i = 0; i < size; i++)
		content[i] = lrand48() | 1;
	store("f", size, false);
	cut("f");
	CU_ASSERT(count <= 11);
	mark_as_image();
	store("f", size, false);
	cut("f");
	for (size_t i = 0, at = 0, end; at < size; i++, at = end) {
		for (end = at + 8 * PAGE;
		     end < MIN(size, at + 32 * PAGE) && !may_end_a_block(content + end - PAGE);)
			end += PAGE;
		REQUIRE(i < count);
		CU_ASSERT(blocks[i].at.offset == at &&
			  be32toh(blocks[i].ref.bytes) == MIN(end, size) - at);
	}
	deliver("out", -1);
	content[MIB + 1] ^= 2;
	store("f", size, false);
	cut("f");
	CU_ASSERT(deliver("out", -1).reused_bytes >= size - 32 * PAGE);
	CU_ASSERT(has_content("out/f", size));
	memmove(content + MIB + 3 * PAGE, content + MIB, size - MIB - 3 * PAGE);
	store("f", size, false);
	cut("f");
	CU_ASSERT(deliver("out", -1).reused_bytes >= size - 96 * PAGE);
	CU_ASSERT(has_content("out/f", size));

	memcpy(content + 32769, "CD001", sizeof("CD001"));
	store("f", size, false);
	cut("f");
	CU_ASSERT(count <= 11);
}

TEST(a_run_of_zeros_that_breaks_a_rule_is_refused)
{
	const struct nc_sink_target target = { .folder = "out", .monitor = &monitor };
	struct nc_block zeros = { .ref = nc_zeros_ref(0) };
	struct nc_root_content listed = { .blocks = &zeros.ref, .count = 1 };
	struct nc_root root;
	struct nc_sink sink;

	FAILS(nc_table_check(&zeros.ref, sizeof(zeros.ref), &error), EBADMSG, "lists a block");
	zeros.ref = nc_zeros_ref(UINT64_MAX);
	FAILS(nc_table_check(&zeros.ref, sizeof(zeros.ref), &error), EBADMSG, "lists a block");
	zeros.ref = nc_zeros_ref(MIB);
	CU_ASSERT(!memcmp(&zeros.ref, "\0\0\0\0\0\x10\0\0", 8) && zeros.ref.bytes == 0xffffffff);
	CU_ASSERT(nc_table_check(&zeros.ref, sizeof(zeros.ref), &error) == 1);
	zeros.ref.id.bytes[31] = 1;
	FAILS(nc_table_check(&zeros.ref, sizeof(zeros.ref), &error), EBADMSG, "lists a block");

	scratch_enter();
	store("f", MIB, true);
	cut("f");
	zeros.ref = nc_zeros_ref(MIB);
	listed.manifest = catalog.manifest;
	FAILS(nc_root_parse(&root, buffer, nc_root_write(buffer, &listed, NULL, NULL), &error),
	      EBADMSG, "version 1 cannot");
	REQUIRE(!nc_sink_open(&sink, &target, &error) &&
		!nc_sink_begin(&sink, catalog.manifest, &error));
	zeros.at.offset = 1;
	FAILS(nc_sink_write_zeros(&sink, &zeros, &error), EPROTO, "within a file");
	zeros.at = (struct nc_block_place){ .entry = 1 };
	FAILS(nc_sink_write_zeros(&sink, &zeros, &error), EPROTO, "within a file");
	nc_sink_close(&sink);
}
