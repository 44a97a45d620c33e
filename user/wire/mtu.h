/*
 * Finds the MTU on the way to a node, which XDP's frames must fit although no socket sends them.
 * A joiner pads its JOIN to the size that it believes in until one is answered. A router that
 * cannot pass it says so by ICMP; in case that is filtered, some tries are smaller.
 */
#ifndef NC_WIRE_MTU_H
#define NC_WIRE_MTU_H

#include "wire/messages.h"

/* The sizes that are tried on a path that drops larger packets in silence. */
#define NC_ETHERNET_MTU 1500
#define NC_LEAST_MTU	1280

#define NC_MTU_TRIES 6 /* in which each size gets its turn */

/* Starts as zeros. */
struct nc_mtu_search {
	unsigned int tries;
	uint16_t found;
	bool doubted; /* a smaller one has been answered once */
};

/* What the kernel knows of the MTU towards @to, up to NC_MAX_MTU; or 0 if there is no route. */
uint32_t nc_path_mtu(const struct nc_address *to);

/* The same from @to's local address, which may have routes of its own. */
uint32_t nc_peer_mtu(const struct nc_peer *to);

/* The same for a connected socket. */
uint32_t nc_socket_mtu(int fd, int family);

/* Pads a JOIN that is about to be sent, or puts in it what has been found. */
void nc_mtu_prepare(struct nc_mtu_search *search, const struct nc_address *to,
		    struct nc_message *join);

/* For a CHALLENGE or a JOIN_ACK. */
void nc_mtu_on_answer(struct nc_mtu_search *search, const struct nc_address *to,
		      const struct nc_hdr *answer);

#endif
