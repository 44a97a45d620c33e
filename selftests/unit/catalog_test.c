#include "format/root.h"
#include "unit/trees.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

static struct nc_error error;
static struct tree_publication publication;

/* The root of a file "f" that holds "abc", as in docs/reference/manifest.md. It is released. */
static const uint8_t sample[] __attribute__((aligned(8))) =
	"nc-root\1"
	"\0\0\0\0\0\0\0\3"
	"\0\0\0\1\0\0\0\1\0\0\0\x22"
	"\xba\x78\x16\xbf\x8f\x01\xcf\xea\x41\x41\x40\xde\x5d\xae\x22\x23"
	"\xb0\x03\x61\xa3\x96\x17\x7a\x9c\xb4\x10\xff\x61\xf2\x00\x15\xad\0\0\0\3"
	"\1\0\0\0\1"
	"\1\x01\xa4\xff\xff\xff\xff\0\0\0\0\x65\x53\xf1\0\0\0\0\0f\0\0\0\0\0\0\0\0\3";
#define SAMPLE_BYTES (sizeof(sample) - 1)

struct blocks {
	struct nc_block_ref refs[256];
	uint32_t count;
};

static struct blocks publish(const char *path)
{
	struct blocks blocks;
	struct nc_root root;

	tree_publish(&publication, path);
	REQUIRE(nc_root_parse(&root, tree_block(&publication, &publication.root),
			      be32toh(publication.root.bytes), &error) == 0);
	REQUIRE(root.blocks && root.block_count <= ARRAY_SIZE(blocks.refs));
	blocks.count = root.block_count;
	memcpy(blocks.refs, root.blocks, root.block_count * sizeof(*root.blocks));
	return blocks;
}

/* Publishes again, and returns how many blocks are new. */
static uint32_t republish(const char *path, struct blocks *blocks)
{
	struct blocks before = *blocks;
	uint32_t fresh = 0;

	*blocks = publish(path);
	for (uint32_t i = 0; i < blocks->count; i++)
		fresh += !memmem(before.refs, before.count * sizeof(*before.refs), &blocks->refs[i],
				 sizeof(*before.refs));
	return fresh;
}

TEST(version_1_is_written_and_read)
{
	const struct timespec times[] = { { 1700000000, 0 }, { 1700000000, 0 } };
	struct nc_root root;

	scratch_enter();
	scratch_write("f", "abc");
	REQUIRE(utimensat(AT_FDCWD, "f", times, 0) == 0);
	tree_publish(&publication, "f");
	CU_ASSERT(nc_block_verify(&publication.v1_root.id, sample, SAMPLE_BYTES));

	REQUIRE(nc_root_parse(&root, sample, SAMPLE_BYTES, &error) == 0);
	CU_ASSERT(root.content_bytes == 3 && root.files == 1 && root.block_count == 1);
	CU_ASSERT(!root.table_count && !root.listing_count && root.listing_bytes == 34);
	CU_ASSERT(nc_block_verify(&root.blocks->id, "abc", 3) && root.listing == sample + 64);
}

TEST(version_2_adds_how_it_is_hashed_and_cut)
{
	uint64_t words[howmany(sizeof(sample) + 4, 8)];
	uint8_t *data = (uint8_t *)words;
	struct nc_root root;

	version_1_is_written_and_read();
	memcpy(mempcpy(mempcpy(data, sample, 28), "\1\x13\0", 4), sample + 28, SAMPLE_BYTES - 28);
	data[7] = 2;
	CU_ASSERT(nc_block_verify(&publication.root.id, data, SAMPLE_BYTES + 4));
	REQUIRE(nc_root_parse(&root, data, SAMPLE_BYTES + 4, &error) == 0);
	CU_ASSERT(root.cut_bits == 19 && root.block_count == 1 && root.listing == data + 68);
	data[29] = 15;
	FAILS(nc_root_parse(&root, data, SAMPLE_BYTES + 4, &error), EPROTONOSUPPORT, "unknown way");
	data[28] = 3;
	data[29] = 19;
	FAILS(nc_root_parse(&root, data, SAMPLE_BYTES + 4, &error), EPROTONOSUPPORT, "unknown way");
}

/* The rule of docs/reference/manifest.md, worked out afresh for each size. */
static bool may_end_at(const uint8_t *end)
{
	uint64_t hash = 0;

	for (const uint8_t *at = end - 64; at < end; at++) {
		uint64_t mix = (*at + 1) * 0x9e3779b97f4a7c15;

		mix = (mix ^ mix >> 30) * 0xbf58476d1ce4e5b9;
		mix = (mix ^ mix >> 27) * 0x94d049bb133111eb;
		hash = (hash << 1) + (mix ^ mix >> 31);
	}
	return !(hash >> 45);
}

TEST(a_large_file_is_cut_as_documented)
{
	struct blocks blocks;

	scratch_enter();
	tree_random_file("f", 6 * MIB, 1);
	blocks = publish("f");
	CU_ASSERT(blocks.count > 3);
	for (uint32_t i = 0; i + 1 < blocks.count; i++) {
		const uint8_t *data = tree_block(&publication, &blocks.refs[i]);
		uint32_t bytes = be32toh(blocks.refs[i].bytes), size = MIB / 2;

		while (size < bytes && !may_end_at(data + size))
			size++;
		CU_ASSERT(size == bytes && (bytes == 2 * MIB || may_end_at(data + size)));
	}
}

TEST(a_root_that_breaks_a_rule_is_refused)
{
	static const struct {
		size_t at;
		uint8_t byte;
		int code;
		const char *text;
	} faults[] = {
		{ 0, 'N', EBADMSG, "not a root block" },
		{ 7, 3, EPROTONOSUPPORT, "version 3" },
		{ 10, 0x10, E2BIG, "over the limits" },
		{ 16, 1, E2BIG, "over the limits" },
		{ 24, 0x40, E2BIG, "over the limits" },
		{ 19, 2, EBADMSG, "too short a listing" },
		{ 19, 0, EBADMSG, "number of blocks" },
		{ 23, 0, EBADMSG, "number of blocks" },
		{ 20, 0xff, EBADMSG, "number of blocks" },
		{ 27, 35, EBADMSG, "not of the size" },
		{ 63, 4, EBADMSG, "do not add up" },
	};
	uint64_t copy[howmany(sizeof(sample), 8)];
	struct nc_root root;

	for (size_t i = 0; i < ARRAY_SIZE(faults); i++) {
		((uint8_t *)memcpy(copy, sample, sizeof(sample)))[faults[i].at] = faults[i].byte;
		FAILS(nc_root_parse(&root, copy, SAMPLE_BYTES, &error), faults[i].code,
		      faults[i].text);
	}
	for (size_t bytes = 0; bytes <= sizeof(sample); bytes++)
		CU_ASSERT((nc_root_parse(&root, sample, bytes, &error) == 0) ==
			  (bytes == SAMPLE_BYTES));
}

static int name_by_size(void *owner UNUSED, const struct nc_secret *secret UNUSED,
			struct nc_block_ref *ref, const void *data UNUSED, size_t bytes)
{
	*ref = (struct nc_block_ref){ .bytes = htobe32(bytes) };
	return 0;
}

TEST(large_parts_are_cut_into_blocks)
{
	static struct nc_block_ref refs[60000];
	static uint8_t listing[5 * MIB];
	const struct nc_manifest manifest = { .files = 60000,
					      .content_bytes = 60000 * MIB,
					      .encoded = listing,
					      .encoded_bytes = sizeof(listing) };
	uint64_t data[64];
	struct nc_root root;
	int bytes = nc_root_write(
		(uint8_t *)data,
		&(struct nc_root_content){ .manifest = &manifest, .blocks = refs, .count = 60000 },
		name_by_size, NULL);

	REQUIRE(bytes == 28 + 5 * 36 && nc_root_parse(&root, data, bytes, &error) == 0);
	CU_ASSERT(root.table_count == 2 && root.listing_count == 3 && root.total_blocks == 60000);
	CU_ASSERT(!root.blocks && !root.block_count && !root.listing);
	CU_ASSERT(be32toh(root.tables[0].bytes) == 58254 * 36);
	CU_ASSERT(be32toh(root.listings[2].bytes) == MIB);
	((uint8_t *)data)[bytes - 1]++;
	FAILS(nc_root_parse(&root, data, bytes, &error), EBADMSG, "wrongly");
}

TEST(a_table_holds_only_possible_blocks)
{
	struct nc_block_ref refs[] = { { .bytes = htobe32(1) }, { .bytes = htobe32(2 * MIB) } };

	CU_ASSERT(nc_table_check(refs, sizeof(refs), &error) == 2);
	FAILS(nc_table_check(refs, 0, &error), EBADMSG, "0 bytes");
	FAILS(nc_table_check(refs, 71, &error), EBADMSG, "71 bytes");
	refs[1].bytes = htobe32(2 * MIB + 1);
	FAILS(nc_table_check(refs, sizeof(refs), &error), EBADMSG, "2097153 bytes");
	refs[0].id = nc_block_of_segment(1, 1);
	FAILS(nc_table_check(refs, sizeof(refs), &error), EBADMSG, "multicast segment");
	refs[0].bytes = 0;
	FAILS(nc_table_check(refs, sizeof(refs), &error), EBADMSG, "block of 0 bytes");
}

TEST(a_large_file_shares_no_block)
{
	static const uint32_t sizes[] = { 10, 2 * MIB, 1, MIB / 4, 2 * MIB, 20 };
	struct blocks blocks;

	scratch_enter();
	scratch_mkdir("t");
	tree_file("t/a", 10, 1);
	tree_file("t/b", 2 * MIB + 1, 2);
	tree_file("t/c", MIB / 4, 3);
	tree_file("t/d", 2 * MIB, 2);
	tree_file("t/e", 20, 4);
	blocks = publish("t");
	REQUIRE(blocks.count == ARRAY_SIZE(sizes));
	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++)
		CU_ASSERT(be32toh(blocks.refs[i].bytes) == sizes[i]);
	CU_ASSERT(nc_block_equal(&blocks.refs[1].id, &blocks.refs[4].id));
}

TEST(a_small_change_changes_few_packs)
{
	struct nc_block_ref root;
	struct blocks blocks;

	scratch_enter();
	tree_files("t", 600, 20000);
	blocks = publish("t");
	root = publication.root;
	CU_ASSERT(blocks.count > 10 && blocks.count < 50);
	CU_ASSERT(republish("t", &blocks) == 0 && nc_block_equal(&root.id, &publication.root.id));

	tree_file("t/0003a", 70000, 9999);
	CU_ASSERT(republish("t", &blocks) - 1 < 2);
	REQUIRE(unlink("t/0100") == 0);
	CU_ASSERT(republish("t", &blocks) <= 2);
	tree_file("t/0200", 3, 1);
	CU_ASSERT(republish("t", &blocks) - 1 < 2);
	REQUIRE(rename("t", "renamed") == 0);
	CU_ASSERT(republish("renamed", &blocks) == 0);
}

/* A repair is sealed under the nonce of the packet that it repeats, so it must have the same bytes.
 */
TEST(a_block_is_read_again_only_if_it_is_the_same)
{
	static uint8_t data[NC_BLOCK_BYTES];
	struct nc_cutter *cutter = &publication.cutter;
	struct nc_cut cut = { .data = data };
	struct nc_block block;

	scratch_enter();
	scratch_write("f", "abc");
	block = (struct nc_block){ .ref = publish("f").refs[0] };
	CU_ASSERT(!nc_catalog_find(&cutter->catalog, &(struct nc_block_id){}));
	cutter->pool = (struct nc_pool){};
	nc_pool_add_queue(&cutter->pool, &cutter->queue);
	REQUIRE(nc_pool_open(&cutter->pool, NULL, &error) == 0);
	for (int change = 0; change < 3; change++) {
		block.ref.id.bytes[0] ^= !!change;
		if (change == 2)
			scratch_write("f", "abcd");
		nc_cutter_again(cutter, &cut, &block, tree_job_done);
		tree_await(&cutter->pool);
		CU_ASSERT(change ? cut.err == -ESTALE && strstr(cut.error.text, "changed while")
				 : !cut.err && !memcmp(data, "abc", 3));
	}
}
