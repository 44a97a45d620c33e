#include "format/v1_layout.h"
#include "unit/suite.h"

static struct nc_entry entries[70000];
static struct nc_manifest manifest;
static struct nc_v1_layout layout;

/* Lays out @count files, whose sizes repeat the @period @sizes. */
static void build(uint32_t count, const uint64_t *sizes, size_t period, size_t listing_bytes)
{
	struct nc_error error;

	nc_v1_layout_free(&layout);
	manifest = (struct nc_manifest){
		.entries = entries, .count = count, .files = count, .encoded_bytes = listing_bytes
	};
	for (uint32_t i = 0; i < count; i++) {
		entries[i].size = sizes[i % period];
		manifest.content_bytes += entries[i].size;
	}
	REQUIRE(nc_v1_layout_build(&layout, &manifest, &error) == 0);
}

static bool has_run(uint64_t number, uint32_t entry, uint64_t offset, uint32_t bytes,
		    uint32_t pieces)
{
	const struct nc_v1_run *run = nc_v1_layout_run(&layout, number);

	return run && nc_place_equal(run->first, (struct nc_block_place){ entry, offset }) &&
	       run->bytes == bytes && run->pieces == pieces;
}

TEST(empty_files_need_only_the_listing)
{
	build(3, (uint64_t[]){ 0 }, 1, NC_BLOCK_BYTES + 1);
	CU_ASSERT(layout.listing_segments == 2 && layout.segments == 2);
}

TEST(a_segment_takes_blocks_while_they_fit)
{
	build(4, (uint64_t[]){ 10, 0, NC_BLOCK_BYTES + 5, 7 }, 4, 100);
	REQUIRE(layout.segments == 4);
	CU_ASSERT(has_run(1, 0, 0, 10, 1) && has_run(2, 2, 0, NC_BLOCK_BYTES, 1));
	CU_ASSERT(has_run(3, 2, NC_BLOCK_BYTES, 12, 2));
	CU_ASSERT(!nc_v1_layout_run(&layout, 0) && !nc_v1_layout_run(&layout, 4));
}

TEST(tiny_files_fill_a_segment_with_records)
{
	build(ARRAY_SIZE(entries), (uint64_t[]){ 1 }, 1, 100);
	REQUIRE(layout.segments == 3);
	CU_ASSERT(has_run(1, 0, 0, 63551, 63551) && has_run(2, 63551, 0, 6449, 6449));
}

TEST(the_worst_packing_gives_each_block_a_segment)
{
	build(1000, (uint64_t[]){ 1, NC_BLOCK_BYTES }, 2, 100);
	CU_ASSERT(layout.segments == 1001);
}

TEST(blocks_lie_beyond_four_gibibytes)
{
	build(1, (uint64_t[]){ (1ULL << 40) + 1 }, 1, 100);
	CU_ASSERT(has_run(layout.segments - 1, 0, 1ULL << 40, 1, 1));
}

/* Journals hold digests, so how one is worked out must not change. */
TEST(a_digest_is_as_documented_and_covers_every_byte)
{
	uint64_t data[32] = {};
	struct nc_segment segment = { 7, 9, 0, (uint8_t *)data };

	build(2, (uint64_t[]){ 3, 5 }, 2, 9 * NC_BLOCK_BYTES);
	memcpy(nc_segment_body(&segment), "abc", 4);
	memcpy(nc_segment_body(&segment) + 3 + NC_HASH_BYTES, "defgh", 6);
	REQUIRE(nc_v1_segment_hash(&layout, &segment));
	CU_ASSERT_STRING_EQUAL(nc_block_format((struct nc_block_id *)segment.data).text,
			       "09fb0fdef11b26d433fe87386358f483f439290d9839f3674084548d0bdfe945");
	for (uint32_t i = 0; i < segment.bytes; i++) {
		segment.data[i] ^= 1;
		CU_ASSERT(!nc_v1_segment_verify(&layout, &segment));
		segment.data[i] ^= 1;
	}
	CU_ASSERT(nc_v1_segment_verify(&layout, &segment) && !nc_segment_verify(&segment));
	segment.bytes--;
	CU_ASSERT(!nc_v1_segment_verify(&layout, &segment));
}
