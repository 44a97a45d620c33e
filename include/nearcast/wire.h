/*
 * The header that starts every Nearcast datagram, shared by the BPF programs and user space.
 * docs/reference/protocol.md describes the exchanges. All integers are big-endian.
 */
#ifndef NEARCAST_WIRE_H
#define NEARCAST_WIRE_H

#include <linux/types.h>

#define NC_PORT		 7390
#define NC_MAGIC	 0xca
#define NC_WIRE_VERSION	 1    /* of the header. A JOIN and its answer agree on the protocol's */
#define NC_CHUNK_PACKETS 64   /* at most: a chunk's bitmap is one word */
#define NC_MAX_MTU	 3498 /* XDP needs a frame to fit in one page */
#define NC_IP_UDP_BYTES	 48   /* IPv6's size, as a node may change the address family */
#define NC_GROUP_BYTES	 128  /* a group's name, with its NUL */
#define NC_TTL		 255  /* every datagram starts with it, so its TTL tells the distance */

/* A chunk ID is a segment's number above the chunk's place in that segment. */
#define NC_SEGMENT_SHIFT 16

/* A transfer's packets are dealt into stripes, each of which may have a tree of its own. */
#define NC_STRIPES     2
#define NC_ALL_STRIPES ((1 << NC_STRIPES) - 1)

/* Types below NC_JOIN travel along a tree and are handled by XDP; the rest go to nearcastd. */
#define NC_TYPES(X)                         \
	X(ODATA, odata, 1)                  \
	X(RDATA, rdata, 2)                  \
	X(NACK, nack, 3)                    \
	X(ANNOUNCE, announce, 4)            \
	X(REPORT, report, 5)                \
	X(SUMMARY, summary, 6)              \
	X(JOIN, join, 16)                   \
	X(JOIN_ACK, join_ack, 17)           \
	X(LEAVE, leave, 18)                 \
	X(CHALLENGE, challenge, 19)         \
	X(PROBE, probe, 20)                 \
	X(PROBE_ACK, probe_ack, 21)         \
	X(REGISTER, register, 22)           \
	X(UNREGISTER, unregister, 23)       \
	X(RESOLVE, resolve, 24)             \
	X(RESOLVED, resolved, 25)           \
	X(STATUS, status, 26)               \
	X(STATUS_PAGE, status_page, 27)     \
	X(DIRECTORY, directory, 28)         \
	X(DIRECTORY_ACK, directory_ack, 29) \
	X(NAME, name, 30)                   \
	X(NAME_ACK, name_ack, 31)           \
	X(OPEN, open, 32)                   \
	X(OPENED, opened, 33)               \
	X(PULL, pull, 34)                   \
	X(BLOCK, block, 35)                 \
	X(MIGRATE, migrate, 36)             \
	X(REFUSED, refused, 37)             \
	X(HOSTS, hosts, 38)                 \
	X(HOSTS_ACK, hosts_ack, 39)

enum nc_type {
#define X(upper, lower, value) NC_##upper = (value),
	NC_TYPES(X)
#undef X
};

enum nc_flag {
	NC_F_SEALED = 1 << 0,	 /* the body is encrypted, and ends with a seal */
	NC_F_BYPASS = 1 << 1,	 /* NACK: no cache may answer. RDATA: replaces cached copies */
	NC_F_ON_PATH = 1 << 2,	 /* JOIN, OPEN: the first node on the way takes it */
	NC_F_OFFLOADED = 1 << 3, /* JOIN: set by XDP when the UDP checksum came unfinished */
};

/* GUMSID, the papers' name for a group: the first half of the SHA-256 of the group's name. */
struct nc_gumsid {
	__be64 high;
	__be64 low;
};

struct nc_hdr {
	__u8 magic;
	__u8 version;
	__u8 type;
	__u8 flags;
	__be32 token; /* the secret of one parent-child link. BLOCK: its PULL's serial */
	struct nc_gumsid gumsid;
	__be64 transfer;
	union {
		__be64 chunk;  /* ODATA, RDATA, NACK */
		__be64 nonce;  /* control: chosen by the asker and echoed in the answer */
		__be64 branch; /* SUMMARY: the random ID of whoever made it */
	};
	union {
		struct {
			__u8 index; /* ODATA, RDATA: this packet's place in its chunk */
			__u8 count; /* and the number of packets in the chunk */
		};
		__be16 child; /* feedback: the asker's ID at its parent, from its JOIN_ACK */
	};
	union {
		__u8 hops;    /* ODATA: CAPC's h. PROBE_ACK: the routers crossed. REFUSED: why */
		__u8 stripe;  /* ANNOUNCE: the one whose tree it follows */
		__u8 stripes; /* SUMMARY: a bit for each one that it tells of */
	};
	union {
		__u8 origin;	   /* RDATA: depth of the cache that held it, or 0 for the sender */
		__u8 round;	   /* ODATA, ANNOUNCE: receivers send a SUMMARY when this changes */
		__u8 hears_sender; /* PROBE_ACK: the group's sender has just been heard there */
	};
	__be32 stamp_us; /* the clock of whoever made the datagram */
	union {
		struct {
			__be32 segment_bytes; /* ODATA, RDATA: the shape of the segment */
			__be16 packet_bytes;
			__u8 chunk_packets;
			__u8 offered; /* the segment goes only as repairs, so none of it is lost */
		};
		__be64 bitmap; /* NACK: bit i is 0 when packet i is lost */
		__be64 cookie; /* control: proof of the asker's address, from a CHALLENGE */
	};
};

_Static_assert(sizeof(struct nc_hdr) == 56, "the header's size is part of the wire format");

/* A path's MTU less this is the payload of a data packet. */
#define NC_OVERHEAD_BYTES (NC_IP_UDP_BYTES + (int)sizeof(struct nc_hdr))

/* With a key, a datagram ends with a seal of one of these sizes. */
#define NC_DATA_SEAL_BYTES    20
#define NC_MESSAGE_SEAL_BYTES 40

/* The bitmap with one bit for each of a chunk's @count packets. */
static inline __u64 nc_chunk_mask(__u32 count)
{
	return count >= NC_CHUNK_PACKETS ? ~0ULL : (1ULL << count) - 1;
}

/* The stripe of a packet. Neighbours differ, so that each stripe's packets are evenly spaced. */
static inline __u32 nc_stripe_of(__u64 chunk, __u32 index)
{
	return (chunk + (chunk >> NC_SEGMENT_SHIFT) + index) % NC_STRIPES;
}

/* The bitmap of a chunk's packets that are in @stripe. */
static inline __u64 nc_stripe_packets(__u64 chunk, __u32 stripe)
{
	return ~0ULL / NC_ALL_STRIPES
	       << (stripe + NC_STRIPES - nc_stripe_of(chunk, 0)) % NC_STRIPES;
}

/* The one stripe that all of a chunk's @packets are in, or else NC_STRIPES. */
static inline __u32 nc_only_stripe(__u64 chunk, __u64 packets)
{
	__u32 stripe = 0;

	while (stripe < NC_STRIPES && packets & ~nc_stripe_packets(chunk, stripe))
		stripe++;
	return stripe;
}

#endif
