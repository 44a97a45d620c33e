/*
 * What a CPU remembers between the frames that it sends in XDP. It is one map, since each costs a
 * copy several misses in the CPU's first cache.
 */
#ifndef NC_BPF_EGRESS_H
#define NC_BPF_EGRESS_H

#include "tables.h"

#define COPY_HEADERS_BITS 8

/* flush.h: the bulk that the egress program last ran on. */
struct bulk {
	__u16 redirects; /* as it was then. It stands still during a bulk */
	__u8 frames;
	__u8 has_sent : 1;
	__u8 must_send : 1;
};

struct port_egress {
	__u32 serial; /* of the packet whose copy was last */
	__u32 place;  /* of that copy among the packet's on this port */
	struct bulk bulk;
};

/* copy_headers.h */
struct copy_headers {
	__u64 mnft_writes; /* any change to the tables makes these stale */
	__u64 name;	   /* from name_of_copy() */
	__be32 token;
	__u32 sum;	/* the UDP checksum's sum, less the part that all children share */
	__u64 words[8]; /* the Ethernet, IP and UDP headers */
};

struct egress {
	__u32 redirects; /* frames that the ingress program has redirected */
	struct port_egress ports[NC_MAX_PORTS + 1];
	struct copy_headers headers[1 << COPY_HEADERS_BITS];
};

TABLE(egress_state, PERCPU_ARRAY, __u32, struct egress, 1, 0);

#endif
