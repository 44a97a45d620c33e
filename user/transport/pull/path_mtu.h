/*
 * Finds out that the path from a server drops large packets and that no ICMP says so. After each
 * timeout the puller also asks for one packet of full size and one of each smaller, a probe. If
 * probes keep coming and nothing larger does, theirs is the path's MTU. An outage or a long queue
 * stops both alike.
 */
#ifndef NC_TRANSPORT_PULL_PATH_MTU_H
#define NC_TRANSPORT_PULL_PATH_MTU_H

#include "transport/pull/pieces.h"

#define NC_PROBE_SIZES 2

/* Starts as zeros. */
struct nc_path_mtu {
	uint32_t limit; /* or 0 */
	uint64_t found_ns;
	uint32_t largest_bytes;		   /* of any packet that has come */
	unsigned int hits[NC_PROBE_SIZES]; /* probes that have come since a larger packet did */
};

/* The shape to ask for as probe @size. Returns false if the block's own packets are no larger. */
bool nc_path_mtu_probe(unsigned int size, const struct nc_pieces *pieces, struct nc_shape *shape);

/* Takes the size of a packet that was part of a block. */
void nc_path_mtu_on_packet(struct nc_path_mtu *mtu, size_t bytes);

/* Takes any other BLOCK, with the size of its payload. Returns whether it has set the limit. */
bool nc_path_mtu_on_probe(struct nc_path_mtu *mtu, const struct nc_hdr *hdr, size_t bytes,
			  uint64_t now_ns);

/* The most that a pull may use. Routes change, so a limit is forgotten in time. */
uint32_t nc_path_mtu_limit(const struct nc_path_mtu *mtu, uint64_t now_ns);

#endif
