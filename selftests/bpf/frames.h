/*
 * Builds the frames that go into the node and those expected out of it. It shares no code with
 * nearcast/frame.h: fields go at their offsets, and checksums are computed over every byte.
 */
#ifndef NC_SELFTESTS_FRAMES_H
#define NC_SELFTESTS_FRAMES_H

#include "nearcast/maps.h"
#include "util/base.h"

/* So that a caller of ODATA() and the like can replace a default. */
#pragma GCC diagnostic ignored "-Woverride-init"

#define PORTS 3

/* A peer is one more than its child ID, so that 0 ends a list. */
#define PEER(port, place) (1 + NC_CHILD_ID(port, place))
#define PEERS		  PEER(PORTS, 0)
#define PEER_ID(peer)	  ((peer)-1)
#define PEER_PORT(peer)	  (PEER_ID(peer) / NC_PORT_CHILDREN)

enum {
	PARENT = PEER(0, 200),
	BESIDE_PARENT = PEER(0, 0),
	A = PEER(1, 0),
	B = PEER(1, 1),
	C = PEER(1, 2),
	STRANGER = PEER(1, 201),
	D = PEER(2, 0),
};

extern bool uses_ipv6[PEERS];

/* Groups 0 and 1 are in the MNFT. */
#define GROUPS	      2
#define UNKNOWN_GROUP GROUPS

struct message {
	uint8_t type, flags, group, index, count, hops;
	uint8_t salt; /* changes the payload, which otherwise follows from the packet's name */
	uint16_t bytes;
	uint64_t transfer, chunk;
	uint64_t lost; /* the inverse of the bitmap on the wire */
};

#define TRANSFER 0x1122334455667788ULL

#define MESSAGE(kind, ...) ((struct message){ .type = (kind), .transfer = TRANSFER, __VA_ARGS__ })
#define ODATA(...)	   MESSAGE(NC_ODATA, .count = 8, .hops = 1, .bytes = 101, __VA_ARGS__)
#define RDATA(...)	   MESSAGE(NC_RDATA, .count = 8, .hops = 1, .bytes = 101, __VA_ARGS__)
#define NACK(...)	   MESSAGE(NC_NACK, __VA_ARGS__)
#define ANNOUNCE(...)	   MESSAGE(NC_ANNOUNCE, .bytes = 224, __VA_ARGS__)
#define REPORT(...)	   MESSAGE(NC_REPORT, .bytes = 145, __VA_ARGS__)
#define JOIN(...)	   MESSAGE(NC_JOIN, .bytes = 156, __VA_ARGS__)

struct frame {
	uint8_t data[3520]; /* the most that BPF_PROG_RUN takes in one buffer */
	size_t bytes;
	int peer;
	struct message message;
};

/* Where a field starts is counted from one of these. */
enum layer {
	ETHERNET,
	IP,
	UDP,
	HEADER,
	PAYLOAD
};

#define FIELD(name) HEADER, offsetof(struct nc_hdr, name)

struct frame from(int peer, struct message message); /* as it arrives, some routers later */
struct frame to(int peer, struct message message);   /* as the node must send it */

/* A stranger's JOIN or OPEN as the daemon gets it: of the IP header, only the addresses stay. */
struct frame taken_in(struct message request);

/* Each returns a changed copy. Only resummed() and those that say so mend the checksums. */
struct frame with_byte(struct frame frame, enum layer layer, size_t offset, uint8_t value);
struct frame with_word(struct frame frame, enum layer layer, size_t offset, uint16_t value);
struct frame flipped(struct frame frame, enum layer layer, size_t offset);
struct frame cut(struct frame frame, enum layer layer, size_t bytes);
struct frame resummed(struct frame frame);
struct frame elsewhere(struct frame frame); /* for an address beyond the node; resummed */
struct frame offloaded(struct frame frame); /* the UDP checksum has only the pseudo-header */

/* Changes the payload's first word so that the correct UDP checksum is @checksum. */
struct frame summing_to(struct frame frame, uint16_t checksum);

size_t frame_offset(const struct frame *frame, enum layer layer);
uint16_t frame_word(struct frame frame, enum layer layer, size_t offset);

/* The same addresses in the form of the maps, without the ifindex. */
struct nc_neighbour neighbour_of(int peer);
struct nc_ip port_ip(int port, bool ipv6);
struct nc_gumsid gumsid_of(int group);

#endif
