#include "transport/layout.h"
#include "unit/suite.h"

#define HEAD_BYTES sizeof(struct nc_segment_head)

static struct nc_entry entries[70000];
static struct nc_manifest manifest;
static struct nc_layout layout;

/* Lays out @count files, whose sizes repeat the @period @sizes. */
static void build(uint32_t count, const uint64_t *sizes, size_t period, size_t listing_bytes)
{
	struct nc_error error;

	nc_layout_free(&layout);
	manifest = (struct nc_manifest){
		.entries = entries, .count = count, .files = count, .encoded_bytes = listing_bytes
	};
	for (uint32_t i = 0; i < count; i++) {
		entries[i].size = sizes[i % period];
		manifest.content_bytes += entries[i].size;
	}
	REQUIRE(nc_layout_build(&layout, &manifest, &error) == 0);
}

static bool is_at(size_t record, uint32_t entry, uint32_t block)
{
	return layout.places[record].entry == entry && layout.places[record].block == block;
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
	CU_ASSERT(nc_layout_select(&layout, 3) == HEAD_BYTES + 2UL * NC_HASH_BYTES + 12);
	CU_ASSERT(layout.count == 2 && is_at(0, 2, 1) && is_at(1, 3, 0));
	CU_ASSERT(nc_layout_select(&layout, 2) == NC_SEGMENT_BYTES && is_at(0, 2, 0));
	CU_ASSERT(nc_layout_select(&layout, 1) == NC_LEAST_SEGMENT + 10 && is_at(0, 0, 0));
}

TEST(tiny_files_fill_a_segment_with_records)
{
	build(ARRAY_SIZE(entries), (uint64_t[]){ 1 }, 1, 100);
	REQUIRE(layout.segments == 3);
	nc_layout_select(&layout, 1);
	CU_ASSERT(layout.count == NC_SEGMENT_RECORDS);
	nc_layout_select(&layout, 2);
	CU_ASSERT(is_at(0, NC_SEGMENT_RECORDS, 0));
}

TEST(the_worst_packing_gives_each_block_a_segment)
{
	build(1000, (uint64_t[]){ 1, NC_BLOCK_BYTES }, 2, 100);
	CU_ASSERT(layout.segments == 1001);
}

TEST(blocks_lie_beyond_four_gibibytes)
{
	build(1, (uint64_t[]){ (1ULL << 40) + 1 }, 1, 100);
	CU_ASSERT(nc_layout_select(&layout, layout.segments - 1) == NC_LEAST_SEGMENT + 1);
	CU_ASSERT(nc_piece_offset(layout.places[0]) == 1ULL << 40);
}
