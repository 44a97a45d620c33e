/* AES-GCM and SHA-256 give the same bytes whichever library computes them. */
#include <openssl/sha.h>
#include <stdlib.h>
#include <string.h>

#include "crypto/gcm.h"
#include "crypto/ipsec_mb.h"
#include "crypto/sha256.h"
#include "format/record.h"
#include "unit/suite.h"

#define MOST_PACKET_BYTES 3500
#define MOST_MESSAGES	  1000

static uint8_t data[NC_STORED_BYTES + 64];

static void fill_data(void)
{
	unsigned int seed = 1;

	for (size_t i = 0; i < sizeof(data); i++)
		data[i] = rand_r(&seed) >> 8;
}

static void use_only_openssl(bool only)
{
	setenv("NEARCAST_OPENSSL_ONLY", only ? "1" : "", 1);
}

static struct nc_gcm *make_gcm(bool only_openssl, const uint8_t *key)
{
	struct nc_gcm *gcm;

	use_only_openssl(only_openssl);
	gcm = nc_gcm_new();
	REQUIRE(gcm && nc_gcm_set_key(gcm, data + 999) && nc_gcm_set_key(gcm, key));
	return gcm;
}

TEST(the_environment_can_choose_openssl)
{
	struct nc_gcm *only = make_gcm(true, data), *usual;

	CU_ASSERT_STRING_EQUAL(nc_gcm_library(only), "OpenSSL");
	CU_ASSERT(!nc_sha256_has_lanes());
	usual = make_gcm(false, data);
	CU_ASSERT_STRING_EQUAL(nc_gcm_library(usual),
			       nc_ipsec_mb_is_usable() ? "intel-ipsec-mb" : "OpenSSL");
	nc_gcm_free(only);
	nc_gcm_free(usual);
}

/* Test case 14 of the GCM specification, in which the key, the nonce and the text are zeros. */
TEST(each_library_gives_the_known_answer)
{
	static const uint8_t zeros[32];
	uint8_t out[32];

	for (int only_openssl = 0; only_openssl < 2; only_openssl++) {
		struct nc_gcm *gcm = make_gcm(only_openssl, zeros);

		CU_ASSERT(nc_gcm_seal(
			gcm, &(struct nc_gcm_packet){ zeros, zeros, 0, zeros, out, 16 }, out + 16));
		CU_ASSERT(
			!memcmp(out,
				"\xce\xa7\x40\x3d\x4d\x60\x6b\x6e\x07\x4e\xc5\xd3\xba\xf3\x9d\x18"
				"\xd0\xd1\xc8\xa7\x99\x99\x6b\xf0\x26\x5b\x98\xb5\xd4\x8a\xb9\x19",
				sizeof(out)));
		nc_gcm_free(gcm);
	}
}

/* Returns whether @opener takes what @sealer has made, keeps within its room, and takes no other.
 */
static bool passes_between(struct nc_gcm *sealer, struct nc_gcm *opener, size_t bytes)
{
	uint8_t sealed[MOST_PACKET_BYTES + NC_GCM_TAG_BYTES], plain[MOST_PACKET_BYTES + 2] = {};
	struct nc_gcm_packet packet = { data + bytes, data + 7, 56, data + 100, sealed, bytes };
	bool good = nc_gcm_seal(sealer, &packet, sealed + bytes);

	packet.in = sealed;
	packet.out = plain + 1;
	good &= nc_gcm_open(opener, &packet, sealed + bytes) &&
		!memcmp(plain + 1, data + 100, bytes) && !plain[0] && !plain[1 + bytes];
	sealed[bytes * 7919 % (bytes + NC_GCM_TAG_BYTES)] ^= 1 << bytes % 8;
	return good && !nc_gcm_open(opener, &packet, sealed + bytes);
}

TEST(each_library_opens_what_the_other_seals_at_every_size)
{
	struct nc_gcm *openssl, *usual;
	size_t bytes = 0;

	fill_data();
	openssl = make_gcm(true, data);
	usual = make_gcm(false, data);
	while (bytes <= MOST_PACKET_BYTES && passes_between(openssl, usual, bytes) &&
	       passes_between(usual, openssl, bytes))
		bytes++;
	CU_ASSERT_EQUAL(bytes, MOST_PACKET_BYTES + 1);
	nc_gcm_free(openssl);
	nc_gcm_free(usual);
}

static bool hashes_as_openssl(const size_t *sizes, size_t count)
{
	static struct nc_sha256_message messages[MOST_MESSAGES];
	struct nc_sha256_messages left = {};
	struct nc_sha256_lanes lanes = {};
	uint8_t right[SHA256_DIGEST_LENGTH];
	struct nc_sha256_message *one;
	bool good = true;

	for (size_t i = 0; i < count; i++) {
		messages[i] =
			(struct nc_sha256_message){ .data = data + i % 64, .bytes = sizes[i] };
		nc_sha256_add(&lanes, &messages[i], &left);
	}
	nc_sha256_flush(&lanes, &left);
	nc_sha256_free(&lanes);
	SLIST_FOREACH(one, &left, link) {
		SHA256(one->data, one->bytes, right);
		good &= nc_sha256_has_lanes()
				? one->hashed && !memcmp(one->digest, right, sizeof(right))
				: !one->hashed;
		count--;
	}
	return good && !count;
}

/* Padding takes one more block from 56 bytes on, and the lanes may then end in either order. */
TEST(messages_that_are_hashed_together_get_their_own_digests)
{
	const size_t large[] = { 65535, NC_STORED_BYTES, 65536, NC_BLOCK_BYTES, (1 << 20) + 56 };
	unsigned int wrong = 0;

	fill_data();
	for (int only_openssl = 0; only_openssl < 2; only_openssl++) {
		use_only_openssl(only_openssl);
		for (size_t count = 0; count <= ARRAY_SIZE(large); count++)
			wrong += !hashes_as_openssl(large, count);
		for (size_t first = 0; first <= 130; first++) {
			for (size_t second = 0; second <= first; second++)
				wrong += !hashes_as_openssl((size_t[]){ first, second, 60 },
							    2 + (first + second) % 2);
		}
	}
	CU_ASSERT_EQUAL(wrong, 0);
}

/* The library's ring of jobs goes round several times while the first is in its lane. */
TEST(a_long_message_outlasts_many_short_ones)
{
	size_t sizes[MOST_MESSAGES] = { NC_BLOCK_BYTES };

	fill_data();
	use_only_openssl(false);
	for (size_t i = 1; i < MOST_MESSAGES; i++)
		sizes[i] = i;
	CU_ASSERT(hashes_as_openssl(sizes, MOST_MESSAGES));
}
