/* Key files, seals and replay protection. */
#include <arpa/inet.h>

#include "crypto/sealer.h"

#include <stdlib.h>

#include "unit/suite.h"

#define FIRST  "nearcast-key-1:000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f"
#define SECOND "nearcast-key-1:ffeeddccbbaa99887766554433221100ffeeddccbbaa99887766554433221100"
#define BODY   "what is sent"

static struct nc_sealer alice, bob;
static struct nc_keyring ring;
static struct nc_error error;

static bool reads(const char *text)
{
	return !nc_keyring_parse(&ring, text, strlen(text), "key", &error);
}

static void start(struct nc_sealer *sealer, const char *keys, size_t sessions)
{
	nc_sealer_free(sealer);
	ring = (struct nc_keyring){};
	REQUIRE(!keys || reads(keys));
	nc_sealer_init(sealer, &ring, sessions);
}

struct datagram {
	uint8_t data[200];
	size_t bytes;
};

static struct datagram sealed(enum nc_type type, __be32 key_id)
{
	struct nc_hdr hdr = { NC_MAGIC, NC_WIRE_VERSION, type, .transfer = htobe64(7) };
	struct datagram datagram = {};

	datagram.bytes = nc_sealer_seal(&alice, key_id, &hdr, BODY, sizeof(BODY), datagram.data);
	REQUIRE(datagram.bytes == sizeof(hdr) + sizeof(BODY) + nc_sealer_overhead(&alice, type));
	return datagram;
}

static enum nc_opening open_at(struct datagram datagram, uint64_t now_ns)
{
	__be32 key_id;
	enum nc_opening opening =
		nc_sealer_open(&bob, datagram.data, &datagram.bytes, &key_id, now_ns);

	if (opening == NC_OPENING_GOOD && key_id)
		CU_ASSERT(datagram.bytes == sizeof(struct nc_hdr) + sizeof(BODY) &&
			  !memcmp(datagram.data + sizeof(struct nc_hdr), BODY, sizeof(BODY)));
	return opening == NC_OPENING_GOOD && !key_id ? NC_OPENINGS : opening;
}

/* The ID was worked out apart, with HMAC-SHA256 as RFC 5869 lays down. */
TEST(a_key_file_of_format_1_opens)
{
	REQUIRE(reads(FIRST "\n"));
	CU_ASSERT(ring.count == 1 && ring.keys[0].secret[31] == 0x1f);
	CU_ASSERT_EQUAL(ntohl(ring.keys[0].id), 0x42684577);
}

TEST(a_key_file_may_be_untidy_but_not_wrong)
{
	CU_ASSERT(reads("\xef\xbb\xbf# ours\r\n\t" FIRST " # new\r\n\r\n" SECOND) &&
		  ring.count == 2);
	CU_ASSERT(reads(FIRST "\n" FIRST) && ring.count == 1);
	CU_ASSERT(!reads("") && !reads("# nothing\n") && !reads(FIRST "0") && !reads("x" FIRST));
	CU_ASSERT(!reads(FIRST "\n" SECOND "zz"));
	CU_ASSERT(strstr(error.text, "key:2:") && !strstr(error.text, "ffee"));
}

/* Returns a bit for each byte of the header that may change on the way. */
static uint64_t unprotected(enum nc_type type)
{
	uint64_t bytes = 0;

	for (size_t at = 0; at < sealed(type, 0).bytes; at++) {
		struct datagram datagram = sealed(type, 0);

		REQUIRE(!memmem(datagram.data, datagram.bytes, BODY, 4));
		datagram.data[at] ^= 0x80;
		if (open_at(datagram, 0) == NC_OPENING_GOOD) {
			REQUIRE(at < sizeof(struct nc_hdr));
			bytes |= 1ULL << at;
		}
	}
	return bytes;
}

#define FIELD(name) \
	(nc_chunk_mask(sizeof(((struct nc_hdr *)0)->name)) << offsetof(struct nc_hdr, name))

TEST(only_what_nodes_rewrite_may_change)
{
	start(&alice, FIRST, 8);
	start(&bob, FIRST, 8);
	CU_ASSERT_EQUAL(unprotected(NC_JOIN_ACK), 0);
	CU_ASSERT_EQUAL(unprotected(NC_BLOCK), 0);
	CU_ASSERT_EQUAL(unprotected(NC_ANNOUNCE), FIELD(token));
	CU_ASSERT_EQUAL(unprotected(NC_REPORT), FIELD(token) | FIELD(child));
	CU_ASSERT_EQUAL(unprotected(NC_ODATA), FIELD(token) | FIELD(flags) | FIELD(hops) |
						       FIELD(origin) | FIELD(stamp_us));
}

TEST(a_cut_datagram_never_opens)
{
	start(&alice, FIRST, 8);
	start(&bob, FIRST, 8);
	for (struct datagram datagram = sealed(NC_JOIN, 0); datagram.bytes--;)
		CU_ASSERT_NOT_EQUAL(open_at(datagram, 0), NC_OPENING_GOOD);
}

TEST(each_transfer_has_its_own_key_and_each_block_its_own_nonce)
{
	struct nc_hdr hdr = { NC_MAGIC, NC_WIRE_VERSION, NC_ODATA, .transfer = htobe64(8) };
	const size_t body = sizeof(hdr);
	struct datagram other;

	start(&alice, FIRST, 8);
	nc_sealer_seal(&alice, 0, &hdr, BODY, sizeof(BODY), other.data);
	CU_ASSERT(memcmp(sealed(NC_ODATA, 0).data + body, other.data + body, sizeof(BODY)) != 0);
	other = sealed(NC_RDATA, 0);
	CU_ASSERT(!memcmp(sealed(NC_ODATA, 0).data + body, other.data + body, other.bytes - body));
	other = sealed(NC_BLOCK, 0);
	CU_ASSERT(memcmp(sealed(NC_BLOCK, 0).data + body, other.data + body, sizeof(BODY)) != 0);
}

TEST(keys_must_match)
{
	struct datagram plain = { { NC_MAGIC, NC_WIRE_VERSION, NC_JOIN }, sizeof(struct nc_hdr) };

	start(&alice, SECOND "\n" FIRST, 8);
	start(&bob, FIRST, 8);
	CU_ASSERT_EQUAL(open_at(sealed(NC_JOIN, 0), 0), NC_OPENING_UNKNOWN_KEY);
	CU_ASSERT_EQUAL(open_at(sealed(NC_JOIN, bob.ring.keys[0].id), 0), NC_OPENING_GOOD);
	CU_ASSERT_EQUAL(open_at(plain, 0), NC_OPENING_UNSEALED);
	start(&bob, NULL, 8);
	CU_ASSERT_EQUAL(open_at(sealed(NC_JOIN, 0), 0), NC_OPENING_UNEXPECTED);
}

TEST(a_message_opens_once_in_any_order)
{
	static struct datagram sent[3000];
	static bool taken[ARRAY_SIZE(sent)];

	start(&alice, FIRST, 8);
	start(&bob, FIRST, 8);
	srand48(5);
	for (size_t newest = 0; newest < ARRAY_SIZE(sent); newest++) {
		size_t back = lrand48() % 400, at = newest - MIN(back, newest);

		sent[newest] = sealed(NC_PULL, 0);
		REQUIRE(open_at(sent[at], 0) ==
			(taken[at] ? NC_OPENING_REPLAYED : NC_OPENING_GOOD));
		taken[at] = true;
	}
	for (size_t at = 0; at < 2000; at++)
		REQUIRE(open_at(sent[at], 0) == NC_OPENING_REPLAYED);
}

TEST(a_full_table_of_sessions_takes_no_more_until_one_expires)
{
	start(&bob, FIRST, 1);
	start(&alice, FIRST, 8);
	CU_ASSERT_EQUAL(open_at(sealed(NC_JOIN, 0), 0), NC_OPENING_GOOD);
	start(&alice, FIRST, 8);
	CU_ASSERT_EQUAL(open_at(sealed(NC_JOIN, 0), 2 * NC_COOKIE_EPOCH_NS), NC_OPENING_FULL);
	CU_ASSERT_EQUAL(open_at(sealed(NC_JOIN, 0), NC_SESSION_LIFE_NS), NC_OPENING_GOOD);
}

TEST(a_key_that_is_there_twice_leaves_no_second_copy)
{
	static const char line[] =
		"nearcast-key-1:6120736563726574000000000000000000000000000000000000000000000000\n";
	struct nc_keyring once, twice;
	struct nc_error problem;
	char text[2 * sizeof(line)];

	snprintf(text, sizeof(text), "%s%s", line, line);
	REQUIRE(!nc_keyring_parse(&once, line, strlen(line), "keys", &problem));
	REQUIRE(!nc_keyring_parse(&twice, text, strlen(text), "keys", &problem));
	CU_ASSERT(twice.count == 1 && !memcmp(once.keys, twice.keys, sizeof(once.keys)));
}
