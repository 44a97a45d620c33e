/*
 * A transfer is a numbered run of segments, and a segment is the unit that is verified. It is a
 * head and then records, each a SHA-256 and the bytes that it covers. The head's digest covers the
 * records' hashes and the segment's place, so no byte can be right for another transfer or offset.
 */
#ifndef NC_FORMAT_SEGMENT_H
#define NC_FORMAT_SEGMENT_H

#include "format/manifest.h"

enum nc_segment_kind {
	NC_SEGMENT_LISTING =
		1, /* one record: the next piece of the listing. value: its total size */
	NC_SEGMENT_BLOCKS = 2, /* a record for each block that layout.h puts here */
	NC_SEGMENT_STREAM = 3, /* one record. value: its offset in the stream */
	NC_SEGMENT_END = 4,    /* one empty record. value: the stream's size */
	NC_SEGMENT_TABLE = 5,  /* one record: the refs of the blocks in the next segments */
	NC_SEGMENT_BLOCK = 6,  /* one record: a block of content, under its own ID */
	NC_SEGMENT_ROOT = 7,   /* one record: the root's ref */
};

struct nc_segment_head {
	uint8_t digest[NC_HASH_BYTES];
	__be64 value;
	uint8_t kind;
	uint8_t reserved[7];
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

/* @sizes has the size of each record but for its hash. With a @count of 0, one record fills it. */
bool nc_segment_hash(struct nc_segment *segment, const uint32_t *sizes, size_t count);
bool nc_segment_verify(const struct nc_segment *segment, const uint32_t *sizes, size_t count);

#endif
