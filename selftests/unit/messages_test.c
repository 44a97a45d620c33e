/* Control messages: what the parser accepts, and what holds of a message afterwards. */
#include "unit/scratch.h"

#include <errno.h>
#include <string.h>

#include "wire/messages.h"

static uint8_t datagram[2000];
static struct nc_message message;

#define BODY (datagram + 56)

static void begin(uint8_t type, uint8_t filling)
{
	memset(datagram, filling, sizeof(datagram));
	memcpy(datagram, (uint8_t[]){ 0xca, 1, type }, 3);
}

static bool parses(int body_bytes)
{
	memset(&message, 0xee, sizeof(message));
	return nc_message_parse(&message, datagram, 56 + body_bytes);
}

/* The sizes are written out, as a change in one breaks the protocol. */
TEST(each_type_needs_its_whole_body_and_may_have_more)
{
	static const struct {
		uint8_t type;
		int bytes;
	} least[] = {
		{ NC_NACK, 0 },	      { NC_ANNOUNCE, 224 + 16 }, { NC_REPORT, 145 },
		{ NC_JOIN, 176 },     { NC_JOIN_ACK, 328 },	 { NC_LEAVE, 0 },
		{ NC_CHALLENGE, 0 },  { NC_PROBE, 0 },		 { NC_PROBE_ACK, 0 },
		{ NC_REGISTER, 24 },  { NC_UNREGISTER, 0 },	 { NC_RESOLVE, 0 },
		{ NC_RESOLVED, 388 }, { NC_STATUS, 8 },		 { NC_STATUS_PAGE, 8 },
		{ NC_OPEN, 104 },     { NC_OPENED, 104 },	 { NC_PULL, 56 },
		{ NC_MIGRATE, 60 },   { NC_REFUSED, 0 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(least); i++) {
		begin(least[i].type, 1);
		CU_ASSERT_FALSE(parses(least[i].bytes - 1));
		CU_ASSERT(parses(least[i].bytes) && message.body_bytes == (size_t)least[i].bytes);
		CU_ASSERT(parses(1900) && message.body_bytes == NC_MAX_BODY);
	}
}

TEST(data_other_versions_and_unknown_types_are_refused)
{
	static const uint8_t types[] = { 0, NC_ODATA, NC_RDATA, 15, 255 };

	for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
		begin(types[i], 1);
		CU_ASSERT_FALSE(parses(1000));
	}
	for (int byte = 0; byte < 2; byte++) {
		begin(NC_PROBE, 1);
		datagram[byte]++;
		CU_ASSERT_FALSE(parses(0));
	}
}

TEST(counts_stay_within_their_arrays)
{
	static const struct {
		uint8_t type, offset, most;
	} counts[] = {
		{ NC_ANNOUNCE, offsetof(struct nc_announce, verdict_count), NC_ANNOUNCE_VERDICTS },
		{ NC_JOIN_ACK, offsetof(struct nc_join_ack, depth), NC_MAX_DEPTH },
		{ NC_RESOLVED, offsetof(struct nc_resolved, count), NC_NAME_RECORDS },
	};

	for (size_t i = 0; i < ARRAY_SIZE(counts); i++) {
		begin(counts[i].type, 0);
		BODY[counts[i].offset] = counts[i].most;
		CU_ASSERT(parses(1900));
		BODY[counts[i].offset]++;
		CU_ASSERT_FALSE(parses(1900));
	}
	begin(NC_REGISTER, 0);
	CU_ASSERT_FALSE(parses(24)); /* depth 0 */
}

TEST(texts_always_end)
{
	begin(NC_JOIN, 'x');
	CU_ASSERT(parses(1900) && strlen(message.join.name) == NC_GROUP_BYTES - 1);
	begin(NC_ANNOUNCE, '0');
	CU_ASSERT(parses(1900) && strlen(message.announce.reason) == NC_REASON_BYTES - 1);
	begin(NC_REPORT, 'x');
	CU_ASSERT(parses(1900) && strlen(message.report.reason) == NC_REASON_BYTES - 1);
	CU_ASSERT_EQUAL(strlen(message.report.host), sizeof(message.report.host) - 1);
	CU_ASSERT(parses(offsetof(struct nc_report, reason) + 2));
	CU_ASSERT_STRING_EQUAL(message.report.reason, "xx");
}

TEST(a_reply_echoes_the_group_nonce_and_stamp_and_nothing_else)
{
	uint8_t expected[56 + 8] = { 0xca, 1, NC_STATUS_PAGE };
	struct nc_message reply;

	begin(NC_STATUS, 0x77);
	REQUIRE(parses(8));
	memset(&reply, 0xee, sizeof(reply));
	nc_message_reply(&reply, NC_STATUS_PAGE, &message.hdr, 8);
	memset(expected + 8, 0x77, 16);
	memset(expected + 32, 0x77, 8);
	memset(expected + 44, 0x77, 4);
	CU_ASSERT_EQUAL(nc_message_bytes(&reply), sizeof(expected));
	CU_ASSERT(!memcmp((uint8_t *)&reply, expected, sizeof(expected)));
}

TEST(a_gumsid_is_the_first_half_of_the_names_sha256)
{
	struct nc_gumsid gumsid, other;
	struct nc_error error;

	REQUIRE(!nc_gumsid_from_name(&gumsid, "abc", &error));
	CU_ASSERT_EQUAL(be64toh(gumsid.high), 0xba7816bf8f01cfeaULL);
	CU_ASSERT_EQUAL(be64toh(gumsid.low), 0x414140de5dae2223ULL);
	other = gumsid;
	CU_ASSERT(nc_gumsid_equal(&gumsid, &other));
	other.low++;
	CU_ASSERT_FALSE(nc_gumsid_equal(&gumsid, &other));

	CU_ASSERT_EQUAL(nc_gumsid_from_name(&gumsid, scratch_repeat('g', 512), &error), 0);
	CU_ASSERT(scratch_failed(nc_gumsid_from_name(&gumsid, scratch_repeat('g', 513), &error),
				 &error, EINVAL, "1 to 512 bytes"));
	CU_ASSERT_EQUAL(nc_gumsid_from_name(&gumsid, "", &error), -EINVAL);
}

static uint32_t smoothed(uint32_t rtt_us, uint32_t stamp_us, uint64_t now_us)
{
	return nc_smooth_rtt_us(rtt_us, &(struct nc_hdr){ .stamp_us = htonl(stamp_us) },
				now_us * NC_US);
}

TEST(the_round_trip_time_falls_at_once_and_rises_slowly)
{
	CU_ASSERT_EQUAL(smoothed(0, 1000, 1400), 400);
	CU_ASSERT_EQUAL(smoothed(400, 1000, 1100), 100);
	CU_ASSERT_EQUAL(smoothed(400, 1000, 1800), 500);
	CU_ASSERT_EQUAL(smoothed(400, 1000, 900000), 700);
	CU_ASSERT_EQUAL(smoothed(400, 1000, 1000), 1);
	CU_ASSERT_EQUAL(smoothed(0, UINT32_MAX - 99, (1ULL << 32) + 100), 200);
	CU_ASSERT_EQUAL(smoothed(400, 0, 100), 400);	/* no stamp */
	CU_ASSERT_EQUAL(smoothed(400, 1000, 999), 400); /* one from the future */
}

TEST(every_join_status_has_a_text)
{
	for (unsigned int status = 0; status < 256; status++)
		CU_ASSERT_PTR_NOT_NULL(nc_join_status_text(status));
	CU_ASSERT_STRING_EQUAL(nc_join_status_text(NC_JOIN_BUSY), "the group has another sender");
}
