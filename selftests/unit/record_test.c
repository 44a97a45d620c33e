/* A record gives back its block, in each encoding, and nothing else passes for that block. */
#include "format/record.h"
#include "unit/scratch.h"

#include <endian.h>
#include <errno.h>
#include <stdlib.h>

#define BYTES 100000
#define SECRET_ONE \
	"nearcast-secret-1:000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f"

static struct nc_error error;
static uint8_t plain[NC_BLOCK_BYTES], stored[NC_STORED_BYTES], out[NC_STORED_BYTES];
static struct nc_block_ref ref;

static void fill(size_t bytes, unsigned int values)
{
	for (size_t i = 0; i < bytes; i++)
		plain[i] = random() % values;
}

static struct nc_secret secret_of(uint8_t seed)
{
	struct nc_key key = { .secret = { seed } };
	struct nc_secret secret;

	REQUIRE(nc_secret_derive(&secret, &key));
	return secret;
}

static struct nc_record encode(const struct nc_secret *secret, size_t bytes, int level)
{
	struct nc_record record = { memcpy(stored, plain, bytes), bytes, NC_ENCODING_PLAIN };

	REQUIRE(!nc_record_encode(secret, &record, NULL, &ref, &error));
	nc_record_compress(&record, level);
	return record;
}

TEST(each_encoding_gives_the_block_back_and_anyone_can_verify_it)
{
	const struct nc_secret one = secret_of(1);
	const size_t sizes[] = { 1000, BYTES, NC_BLOCK_BYTES };

	fill(NC_BLOCK_BYTES, 16);
	for (unsigned int encoding = 0; encoding <= NC_ENCODING_SECRET; encoding++) {
		const struct nc_secret *secret = encoding == NC_ENCODING_SECRET ? &one : NULL;

		for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
			size_t bytes = sizes[i];
			struct nc_record record = encode(secret, bytes, !!encoding);

			CU_ASSERT(record.encoding == encoding && be32toh(ref.bytes) == bytes);
			CU_ASSERT(nc_record_plain_bytes(&record) == (int)bytes);
			CU_ASSERT(nc_record_verify(&record, &ref));
			CU_ASSERT(nc_record_has_name(secret, &ref.id, plain, bytes));
			CU_ASSERT(!nc_record_decode(secret, &record, &ref, out, &error) &&
				  !memcmp(out, plain, bytes));
			CU_ASSERT(!nc_record_decode(secret, &record, &ref, stored, &error) &&
				  !memcmp(stored, plain, bytes));
		}
	}
}

TEST(no_damage_gives_other_bytes)
{
	const struct nc_secret one = secret_of(1);

	fill(400, 4);
	for (unsigned int encoding = 0; encoding <= NC_ENCODING_SECRET; encoding++) {
		const struct nc_secret *secret = encoding == NC_ENCODING_SECRET ? &one : NULL;
		struct nc_record record = encode(secret, 400, !!encoding);

		for (size_t i = 0; i < record.bytes; i++) {
			int err;

			stored[i] ^= 1;
			err = nc_record_decode(secret, &record, &ref, out, &error);
			CU_ASSERT(err ? err == -EBADMSG
				      : encoding == NC_ENCODING_ZSTD && !memcmp(out, plain, 400));
			CU_ASSERT(nc_record_verify(&record, &ref) == !err);
			stored[i] ^= 1;
		}
		for (int change = -1; change <= 1; change += 2) {
			struct nc_record other = { stored, record.bytes + change, encoding };

			FAILS(nc_record_decode(secret, &other, &ref, out, &error), EBADMSG,
			      "damaged");
		}
		record.encoding = NC_ENCODING_SECRET + 1;
		CU_ASSERT(!nc_record_verify(&record, &ref));
	}
}

/* The frame's header is made to agree with the smaller ref, so that zstd does get to expand it. */
TEST(a_frame_never_expands_past_the_size_in_its_ref)
{
	struct nc_record record;

	memset(plain, 'x', BYTES);
	record = encode(NULL, BYTES, 1);
	ref.bytes = htobe32(BYTES - 256);
	FAILS(nc_record_decode(NULL, &record, &ref, out, &error), EBADMSG, "damaged");
	stored[6]--;
	REQUIRE(nc_record_plain_bytes(&record) == BYTES - 256);
	memset(out, 0, BYTES);
	FAILS(nc_record_decode(NULL, &record, &ref, out, &error), EBADMSG, "damaged");
	CU_ASSERT(!memchr(out + BYTES - 256, 'x', 256));
	stored[8] = 0x7f;
	CU_ASSERT(nc_record_plain_bytes(&record) == -1);
}

TEST(what_hardly_shrinks_stays_plain_and_a_sample_tells)
{
	fill(NC_BLOCK_BYTES, 256);
	CU_ASSERT(!nc_record_may_shrink(plain, NC_BLOCK_BYTES));
	CU_ASSERT(encode(NULL, NC_BLOCK_BYTES, 1).encoding == NC_ENCODING_PLAIN);
	memset(plain + 7000, 0, 1192);
	CU_ASSERT(nc_record_may_shrink(plain, 64 << 10));
	CU_ASSERT(encode(NULL, BYTES, 1).encoding == NC_ENCODING_PLAIN &&
		  !memcmp(stored, plain, BYTES));
	/* As the exponents of 16-bit weights do. */
	for (size_t i = 1; i < NC_BLOCK_BYTES; i += 2)
		plain[i] = 0x3c + plain[i] % 8;
	CU_ASSERT(nc_record_may_shrink(plain, NC_BLOCK_BYTES));
}

/* Python's `cryptography` gave these bytes, by the rules in docs/reference/records.md. */
TEST(a_secret_record_is_as_documented)
{
	static const char expected[] =
		"\x37\x13\x2a\x2f\xed\x7c\xc9\x26\x7d\x81\x83\x52\x22\x96\xa1\xcf"
		"\x78\x39\xc1\xd3\xe5\xc2\x9d\xd1\x4f\x96\x45\x93\xf7\xf1\x2c";
	struct nc_secret *secret;

	scratch_enter();
	scratch_write("secret", "# ours\r\n" SECRET_ONE "\r\n");
	REQUIRE(!nc_secret_load(&secret, "secret", &error));
	memcpy(plain, "abc", sizeof("abc"));
	CU_ASSERT(encode(secret, 3, 0).bytes == 31 && !memcmp(stored, expected, 31));
	CU_ASSERT_STRING_EQUAL(nc_block_format(&ref.id).text,
			       "825c352a3c721403a8084c6ddbeb4e3605a11459bbb7c9d3bc14e335e7181fe7");
	nc_secret_free(secret);
}

TEST(a_file_without_exactly_one_secret_is_refused)
{
	static const char *const texts[] = { "", "password\n", SECRET_ONE "0\n",
					     SECRET_ONE "\n" SECRET_ONE "\n" };
	struct nc_secret *secret;

	scratch_enter();
	FAILS(nc_secret_load(&secret, "secret", &error), ENOENT, "secret");
	for (size_t i = 0; i < ARRAY_SIZE(texts); i++) {
		scratch_write("secret", texts[i]);
		FAILS(nc_secret_load(&secret, "secret", &error), EINVAL, "secret");
		CU_ASSERT(!secret && !strstr(error.text, "0102") &&
			  !strstr(error.text, "password"));
	}
}

TEST(blocks_share_a_nonce_only_if_they_are_equal_and_of_one_secret)
{
	const struct nc_secret one = secret_of(1), two = secret_of(2);
	uint8_t nonce[NC_SECRET_NONCE_BYTES];

	memset(plain, 0, BYTES);
	encode(&one, BYTES, 0);
	memcpy(nonce, stored + BYTES, sizeof(nonce));
	CU_ASSERT(!memcmp(encode(&one, BYTES, 0).data + BYTES, nonce, sizeof(nonce)));
	CU_ASSERT(memcmp(encode(&two, BYTES, 0).data + BYTES, nonce, sizeof(nonce)) != 0);
	CU_ASSERT(memcmp(encode(&one, BYTES - 1, 0).data + BYTES - 1, nonce, sizeof(nonce)) != 0);
	for (size_t at = 0; at < BYTES; at += BYTES / 3) {
		plain[at] = 1;
		CU_ASSERT(memcmp(encode(&one, BYTES, 0).data + BYTES, nonce, sizeof(nonce)) != 0);
		plain[at] = 0;
	}
}

TEST(a_wrong_missing_or_needless_secret_is_named)
{
	const struct nc_secret one = secret_of(1), two = secret_of(2);
	struct nc_record record;

	fill(BYTES, 16);
	record = encode(&one, BYTES, 1);
	FAILS(nc_record_decode(NULL, &record, &ref, out, &error), ENOKEY, "--secret FILE");
	FAILS(nc_record_decode(&two, &record, &ref, out, &error), ENOKEY, "another secret");
	for (int level = 0; level <= 1; level++) {
		record = encode(NULL, BYTES, level);
		FAILS(nc_record_decode(&one, &record, &ref, out, &error), ENOKEY, "not encrypted");
	}
}
