/* Where a packet lies in a transfer, and how its header says so. */
#ifndef NC_WIRE_POSITION_H
#define NC_WIRE_POSITION_H

#include "format/segment.h"
#include "wire/messages.h"

/* A receiver holds this many segments at once. */
#define NC_WINDOW_SEGMENTS 32

/*
 * On the wire, the segments of format 2 are numbered from here. That leaves the low numbers to the
 * same files in format 1, for a receiver of that version that comes late.
 */
#define NC_FORMAT_2_BASE (1ULL << 40)

/* How segments are cut into packets and chunks. It is fixed for a transfer. */
struct nc_shape {
	uint32_t packet_bytes;
	uint32_t chunk_packets;
	uint64_t base; /* added to a segment's number on the wire: NC_FORMAT_2_BASE, or 0 */
};

#define NC_LEAST_PACKET_BYTES 256

bool nc_shape_read(struct nc_shape *shape, const struct nc_hdr *hdr);

/* A packet's place in a transfer. */
struct nc_position {
	uint64_t segment;
	uint32_t packet;
};

/* A packet of the other format comes out beyond any segment of this one. */
struct nc_position nc_position_read(const struct nc_shape *shape, const struct nc_hdr *hdr);

/* Sets the chunk, the index and the shape. */
void nc_position_write(struct nc_hdr *hdr, const struct nc_shape *shape, struct nc_position at);

/*
 * The shape of format 1 beside live data of @shape. A released receiver takes its shape from an
 * ANNOUNCE, and ignores packets of any other. So it does not see the live data.
 */
static inline struct nc_shape nc_shape_for_v1(const struct nc_shape *shape)
{
	return (struct nc_shape){ shape->packet_bytes - 1, shape->chunk_packets, 0 };
}

/*
 * Moves an ANNOUNCE's position into its body. The header then tells a released receiver that all
 * @segments of format 1 have been sent, so that it asks for those and no others.
 */
void nc_announce_add_v1_position(struct nc_message *message, const struct nc_shape *shape,
				 uint64_t segments);

/* Undoes that, if it was done. */
void nc_announce_restore_position(struct nc_message *message);

static inline bool nc_position_before(struct nc_position a, struct nc_position b)
{
	return a.segment < b.segment || (a.segment == b.segment && a.packet < b.packet);
}

#endif
