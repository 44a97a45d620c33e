/* A receiver believes a sender's blocks only if they take up the files and make its root. */
#include "format/cut.h"
#include "format/root.h"
#include "transport/recv/block_map.h"
#include "unit/scratch.h"

#include <errno.h>

static struct nc_error error;
static struct nc_builder builder;
static struct nc_block_map map;
static struct nc_block_ref refs[2], root;

/* A file "abcde", in the blocks "abc" and "de". An empty file allows the tree two blocks. */
static void start(void)
{
	static const struct nc_entry files[] = {
		{ "f", .size = 5, .parent = NC_NO_PARENT, .kind = NC_ENTRY_FILE },
		{ "g", .parent = NC_NO_PARENT, .kind = NC_ENTRY_FILE },
	};

	while (builder.manifest.count < ARRAY_SIZE(files))
		REQUIRE(nc_builder_add(&builder, &files[builder.manifest.count], &error) >= 0);
	REQUIRE(!nc_block_make_ref(&refs[0], "abc", 3, &error) &&
		!nc_block_make_ref(&refs[1], "de", 2, &error));
	REQUIRE(!nc_root_name(
		&root, &(struct nc_root_content){ &builder.manifest, refs, 2, NC_CUT_BITS, NULL },
		&error));
	nc_block_map_free(&map);
	nc_block_map_begin(&map, &builder.manifest);
}

static int take(uint64_t number, enum nc_segment_kind kind, uint64_t offset, const void *body,
		size_t bytes)
{
	uint64_t data[32];
	struct nc_segment segment = { 1, number, 0, (uint8_t *)data };
	struct nc_block block = { .at.offset = offset };

	memcpy(nc_segment_body(&segment), body, bytes);
	REQUIRE(!nc_block_make_ref(&block.ref, body, bytes, &error));
	REQUIRE(nc_segment_describe(&segment, kind, &block, NC_CUT_BITS));
	return nc_block_map_take(&map, &segment, &error);
}

static int take_table(uint64_t number, uint64_t offset, const struct nc_block_ref *listed,
		      size_t count)
{
	struct nc_table_entry entries[2];

	for (size_t i = 0; i < count; i++)
		entries[i] = (struct nc_table_entry){ listed[i], htobe32(i) };
	return take(number, NC_SEGMENT_TABLE, offset, entries, count * sizeof(*entries));
}

static int examine(void)
{
	int ret;

	while ((ret = nc_block_map_advance(&map, &error)) > 0)
		nc_block_map_pass(&map, map.examined == 2);
	return ret;
}

TEST(segments_may_come_in_any_order)
{
	struct nc_holdings holdings;

	start();
	CU_ASSERT(!take(4, NC_SEGMENT_ROOT, 0, &root, sizeof(root)) &&
		  !take(3, NC_SEGMENT_BLOCK, 3, "de", 2));
	CU_ASSERT(!examine() && map.examined == 1 && !nc_block_map_holdings(&map, 3).awaited);
	CU_ASSERT(!take_table(1, 0, refs, 2) && !examine());
	CU_ASSERT(map.examined == 5 && map.end == 5 &&
		  !nc_block_map_check_root(&map, NULL, &error));
	holdings = nc_block_map_holdings(&map, 3);
	CU_ASSERT(holdings.awaited && holdings.table == 1 && holdings.holders[0] &&
		  !holdings.lackers[0]);
	CU_ASSERT(holdings.lackers[1] && !holdings.holders[1] && !holdings.lackers[2]);
}

TEST(a_block_must_be_what_its_table_says)
{
	start();
	REQUIRE(!take_table(1, 0, refs, 2));
	FAILS(take(2, NC_SEGMENT_BLOCK, 0, "abC", 3), EPROTO, "segment 2 makes no sense");
	FAILS(take(3, NC_SEGMENT_BLOCK, 2, "de", 2), EPROTO, "segment 3");
	FAILS(take(4, NC_SEGMENT_BLOCK, 4, "de", 2), EPROTO, "segment 4");
	FAILS(take(1ULL << 39, NC_SEGMENT_BLOCK, 0, "abc", 3), EPROTO, "makes no sense");
}

TEST(tables_may_leave_no_gap_and_may_not_overlap)
{
	for (uint64_t offset = 2; offset <= 4; offset += 2) {
		start();
		REQUIRE(!take_table(1, 0, refs, 1));
		CU_ASSERT((take_table(3, offset, refs + 1, 1) ?: examine()) == -EPROTO);
	}
	start();
	REQUIRE(!take_table(1, 0, refs, 1) && !take(3, NC_SEGMENT_ROOT, 0, &root, sizeof(root)));
	FAILS(examine(), EPROTO, "segment 3");
}

TEST(another_root_is_refused)
{
	start();
	root.id.bytes[0] ^= 1;
	REQUIRE(!take_table(1, 0, refs, 2) && !take(4, NC_SEGMENT_ROOT, 0, &root, sizeof(root)) &&
		!examine());
	FAILS(nc_block_map_check_root(&map, NULL, &error), EBADMSG,
	      "does not make the sender's root");
}

TEST(a_run_of_zeros_takes_no_segment_but_counts_in_the_root)
{
	for (int zeros_first = 0; zeros_first < 2; zeros_first++) {
		start();
		refs[!zeros_first] = nc_zeros_ref(zeros_first ? 3 : 2);
		REQUIRE(!nc_root_name(
			&root,
			&(struct nc_root_content){ &builder.manifest, refs, 2, NC_CUT_BITS, NULL },
			&error));
		REQUIRE(!take_table(1, 0, refs, 2) &&
			!take(3, NC_SEGMENT_ROOT, 0, &root, sizeof(root)));
		CU_ASSERT(nc_block_map_find(&map, 2)->block.at.offset == (zeros_first ? 3 : 0));
		CU_ASSERT(nc_block_map_find(&map, 2)->stored_bytes == (uint32_t)zeros_first);
		CU_ASSERT(!examine() && map.examined == 4 &&
			  !nc_block_map_check_root(&map, NULL, &error));
	}
}

TEST(a_table_may_list_zeros_alone_but_none_past_their_file)
{
	struct nc_block_ref zeros = nc_zeros_ref(3);

	start();
	CU_ASSERT(!take_table(1, 0, &zeros, 1) && !take_table(2, 3, refs + 1, 1));
	CU_ASSERT(!examine() && map.examined == 4);
	start();
	zeros = nc_zeros_ref(6);
	FAILS(take_table(1, 0, &zeros, 1), EPROTO, "segment 1");
}
