#include "format/block.h"
#include "unit/suite.h"

#define ABC "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad" /* FIPS 180-2 */

TEST(a_block_is_named_by_its_sha256)
{
	struct nc_block_id id;

	REQUIRE(nc_block_name(&id, "abc", 3));
	CU_ASSERT_STRING_EQUAL(nc_block_format(&id).text, ABC);
	CU_ASSERT(nc_block_verify(&id, "abc", 3));
	CU_ASSERT(!nc_block_verify(&id, "abd", 3) && !nc_block_verify(&id, "abc", 2));
	CU_ASSERT(!nc_block_is_segment(&id));
}

TEST(only_64_lower_case_digits_are_an_id)
{
	char text[] = ABC;
	struct nc_block_id id;

	CU_ASSERT(nc_block_parse(&id, text) && nc_block_verify(&id, "abc", 3));
	CU_ASSERT(!nc_block_parse(&id, "") && !nc_block_parse(&id, text + 1));
	CU_ASSERT(!nc_block_parse(&id, ABC "0") && !nc_block_parse(&id, ABC ".tmp"));
	text[0] = 'B';
	CU_ASSERT(!nc_block_parse(&id, text));
}

TEST(a_segment_is_named_by_its_place)
{
	struct nc_block_id id = nc_block_of_segment(0x0102030405060708, 255);
	struct nc_block_id next = nc_block_of_segment(0x0102030405060708, 256);

	CU_ASSERT(!memcmp(&id, "\1\2\3\4\5\6\7\10\0\0\0\0\0\0\0\377nearcast-segment", sizeof(id)));
	CU_ASSERT(nc_block_is_segment(&id) && !nc_block_equal(&id, &next));
	CU_ASSERT(nc_block_compare(&id, &next) < 0 && nc_block_compare(&id, &id) == 0);
}
