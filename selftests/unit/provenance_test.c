/* Which segments a receiver with a trust file may use. */
#include "transport/recv/provenance.h"

#include <errno.h>

#include "unit/scratch.h"

#define TRANSFER 77
#define VERSION	 1000

static struct nc_error error;
static struct nc_signer trusted, stranger;
static struct nc_call call;
static struct nc_window window;
static struct nc_slot slot;
static struct nc_provenance check;
static uint8_t data[512] __attribute__((aligned(8)));

static void begin(void)
{
	REQUIRE(!nc_signer_generate(&trusted, &error) && !nc_signer_generate(&stranger, &error));
	call = (struct nc_call){ .options.group = "g", .trust = { 1, { trusted.key } } };
	window.map = NULL;
}

static struct nc_block make(enum nc_segment_kind kind, uint64_t number, const char *body)
{
	struct nc_block block = {};

	slot = (struct nc_slot){ .segment = { TRANSFER, number, 0, data } };
	stpcpy((char *)nc_segment_body(&slot.segment), body);
	REQUIRE(!nc_block_make_ref(&block.ref, body, strlen(body), &error));
	REQUIRE(nc_segment_describe(&slot.segment, kind, &block, 0));
	return block;
}

static void sign(const struct nc_signer *signer, const char *group, uint64_t version)
{
	REQUIRE(!nc_segment_sign(&slot.segment,
				 &(struct nc_segment_signing){ signer, group, version }, &error));
}

/* Returns 1 if it may be used, 0 if it is to be fetched again, and less if the transfer fails. */
static int receive(void)
{
	bool good;

	REQUIRE(nc_provenance_begin(&check, &call, &window, &slot));
	good = nc_segment_verify(&check.segment) && nc_provenance_verify(&check);
	return nc_provenance_end(&check, &slot, &error) ?: good;
}

/* The first copy may be a relay's work, and the second is the sender's. */
static bool is_refused(const char *text)
{
	if (receive())
		return false;
	slot.failures = 1;
	return scratch_failed(receive(), &error, EPERM, text) &&
	       call.result.reason == NEARCAST_UNTRUSTED;
}

TEST(a_signed_segment_gives_the_result_its_signer_and_version)
{
	begin();
	make(NC_SEGMENT_STREAM, 0, "abc");
	sign(&trusted, "g", VERSION);
	CU_ASSERT_EQUAL(receive(), 1);
	CU_ASSERT_EQUAL(check.segment.bytes, NC_LEAST_SEGMENT + 3);
	CU_ASSERT_EQUAL(call.result.version, VERSION);
	CU_ASSERT_STRING_EQUAL(call.result.signer, nc_public_key_format(&trusted.key).text);
	make(NC_SEGMENT_STREAM, 1, "def");
	sign(&trusted, "g", VERSION + 1);
	FAILS(receive(), EPERM, "differ in their signer or version");
}

TEST(without_a_trust_file_any_signature_is_taken_off)
{
	begin();
	call.trust.count = 0;
	make(NC_SEGMENT_STREAM, 0, "abc");
	sign(&stranger, "g", VERSION);
	CU_ASSERT_EQUAL(receive(), 1);
	CU_ASSERT_EQUAL(check.segment.bytes, NC_LEAST_SEGMENT + 3);
	CU_ASSERT_PTR_NULL(call.result.signer);
}

TEST(what_is_unsigned_a_strangers_or_another_groups_is_refused)
{
	begin();
	make(NC_SEGMENT_STREAM, 0, "abc");
	CU_ASSERT(is_refused("is not signed"));
	make(NC_SEGMENT_STREAM, 0, "abc");
	sign(&stranger, "g", VERSION);
	CU_ASSERT(is_refused("not in the trust file"));
	make(NC_SEGMENT_STREAM, 0, "abc");
	sign(&trusted, "other", VERSION);
	CU_ASSERT(is_refused("is bad"));
}

TEST(a_signature_does_not_move_to_another_transfer_place_or_version)
{
	for (int change = 0; change < 4; change++) {
		struct nc_segment_trailer trailer;
		struct nc_segment_head *head = (void *)data;
		struct nc_segment bare;

		begin();
		make(NC_SEGMENT_STREAM, 0, "abc");
		sign(&trusted, "g", VERSION);
		slot.segment.transfer += change == 0;
		slot.segment.number += change == 1;
		head->value += change == 2;
		bare = nc_segment_without_trailer(&slot.segment, &trailer);
		data[bare.bytes] ^= change == 3;
		REQUIRE(nc_segment_digest(&bare, head + 1, 1, head->digest));
		CU_ASSERT(is_refused("is bad"));
	}
}

TEST(a_recording_of_an_older_version_is_refused_at_once)
{
	begin();
	make(NC_SEGMENT_STREAM, 0, "abc");
	sign(&trusted, "g", VERSION);
	call.options.least_version = VERSION + 1;
	FAILS(receive(), ESTALE, "version 1000");
	CU_ASSERT_FALSE(nc_provenance_verify(&check));
	CU_ASSERT_EQUAL(call.result.reason, NEARCAST_OUTDATED);
	call.options.least_version = VERSION;
	CU_ASSERT_EQUAL(receive(), 1);
}

TEST(a_signed_listing_does_not_open_the_way_for_format_1)
{
	begin();
	make(NC_SEGMENT_LISTING, 0, "abc");
	sign(&trusted, "g", VERSION);
	CU_ASSERT(is_refused("is not signed"));
}

TEST(a_block_waits_for_its_table_and_must_be_the_one_that_is_listed)
{
	struct nc_mapped_segment segments[3] = {};
	struct nc_manifest manifest = {};
	struct nc_block_map map = {
		.manifest = &manifest, .segments = segments, .room = 3, .next_table = 1
	};
	struct nc_block block;

	begin();
	window.map = &map;
	block = make(NC_SEGMENT_BLOCK, 2, "abc");
	CU_ASSERT_FALSE(nc_provenance_begin(&check, &call, &window, &slot));
	segments[2] = (struct nc_mapped_segment){ .block = block, .kind = NC_SEGMENT_BLOCK };
	CU_ASSERT_EQUAL(receive(), 1);
	make(NC_SEGMENT_BLOCK, 2, "abd");
	CU_ASSERT_EQUAL(receive(), 0);
	make(NC_SEGMENT_TABLE, 2, "abc");
	CU_ASSERT_EQUAL(receive(), 0);
	make(NC_SEGMENT_BLOCK, 2, "abc");
	segments[2].block.at.offset++;
	CU_ASSERT_EQUAL(receive(), 0);
	make(NC_SEGMENT_BLOCK, 1, "abc");
	CU_ASSERT(is_refused("is not signed"));
}
