#include "format/record.h"

#include <endian.h>
#include <errno.h>
#include <stdlib.h>
#include <zstd.h>

#define LEAST_SAVING 32 /* a frame must be smaller by one part in so many */

/* 256 random bytes have 162 different values, give or take 5. */
#define SAMPLE_BYTES  256
#define RANDOM_VALUES 146

/* A sample ends a page, as there a file system pads with zeros. */
#define SMALL_STRIDE (4 << 10)
#define LARGE_STRIDE (16 << 10)

bool nc_record_fits(unsigned int encoding, size_t stored_bytes, size_t plain_bytes)
{
	if (plain_bytes > NC_BLOCK_BYTES)
		return false;
	switch (encoding) {
	case NC_ENCODING_PLAIN:
		return stored_bytes == plain_bytes;
	case NC_ENCODING_ZSTD:
		return stored_bytes && stored_bytes < plain_bytes;
	case NC_ENCODING_SECRET:
		return stored_bytes == plain_bytes + NC_SECRET_ADDED_BYTES;
	default:
		return false;
	}
}

int nc_record_plain_bytes(const struct nc_record *record)
{
	uint64_t bytes = record->bytes;
	uint32_t magic = 0;

	if (record->encoding == NC_ENCODING_SECRET)
		bytes -= NC_SECRET_ADDED_BYTES;
	if (record->encoding == NC_ENCODING_ZSTD) {
		/* Any other magic would lead to zstd's decoders of its own older formats. */
		memcpy(&magic, record->data, MIN(record->bytes, sizeof(magic)));
		if (le32toh(magic) != ZSTD_MAGICNUMBER)
			return -1;
		bytes = ZSTD_getFrameContentSize(record->data,
						 MIN(record->bytes, NC_RECORD_START_BYTES));
	}
	return bytes <= NC_BLOCK_BYTES && nc_record_fits(record->encoding, record->bytes, bytes)
		       ? (int)bytes
		       : -1;
}

static bool has_size_of(const struct nc_record *record, const struct nc_block_ref *ref)
{
	return nc_record_plain_bytes(record) == (int64_t)be32toh(ref->bytes);
}

/* In one call zstd uses @plain for its window, so a frame cannot ask for more memory. */
static bool expand(const uint8_t *frame, size_t frame_bytes, uint8_t *plain, size_t bytes)
{
	return ZSTD_findFrameCompressedSize(frame, frame_bytes) == frame_bytes &&
	       ZSTD_decompress(plain, bytes, frame, frame_bytes) == bytes;
}

bool nc_record_verify(const struct nc_record *record, const struct nc_block_ref *ref)
{
	size_t bytes = be32toh(ref->bytes);
	uint8_t *plain;
	bool good;

	if (!has_size_of(record, ref))
		return false;
	if (record->encoding != NC_ENCODING_ZSTD)
		return nc_block_verify(&ref->id, record->data, record->bytes);
	plain = malloc(bytes);
	good = plain && expand(record->data, record->bytes, plain, bytes) &&
	       nc_block_verify(&ref->id, plain, bytes);
	free(plain);
	return good;
}

static int fail_damaged(const struct nc_block_ref *ref, struct nc_error *error)
{
	return nc_fail(error, EBADMSG, "block %s is damaged", nc_block_format(&ref->id).text);
}

static int decode_zstd(const struct nc_record *record, const struct nc_block_ref *ref,
		       uint8_t *plain, struct nc_error *error)
{
	size_t bytes = be32toh(ref->bytes);
	uint8_t *copy = NULL;
	bool good;

	if (plain == record->data) {
		copy = malloc(record->bytes);
		if (!copy)
			return nc_fail(error, ENOMEM, "no memory to decompress a block");
		memcpy(copy, record->data, record->bytes);
	}
	good = expand(copy ?: record->data, record->bytes, plain, bytes) &&
	       nc_block_verify(&ref->id, plain, bytes);
	free(copy);
	return good ? 0 : fail_damaged(ref, error);
}

int nc_record_check_secret(bool has_secret, bool encrypted, struct nc_error *error)
{
	if (encrypted && !has_secret)
		return nc_fail(error, ENOKEY,
			       "the content is encrypted; name its secret with --secret FILE");
	if (has_secret && !encrypted)
		return nc_fail(error, ENOKEY,
			       "the content is not encrypted, so --secret refuses it");
	return 0;
}

int nc_record_decode_verified(const struct nc_secret *secret, const struct nc_record *record,
			      uint8_t *plain, struct nc_error *error)
{
	int err = nc_record_check_secret(secret, record->encoding == NC_ENCODING_SECRET, error);

	if (err)
		return err;
	if (secret &&
	    !nc_secret_decrypt(secret, record->data, record->bytes - NC_SECRET_ADDED_BYTES, plain))
		return nc_fail(
			error, ENOKEY,
			"the content is encrypted with another secret than that of --secret");
	if (!secret && plain != record->data)
		memcpy(plain, record->data, record->bytes);
	return 0;
}

int nc_record_decode(const struct nc_secret *secret, const struct nc_record *record,
		     const struct nc_block_ref *ref, uint8_t *plain, struct nc_error *error)
{
	if (!has_size_of(record, ref))
		return fail_damaged(ref, error);
	if (record->encoding == NC_ENCODING_ZSTD)
		return decode_zstd(record, ref, plain, error)
			       ?: nc_record_check_secret(secret, false, error);
	return nc_record_verify(record, ref)
		       ? nc_record_decode_verified(secret, record, plain, error)
		       : fail_damaged(ref, error);
}

static int encrypt_record(const struct nc_secret *secret, struct nc_record *record,
			  const struct nc_block_id *plain_id, struct nc_error *error)
{
	if (!nc_secret_encrypt(secret, record->data, record->bytes, plain_id->bytes, record->data))
		return nc_fail(error, ENOSYS, "cannot compute AES-GCM");
	record->bytes += NC_SECRET_ADDED_BYTES;
	record->encoding = NC_ENCODING_SECRET;
	return 0;
}

int nc_record_encrypt(const struct nc_secret *secret, struct nc_record *record,
		      struct nc_error *error)
{
	struct nc_block_id plain_id;

	return nc_block_name(&plain_id, record->data, record->bytes)
		       ? encrypt_record(secret, record, &plain_id, error)
		       : nc_block_fail_hash(error);
}

int nc_record_encode(const struct nc_secret *secret, struct nc_record *record,
		     const struct nc_block_id *hash, struct nc_block_ref *ref,
		     struct nc_error *error)
{
	int err;

	ref->bytes = htobe32(record->bytes);
	if (hash)
		ref->id = *hash;
	else if (!nc_block_name(&ref->id, record->data, record->bytes))
		return nc_block_fail_hash(error);
	if (!secret)
		return 0;
	err = encrypt_record(secret, record, &ref->id, error);
	if (!err && !nc_block_name(&ref->id, record->data, record->bytes))
		err = nc_block_fail_hash(error);
	return err;
}

void nc_record_compress(struct nc_record *record, int level)
{
	size_t room = record->bytes - howmany(record->bytes, LEAST_SAVING), bytes;
	uint8_t *frame =
		level && room && record->encoding == NC_ENCODING_PLAIN ? malloc(room) : NULL;

	if (!frame)
		return;
	bytes = ZSTD_compress(frame, room, record->data, record->bytes, level);
	if (!ZSTD_isError(bytes)) {
		memcpy(record->data, frame, bytes);
		record->bytes = bytes;
		record->encoding = NC_ENCODING_ZSTD;
	}
	free(frame);
}

static bool looks_random(const uint8_t *sample)
{
	uint8_t seen[256] = {};
	unsigned int values = 0;

	for (size_t i = 0; i < SAMPLE_BYTES; i++)
		seen[sample[i]] = 1;
	for (size_t i = 0; i < sizeof(seen); i++)
		values += seen[i];
	return values >= RANDOM_VALUES;
}

bool nc_record_may_shrink(const void *plain, size_t bytes)
{
	size_t stride = bytes <= NC_SMALL_BLOCK_BYTES ? SMALL_STRIDE : LARGE_STRIDE;
	size_t samples = 0, patterned = 0;

	for (size_t end = stride; end <= bytes; end += stride, samples++)
		patterned += !looks_random((const uint8_t *)plain + end - SAMPLE_BYTES);
	return patterned * LEAST_SAVING >= samples;
}

bool nc_record_name(const struct nc_secret *secret, struct nc_block_id *id, const void *plain,
		    size_t bytes)
{
	uint8_t *stored;
	bool good;

	if (!nc_block_name(id, plain, bytes))
		return false;
	if (!secret)
		return true;
	stored = malloc(bytes + NC_SECRET_ADDED_BYTES);
	good = stored && nc_secret_encrypt(secret, plain, bytes, id->bytes, stored) &&
	       nc_block_name(id, stored, bytes + NC_SECRET_ADDED_BYTES);
	free(stored);
	return good;
}

bool nc_record_has_name(const struct nc_secret *secret, const struct nc_block_id *id,
			const void *plain, size_t bytes)
{
	struct nc_block_id found;

	return nc_record_name(secret, &found, plain, bytes) && nc_block_equal(&found, id);
}
