#include "wire/position.h"
#include "unit/suite.h"

static const uint32_t sizes[] = { 3, 5 };
static uint64_t data[32];

static struct nc_segment sealed(void)
{
	struct nc_segment segment = { 7, 9, NC_LEAST_SEGMENT + 3 + NC_HASH_BYTES + 5,
				      memset(data, 0, sizeof(data)) };

	nc_segment_head(&segment)->kind = NC_SEGMENT_BLOCKS;
	memcpy(nc_segment_body(&segment), "abc", 4);
	memcpy(nc_segment_body(&segment) + 3 + NC_HASH_BYTES, "defgh", 6);
	REQUIRE(nc_segment_hash(&segment, sizes, 2));
	return segment;
}

/* Journals hold seals, so how one is worked out must not change. */
TEST(a_seal_is_as_documented)
{
	struct nc_segment segment = sealed();

	CU_ASSERT_STRING_EQUAL(nc_block_format((struct nc_block_id *)segment.data).text,
			       "09fb0fdef11b26d433fe87386358f483f439290d9839f3674084548d0bdfe945");
	CU_ASSERT(nc_block_verify((struct nc_block_id *)(nc_segment_head(&segment) + 1), "abc", 3));
}

TEST(every_byte_is_covered)
{
	struct nc_segment segment = sealed();

	for (uint32_t i = 0; i < segment.bytes; i++) {
		segment.data[i] ^= 1;
		CU_ASSERT(!nc_segment_verify(&segment, sizes, 2));
		segment.data[i] ^= 1;
	}
	CU_ASSERT(nc_segment_verify(&segment, sizes, 2));
}

TEST(a_segment_verifies_only_in_its_own_place_and_shape)
{
	const struct nc_segment good = sealed();
	const struct nc_segment others[] = {
		{ 8, 9, good.bytes, good.data },	   { 7, 8, good.bytes, good.data },
		{ 7, 9, good.bytes - 1, good.data },	   { 7, 9, good.bytes + 1, good.data },
		{ 7, 9, NC_LEAST_SEGMENT - 1, good.data },
	};

	for (size_t i = 0; i < ARRAY_SIZE(others); i++)
		CU_ASSERT(!nc_segment_verify(&others[i], sizes, 2));
	CU_ASSERT(!nc_segment_verify(&good, (uint32_t[]){ 5, 3 }, 2));
	CU_ASSERT(!nc_segment_verify(&good, (uint32_t[]){ 3, UINT32_MAX }, 2));
	CU_ASSERT(!nc_segment_verify(&good, sizes, 1) && !nc_segment_verify(&good, NULL, 0));
}

TEST(an_empty_record_can_be_sealed)
{
	struct nc_segment segment = sealed();

	segment.bytes = NC_LEAST_SEGMENT;
	CU_ASSERT(nc_segment_hash(&segment, NULL, 0) && nc_segment_verify(&segment, NULL, 0));
}

TEST(a_position_and_a_shape_survive_the_header)
{
	const struct nc_position at = { 1ULL << 40, 1234 };
	struct nc_position found;
	struct nc_hdr hdr = {};
	struct nc_shape shape;

	nc_position_write(&hdr, &(struct nc_shape){ 1400, 50 }, at);
	REQUIRE(nc_shape_read(&shape, &hdr));
	found = nc_position_read(&shape, &hdr);
	CU_ASSERT(shape.packet_bytes == 1400 && shape.chunk_packets == 50 && hdr.index == 34);
	CU_ASSERT(found.segment == at.segment && found.packet == at.packet);
	CU_ASSERT(!nc_position_before(found, at));
	CU_ASSERT(nc_position_before(at, (struct nc_position){ at.segment + 1, 0 }));
}

TEST(impossible_shapes_are_refused)
{
	static const struct nc_shape shapes[] = {
		{ NC_LEAST_PACKET_BYTES - 1, 1 },
		{ NC_MAX_MTU + 1, 1 },
		{ 1400, 0 },
		{ 1400, NC_CHUNK_PACKETS + 1 },
	};
	struct nc_shape shape;

	for (size_t i = 0; i < ARRAY_SIZE(shapes); i++) {
		const struct nc_hdr hdr = { .packet_bytes = htons(shapes[i].packet_bytes),
					    .chunk_packets = shapes[i].chunk_packets };

		CU_ASSERT(!nc_shape_read(&shape, &hdr));
	}
}
