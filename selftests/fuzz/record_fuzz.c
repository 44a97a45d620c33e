/* Records in each encoding, the segments that carry them, and a secret's file. */
#include <endian.h>
#include <errno.h>

#include "format/signed_segment.h"
#include "fuzz/fuzz.h"

static struct nc_error error;

static const struct nc_secret *the_secret(void)
{
	static struct nc_secret secret;
	static bool derived;

	derived = derived || nc_secret_derive(&secret, &(struct nc_key){});
	return &secret;
}

/* @data has room for NC_STORED_BYTES. */
static struct nc_record make_record(uint8_t *data, const struct fuzz_piece *plain, uint8_t encoding,
				    struct nc_block_ref *ref)
{
	struct nc_record record = { memcpy(data, plain->data, plain->bytes), plain->bytes,
				    NC_ENCODING_PLAIN };

	MUST(!nc_record_encode(encoding == NC_ENCODING_SECRET ? the_secret() : NULL, &record, NULL,
			       ref, &error));
	nc_record_compress(&record, encoding == NC_ENCODING_ZSTD);
	return record;
}

static struct fuzz_piece seed_text(void)
{
	static uint8_t text[600];

	for (size_t i = 0; i < sizeof(text); i++)
		text[i] = 'a' + i * i % 11;
	return (struct fuzz_piece){ text, sizeof(text) };
}

static uint64_t room[NC_SEGMENT_BYTES / sizeof(uint64_t) + 1];

/* A block, an encoding, and stored bytes that claim to be that block. */
static bool accepts_record(const struct fuzz_input *input)
{
	const struct fuzz_piece *block = &input->pieces[0];
	struct nc_record record = { input->pieces[2].data, input->pieces[2].bytes, 0 }, made;
	const struct nc_secret *secret;
	struct nc_block_ref ref;
	uint8_t *plain;
	int err;

	if (!block->bytes || !input->pieces[1].bytes || !record.bytes)
		return false;
	record.encoding = input->pieces[1].data[0];
	secret = record.encoding == NC_ENCODING_SECRET ? the_secret() : NULL;
	made = make_record((uint8_t *)room, block, record.encoding, &ref);
	plain = malloc(block->bytes);
	MUST(!nc_record_decode(secret, &made, &ref, plain, &error) &&
	     !memcmp(plain, block->data, block->bytes));
	memset(plain, 0, block->bytes);
	err = nc_record_decode(secret, &record, &ref, plain, &error);
	MUST(err ? err == -EBADMSG : !memcmp(plain, block->data, block->bytes));
	MUST(nc_record_verify(&record, &ref) == !err);
	free(plain);
	return !err;
}

static void seed_records(void)
{
	const struct fuzz_piece text = seed_text();

	for (unsigned int encoding = 0; encoding <= NC_ENCODING_SECRET; encoding++) {
		struct nc_block_ref ref;
		struct nc_record record = make_record((uint8_t *)room, &text, encoding, &ref);

		seed_add(text.data, text.bytes);
		seed_add(&encoding, 1);
		seed_add(record.data, record.bytes);
		seed_end();
	}
}

/* Whoever lacks the secret can still give any bytes the ID that they hash to. */
static bool accepts_segment(const struct fuzz_input *input)
{
	struct nc_segment whole = { 1, 2, input->pieces[0].bytes, input->pieces[0].data };
	struct nc_segment_trailer trailer;
	struct nc_segment segment, plain;
	const struct nc_secret *secret;
	struct nc_block_ref ref;
	struct nc_record record;
	uint8_t *memory;
	int err;

	if (!nc_segment_record(&whole, &record, &ref))
		return false;
	MUST(be32toh(ref.bytes) <= NC_BLOCK_BYTES);
	segment = nc_segment_without_trailer(&whole, &trailer);
	MUST(record.bytes == segment.bytes - NC_LEAST_SEGMENT);
	secret = record.encoding == NC_ENCODING_SECRET ? the_secret() : NULL;
	if (record.encoding != NC_ENCODING_ZSTD)
		MUST(nc_block_name((void *)(nc_segment_head(&segment) + 1), record.data,
				   record.bytes));
	ref = nc_segment_block(&segment).ref;
	memory = malloc(NC_LEAST_SEGMENT + be32toh(ref.bytes));
	err = nc_segment_decode(secret, &segment, NULL, memory, &plain, &error);
	MUST(err ||
	     (plain.bytes == NC_LEAST_SEGMENT + be32toh(ref.bytes) &&
	      nc_record_has_name(secret, &ref.id, nc_segment_body(&plain), be32toh(ref.bytes))));
	free(memory);
	return !err;
}

static void seed_segments(void)
{
	const struct fuzz_piece text = seed_text();

	for (unsigned int encoding = 0; encoding <= NC_ENCODING_SECRET; encoding++) {
		struct nc_segment segment = { 1, 2, 0, (uint8_t *)room };
		struct nc_block block = {};
		struct nc_record record =
			make_record(nc_segment_body(&segment), &text, encoding, &block.ref);

		MUST(nc_segment_describe_record(&segment, NC_SEGMENT_STREAM, &block, &record, 0));
		seed_add(segment.data, segment.bytes);
		seed_end();
	}
}

static bool accepts_secret_file(const struct fuzz_input *input)
{
	struct nc_secret *secret;
	int err = nc_secret_load(&secret, fuzz_file("secret", &input->pieces[0]), &error);

	MUST(!err == !!secret);
	nc_secret_free(secret);
	return !err;
}

static void seed_secret_file(void)
{
	seed_add_text("# ours\nnearcast-secret-1:"
		      "000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f\n");
	seed_end();
}

const struct fuzz_parser fuzz_parsers[] = {
	{ accepts_record, seed_records },
	{ accepts_segment, seed_segments },
	{ accepts_secret_file, seed_secret_file },
	{},
};
