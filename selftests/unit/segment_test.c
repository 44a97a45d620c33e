#include "wire/position.h"
#include "unit/suite.h"

static uint64_t data[32];

static struct nc_segment described(const char *text)
{
	struct nc_segment segment = { 7, 9, 0, memset(data, 0, sizeof(data)) };
	struct nc_block block = { .at = { 5, 1ULL << 40 } };
	struct nc_error error;

	memcpy(nc_segment_body(&segment), text, strlen(text) + 1);
	REQUIRE(!nc_block_make_ref(&block.ref, text, strlen(text), &error));
	REQUIRE(nc_segment_describe(&segment, NC_SEGMENT_BLOCK, &block, 0));
	return segment;
}

TEST(a_head_is_as_documented)
{
	struct nc_segment segment = described("abc");
	struct nc_block block = nc_segment_block(&segment);

	CU_ASSERT(segment.bytes == 83);
	CU_ASSERT(!memcmp(segment.data + 32, "\0\0\1\0\0\0\0\0\6\0\0\0\0\0\0\5", 16));
	CU_ASSERT(nc_block_verify(&block.ref.id, "abc", 3) && ntohl(block.ref.bytes) == 3);
	CU_ASSERT(block.at.entry == 5 && block.at.offset == 1ULL << 40);
}

TEST(every_byte_is_covered)
{
	struct nc_segment segment = described("abc");

	for (uint32_t i = 0; i < segment.bytes; i++) {
		segment.data[i] ^= 1;
		CU_ASSERT(!nc_segment_verify(&segment));
		segment.data[i] ^= 1;
	}
	CU_ASSERT(nc_segment_verify(&segment));
}

TEST(a_segment_verifies_only_in_its_own_place_and_shape)
{
	const struct nc_segment good = described("abc");
	const struct nc_segment others[] = {
		{ 8, 9, good.bytes, good.data },	   { 7, 8, good.bytes, good.data },
		{ 7, 9, good.bytes - 1, good.data },	   { 7, 9, good.bytes + 1, good.data },
		{ 7, 9, NC_LEAST_SEGMENT - 1, good.data },
	};

	for (size_t i = 0; i < ARRAY_SIZE(others); i++)
		CU_ASSERT(!nc_segment_verify(&others[i]));
}

TEST(a_record_may_be_empty)
{
	struct nc_segment segment = described("");

	CU_ASSERT(segment.bytes == NC_LEAST_SEGMENT && nc_segment_verify(&segment));
}

TEST(a_position_and_a_shape_survive_the_header)
{
	const struct nc_position at = { 1ULL << 39, 1234 };
	struct nc_position found;
	struct nc_hdr hdr = {};
	struct nc_shape shape;

	nc_position_write(&hdr, &(struct nc_shape){ 1400, 50, NC_FORMAT_2_BASE }, at);
	REQUIRE(nc_shape_read(&shape, &hdr));
	found = nc_position_read(&shape, &hdr);
	CU_ASSERT(shape.packet_bytes == 1400 && shape.chunk_packets == 50 && hdr.index == 34);
	CU_ASSERT(found.segment == at.segment && found.packet == at.packet);
	CU_ASSERT(shape.base == NC_FORMAT_2_BASE && be64toh(hdr.chunk) == (3ULL << 55 | 24));
	CU_ASSERT(!nc_position_before(found, at));
	CU_ASSERT(nc_position_before(at, (struct nc_position){ at.segment + 1, 0 }));
}

TEST(impossible_shapes_are_refused)
{
	static const struct nc_shape shapes[] = {
		{ NC_LEAST_PACKET_BYTES - 1, 1, 0 },
		{ NC_MAX_MTU + 1, 1, 0 },
		{ 1400, 0, 0 },
		{ 1400, NC_CHUNK_PACKETS + 1, 0 },
	};
	struct nc_shape shape;

	for (size_t i = 0; i < ARRAY_SIZE(shapes); i++) {
		const struct nc_hdr hdr = { .packet_bytes = htons(shapes[i].packet_bytes),
					    .chunk_packets = shapes[i].chunk_packets };

		CU_ASSERT(!nc_shape_read(&shape, &hdr));
	}
}
