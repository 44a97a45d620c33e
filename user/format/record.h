/*
 * A record is a block as it travels and is stored: an encoding and the stored bytes. A block's ref
 * has its plain size. Its ID is the SHA-256 of the plain bytes, or under a secret of the stored
 * ones, so that anyone can verify any record. docs/reference/records.md has the encodings.
 *
 * Every `secret` here may be NULL, for content that has none. All of it may run on any thread.
 */
#ifndef NC_FORMAT_RECORD_H
#define NC_FORMAT_RECORD_H

#include "crypto/secret.h"
#include "format/block.h"

#define NC_STORED_BYTES (NC_BLOCK_BYTES + 64) /* room for any record */

enum nc_encoding {
	NC_ENCODING_PLAIN = 0,
	NC_ENCODING_ZSTD = 1,	/* one frame, smaller than the plain bytes */
	NC_ENCODING_SECRET = 2, /* NC_SECRET_ADDED_BYTES larger than they */
};

struct nc_record {
	uint8_t *data;
	uint32_t bytes;
	uint8_t encoding;
};

/* Whether the encoding is known, and can store a block of @plain_bytes in @stored_bytes. */
bool nc_record_fits(unsigned int encoding, size_t stored_bytes, size_t plain_bytes);

/*
 * The plain size that @record claims, which is yet to be verified; or -1 if it does not fit any.
 * Reads no more than its first NC_RECORD_START_BYTES.
 */
#define NC_RECORD_START_BYTES 18
int nc_record_plain_bytes(const struct nc_record *record);

/* Whether it is the block that @ref names. One in zstd takes a block's memory for a moment. */
bool nc_record_verify(const struct nc_record *record, const struct nc_block_ref *ref);

/*
 * Verifies @record and puts its plain bytes at @plain, which has room for the size in @ref and may
 * be the record's own memory. Nothing is written past that size.
 *
 * Fails with -EBADMSG if it is not the block that @ref names: fetch it again. Fails with -ENOKEY if
 * it is, but @secret is missing, wrong or not the content's: no other copy will do better.
 */
int nc_record_decode(const struct nc_secret *secret, const struct nc_record *record,
		     const struct nc_block_ref *ref, uint8_t *plain, struct nc_error *error);

/* The same for a record that is not compressed, and that has been found to be its block. */
int nc_record_decode_verified(const struct nc_secret *secret, const struct nc_record *record,
			      uint8_t *plain, struct nc_error *error);

/* Encrypts a plain @record where it lies, which needs room for NC_SECRET_ADDED_BYTES more. */
int nc_record_encrypt(const struct nc_secret *secret, struct nc_record *record,
		      struct nc_error *error);

/*
 * Sets @ref to name a plain @record, which with a @secret is first encrypted in that way. @hash is
 * that of the plain bytes, or NULL if it is not known.
 */
int nc_record_encode(const struct nc_secret *secret, struct nc_record *record,
		     const struct nc_block_id *hash, struct nc_block_ref *ref,
		     struct nc_error *error);

/*
 * Compresses a plain @record where it lies, at zstd's @level. It stays as it is if @level is 0, if
 * it is not plain, if it would shrink by less than 1/32, or without memory. Within one process, the
 * same bytes and level give the same frame.
 */
void nc_record_compress(struct nc_record *record, int level);

/* A guess from a few of the bytes. It misses what only repeats at a distance. */
bool nc_record_may_shrink(const void *plain, size_t bytes);

/* As nc_block_name() and nc_block_verify(), for plain bytes that are to stay as they are. */
bool nc_record_name(const struct nc_secret *secret, struct nc_block_id *id, const void *plain,
		    size_t bytes);
bool nc_record_has_name(const struct nc_secret *secret, const struct nc_block_id *id,
			const void *plain, size_t bytes);

/* Fails with -ENOKEY, saying what to do, unless the two agree. */
int nc_record_check_secret(bool has_secret, bool encrypted, struct nc_error *error);

#endif
