/* Publications in NAME messages: their bytes, and what each version makes of them. */
#include "unit/suite.h"

#include <string.h>

#include "wire/messages.h"

#define HEAD   16
#define RECORD 208

static struct nc_message message;
static struct nc_name_message sent, got;

/* Writes @count publications, of which those in the mask @extended have a second root. */
static void write_names(unsigned int count, unsigned int extended)
{
	sent = (struct nc_name_message){ .operation = NC_NAME_LIST, .count = count };
	for (unsigned int i = 0; i < count; i++) {
		sent.publications[i].name[0] = 'a' + i;
		if (extended >> i & 1)
			sent.publications[i].root_v2 =
				(struct nc_block_ref){ { { 7 + i } }, htonl(9) };
	}
	nc_message_init(&message, NC_NAME_ACK, NULL, 0);
	nc_name_write(&message, &sent);
}

static bool reads(size_t body_bytes)
{
	struct nc_message parsed;

	return nc_message_parse(&parsed, &message, sizeof(message.hdr) + body_bytes) &&
	       nc_name_read(&got, &parsed);
}

static bool has_second_root(unsigned int i)
{
	return !memcmp(&got.publications[i].root_v2, &sent.publications[i].root_v2,
		       sizeof(struct nc_block_ref));
}

TEST(extensions_follow_all_records_where_version_1_does_not_look)
{
	static const uint8_t lists[43] = { 0, 0, 0, 39, 1, 0, 36, 8, [42] = 9 };

	write_names(2, 2);
	CU_ASSERT(message.bytes[HEAD] == 'a' && message.bytes[HEAD + RECORD] == 'b');
	REQUIRE(message.body_bytes == HEAD + 2 * RECORD + sizeof(lists));
	CU_ASSERT(!memcmp(message.bytes + HEAD + 2 * RECORD, lists, sizeof(lists)));
	CU_ASSERT(reads(message.body_bytes) && got.count == 2 && !got.more);
	CU_ASSERT(!got.publications[0].root_v2.bytes && has_second_root(1));
}

TEST(a_message_of_version_1_has_no_second_root_and_a_cut_list_is_refused)
{
	write_names(1, 1);
	for (size_t bytes = 0; bytes < message.body_bytes; bytes++)
		CU_ASSERT_EQUAL(reads(bytes), bytes == HEAD + RECORD);
	CU_ASSERT(reads(HEAD + RECORD) && !got.publications[0].root_v2.bytes);
}

TEST(what_does_not_fit_is_left_for_the_next_page)
{
	write_names(5, 1);
	CU_ASSERT(reads(message.body_bytes) && got.count == 5 && !got.more);
	write_names(5, 31);
	CU_ASSERT(reads(message.body_bytes) && got.count == 4 && got.more && has_second_root(3));
}

TEST(an_unknown_extension_is_skipped_and_a_wrong_size_is_refused)
{
	uint8_t *list = message.bytes + HEAD + RECORD;

	write_names(1, 1);
	memmove(list + 6, list + 2, 39);
	memcpy(list, (uint8_t[]){ 0, 43, 200, 0, 1, 0xff }, 6);
	CU_ASSERT(reads(HEAD + RECORD + 45) && has_second_root(0));
	list[1]--;
	CU_ASSERT_FALSE(reads(HEAD + RECORD + 45));
	list[8]--;
	CU_ASSERT_FALSE(reads(HEAD + RECORD + 45));
}
