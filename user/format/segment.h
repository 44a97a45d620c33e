/*
 * A transfer is a numbered run of segments, and a segment is the unit that is verified. It is a
 * head, a block's ID and the block's record. The head's digest covers that ID and the segment's
 * place, so no byte can be right for another transfer or offset.
 *
 * Files go as the listing, then tables that are each followed by their blocks, then the root.
 */
#ifndef NC_FORMAT_SEGMENT_H
#define NC_FORMAT_SEGMENT_H

#include "format/piece.h"
#include "format/record.h"

#define NC_FORMAT 2 /* the newest that this release knows */

enum nc_segment_kind {
	NC_SEGMENT_LISTING = 1,	  /* the next piece of the listing. value: its total size */
	NC_SEGMENT_V1_PIECES = 2, /* has a record for each piece that v1_layout.h puts here */
	NC_SEGMENT_STREAM = 3,	  /* value: its offset in the stream */
	NC_SEGMENT_END = 4,	  /* empty. value: the stream's size */
	NC_SEGMENT_TABLE = 5,	  /* lists the next segments. entry, value: the first's place */
	NC_SEGMENT_BLOCK = 6,	  /* a block of content. entry, value: its place */
	NC_SEGMENT_ROOT = 7,	  /* the root's ref */
};

struct nc_segment_head {
	uint8_t digest[NC_HASH_BYTES];
	__be64 value;
	uint8_t kind;
	uint8_t encoding; /* how the record's bytes are stored */
	uint8_t cut_bits; /* in a table and the root: as in the root block */
	uint8_t reserved; /* but see signed_segment.h */
	__be32 entry;
};

#define NC_RECORDS_BYTES (NC_HASH_BYTES + NC_BLOCK_BYTES) /* the most in a segment of format 1 */
#define NC_TRAILER_BYTES 104				  /* after the record of a signed one */
#define NC_LEAST_SEGMENT (sizeof(struct nc_segment_head) + NC_HASH_BYTES)
#define NC_SEGMENT_BYTES (NC_LEAST_SEGMENT + NC_STORED_BYTES + NC_TRAILER_BYTES)

#define NC_SEGMENT_SIGNED 1 /* in a head's `reserved` */

/* An item of a table. Each block is one of the next segments, but a run of zeros is none. */
struct nc_table_entry {
	struct nc_block_ref ref;
	__be32 stored_bytes; /* of the block's record; 0 if that had yet to be made */
};

struct nc_segment {
	uint64_t transfer;
	uint64_t number;
	uint32_t bytes;
	uint8_t *data;
};

static inline struct nc_segment_head *nc_segment_head(const struct nc_segment *segment)
{
	return (struct nc_segment_head *)segment->data;
}

/* The bytes of a segment's first record. */
static inline uint8_t *nc_segment_body(const struct nc_segment *segment)
{
	return segment->data + NC_LEAST_SEGMENT;
}

/* The segments that a listing of @bytes takes. */
static inline uint64_t nc_listing_segments(uint64_t bytes)
{
	return howmany(bytes, NC_BLOCK_BYTES);
}

/*
 * The record of a segment as it travels, and the ref that it claims to have. Reads no more than the
 * segment's first NC_SEGMENT_START_BYTES. Returns false if they make no sense.
 */
#define NC_SEGMENT_START_BYTES (NC_LEAST_SEGMENT + NC_RECORD_START_BYTES)
bool nc_segment_record(const struct nc_segment *segment, struct nc_record *record,
		       struct nc_block_ref *ref);

/* The same ref or zeros, and the head's place, of a segment without its trailer. */
struct nc_block nc_segment_block(const struct nc_segment *segment);

/*
 * Writes all but the body, which is @record, and which @block names and places. Returns false only
 * if OpenSSL fails.
 */
bool nc_segment_describe_record(struct nc_segment *segment, enum nc_segment_kind kind,
				const struct nc_block *block, const struct nc_record *record,
				uint8_t cut_bits);

/* The same for a plain body. */
bool nc_segment_describe(struct nc_segment *segment, enum nc_segment_kind kind,
			 const struct nc_block *block, uint8_t cut_bits);

/* These take a segment without its trailer. The first says nothing yet of the record. */
bool nc_segment_verify_head(const struct nc_segment *segment);
bool nc_segment_verify(const struct nc_segment *segment);

/*
 * Verifies the record, and fails as nc_record_decode() does. @plain becomes the same segment with a
 * plain body: in the same memory if it had one, and otherwise in @room, which holds the head, the
 * ID and the size that the ref claims. The digest stays that of @segment.
 *
 * @hash is NULL, or the SHA-256 of all that follows the segment's head and ID.
 */
int nc_segment_decode(const struct nc_secret *secret, const struct nc_segment *segment,
		      const struct nc_block_id *hash, uint8_t *room, struct nc_segment *plain,
		      struct nc_error *error);

/* Works out the digest of the head and of @count hashes, which lie in @hashes back to back. */
bool nc_segment_digest(const struct nc_segment *segment, const void *hashes, size_t count,
		       uint8_t *digest);

#endif
