/* The state of a lab's impaired links, shared by bpf/link.bpf.c and nearcast-link. */
#ifndef NEARCAST_LINK_H
#define NEARCAST_LINK_H

#include "nearcast/wire.h"

#define LINK_MAX_IFINDEX  4200 /* scripts/lab numbers four interfaces for each of 1000 links */
#define LINK_RING_BYTES	  (16 << 20)
#define LINK_MAX_RELAYS	  8 /* threads, each with a ring */
#define LINK_BATCH_FRAMES 64
#define LINK_CERTAIN	  (1ULL << 32) /* chances are out of this */
#define LINK_LATE_NS	  2000000      /* how long a reordered frame is held back */
#define LINK_TICK_NS	  80000	       /* frames due within one tick share a wake-up of the relay */

/* NC_TYPES without the gaps in its numbers. */
enum link_type {
#define X(upper, lower, value) LINK_##upper,
	NC_TYPES(X)
#undef X
	LINK_TYPES
};

struct link_type_state {
	__u64 packets;
	__u64 bytes; /* of those, with their Ethernet headers */
	__u64 dropped;
	__u64 drop_from; /* a datagram is dropped if it finds packets in [drop_from, drop_until) */
	__u64 drop_until;
};

#define LINK_COUNTERS(X)                                                \
	X(packets)	 /* entered the link */                         \
	X(bytes)	 /* of those, with their Ethernet headers */    \
	X(dropped_loss)	 /* by the random generator */                  \
	X(dropped_queue) /* at the tail of a full queue */              \
	X(dropped_rule)	 /* by drop=TYPE */                             \
	X(dropped_other) /* by no setting: the lab could not keep up */ \
	X(loss_bursts)	 /* runs of dropped_loss */                     \
	X(reordered)                                                    \
	X(duplicated)                                                   \
	X(corrupted)

/* One direction of a link. Its key is the ifindex at which frames enter the wire. */
struct link_direction {
	__u32 out_ifindex;
	__u32 queue_packets;
	__u64 seed;
	__u64 loss, reorder, duplicate, corrupt;
	__u64 burst_frames;
	__u64 loss_after[2];   /* a frame that passed, and one that was lost; from loss and burst */
	__u64 rate_bits_per_s; /* 0 for no limit */
	__u64 delay_ns;

	__u64 draws; /* from the random generator, so far */
	__u64 lost_last;
	__u64 held; /* frames that the relay has yet to send or drop */
#define X(name) __u64 name;
	LINK_COUNTERS(X)
#undef X
	struct link_type_state types[LINK_TYPES];
};

/* A record in the ring from XDP to the relay. */
struct link_frame {
	__u64 arrival_ns;
	__u32 ifindex;
	__u16 bytes;
	__u8 spared; /* address resolution, which a full queue still admits */
	__u8 late;   /* later frames are to overtake it */
	__u8 data[];
};

/* The frames that a relay has link_send() transmit in one go. */
struct link_batch {
	struct link_departure {
		__u32 ifindex;
		__u32 bytes;
		__u8 data[14 + NC_MAX_MTU];
	} frames[LINK_BATCH_FRAMES];
	__u64 count;
};

/* When a relay will next read its ring unasked; 0 while it is busy. */
struct link_alarm {
	__u64 wake_ns;
} __attribute__((aligned(64)));

/* The output function of SplitMix64: a counter in, well-spread bits out. */
static inline __u64 link_hash(__u64 seed, __u64 count)
{
	__u64 bits = seed + (count + 1) * 0x9e3779b97f4a7c15ULL;

	bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9ULL;
	bits = (bits ^ bits >> 27) * 0x94d049bb133111ebULL;
	return bits ^ bits >> 31;
}

#endif
