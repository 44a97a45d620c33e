/*
 * A transfer is a numbered run of segments, and a segment is the unit that is verified. It is a
 * head and then a record: a SHA-256 and the bytes that it covers. The head's digest covers that
 * hash and the segment's place, so no byte can be right for another transfer or offset.
 *
 * Files go as the listing, then tables that are each followed by their blocks, then the root.
 */
#ifndef NC_FORMAT_SEGMENT_H
#define NC_FORMAT_SEGMENT_H

#include "format/piece.h"

#define NC_FORMAT 2 /* the newest that this release knows */

enum nc_segment_kind {
	NC_SEGMENT_LISTING = 1,	  /* the next piece of the listing. value: its total size */
	NC_SEGMENT_V1_PIECES = 2, /* has a record for each piece that v1_layout.h puts here */
	NC_SEGMENT_STREAM = 3,	  /* value: its offset in the stream */
	NC_SEGMENT_END = 4,	  /* empty. value: the stream's size */
	NC_SEGMENT_TABLE = 5, /* the refs of the next segments. entry, value: the first's place */
	NC_SEGMENT_BLOCK = 6, /* a block of content. entry, value: its place */
	NC_SEGMENT_ROOT = 7,  /* the root's ref */
};

enum nc_encoding {
	NC_ENCODING_PLAIN = 0,
};

struct nc_segment_head {
	uint8_t digest[NC_HASH_BYTES];
	__be64 value;
	uint8_t kind;
	uint8_t encoding; /* how the record's bytes are stored */
	uint8_t cut_bits; /* in a table and the root: as in the root block */
	uint8_t reserved;
	__be32 entry;
};

#define NC_RECORDS_BYTES (NC_HASH_BYTES + NC_BLOCK_BYTES) /* the most in one segment */
#define NC_SEGMENT_BYTES (sizeof(struct nc_segment_head) + NC_RECORDS_BYTES)
#define NC_LEAST_SEGMENT (sizeof(struct nc_segment_head) + NC_HASH_BYTES)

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

/* The record's ref, with the place that the head gives. */
struct nc_block nc_segment_block(const struct nc_segment *segment);

/* Writes all but the body, which @block names and places. Returns false only if OpenSSL fails. */
bool nc_segment_describe(struct nc_segment *segment, enum nc_segment_kind kind,
			 const struct nc_block *block, uint8_t cut_bits);

bool nc_segment_verify(const struct nc_segment *segment);

/* Works out the digest of the head and of @count hashes, which lie in @hashes back to back. */
bool nc_segment_digest(const struct nc_segment *segment, const void *hashes, size_t count,
		       uint8_t *digest);

#endif
