/*
 * A transfer is a numbered run of segments, and a segment is the unit that is verified. It is a
 * head and then records, each a SHA-256 and the bytes that it covers. The head's seal covers the
 * records' hashes and the segment's place, so no byte can be right for another transfer or offset.
 */
#ifndef NC_TRANSPORT_SEGMENT_H
#define NC_TRANSPORT_SEGMENT_H

#include "files/manifest.h"
#include "wire/messages.h"

enum nc_segment_kind {
	NC_SEGMENT_LISTING =
		1, /* one record: the next piece of the listing. value: its total size */
	NC_SEGMENT_BLOCKS = 2, /* a record for each block that layout.h puts here */
	NC_SEGMENT_STREAM = 3, /* one record. value: its offset in the stream */
	NC_SEGMENT_END = 4,    /* one empty record. value: the stream's size */
};

struct nc_segment_head {
	uint8_t seal[NC_HASH_BYTES];
	__be64 value;
	uint8_t kind;
	uint8_t reserved[7];
};

#define NC_RECORDS_BYTES (NC_HASH_BYTES + NC_BLOCK_BYTES) /* the most in one segment */
#define NC_SEGMENT_BYTES (sizeof(struct nc_segment_head) + NC_RECORDS_BYTES)
#define NC_LEAST_SEGMENT (sizeof(struct nc_segment_head) + NC_HASH_BYTES)

/* A receiver holds this many segments at once. */
#define NC_WINDOW_SEGMENTS 32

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
bool nc_segment_seal(struct nc_segment *segment, const uint32_t *sizes, size_t count);
bool nc_segment_verify(const struct nc_segment *segment, const uint32_t *sizes, size_t count);

/* How segments are cut into packets and chunks. It is fixed for a transfer. */
struct nc_shape {
	uint32_t packet_bytes;
	uint32_t chunk_packets;
};

#define NC_LEAST_PACKET_BYTES 256

bool nc_shape_read(struct nc_shape *shape, const struct nc_hdr *hdr);

/* A packet's place in a transfer. */
struct nc_position {
	uint64_t segment;
	uint32_t packet;
};

struct nc_position nc_position_read(const struct nc_shape *shape, const struct nc_hdr *hdr);

/* Sets the chunk, the index and the shape. */
void nc_position_write(struct nc_hdr *hdr, const struct nc_shape *shape, struct nc_position at);

static inline bool nc_position_before(struct nc_position a, struct nc_position b)
{
	return a.segment < b.segment || (a.segment == b.segment && a.packet < b.packet);
}

#endif
