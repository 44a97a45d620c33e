/* A UDP socket as every Nearcast program wants it. */
#ifndef NC_WIRE_SOCKET_H
#define NC_WIRE_SOCKET_H

#include "crypto/sealer.h"
#include "wire/mtu.h"

#define NC_BURST_PACKETS 64 /* UDP GSO's limit on older kernels */

/* A socket is charged a page and an sk_buff for a frame that came through XDP. */
#define NC_PACKET_CHARGE_BYTES 4608

/* The sending side of a socket. */
struct nc_outlet {
	int fd;
	int family;
	struct nc_sealer *sealer; /* NULL sends datagrams as they are */
	__be32 key_id;		  /* to seal with on a connected socket; 0 for the usual one */
	bool no_gso;		  /* the kernel or the device has refused it */
};

/* It does not block, never fragments, and sends with NC_TTL. Returns -1 and sets errno on failure.
 */
int nc_socket_open(int family);

/* Returns whether the option was taken. */
bool nc_socket_set(int fd, int level, int option, int value);

/* Goes past the system's limits if the process may. Returns the receive buffer's size. */
size_t nc_socket_grow_buffers(int fd, int bytes);

struct nc_socket_buffer {
	uint32_t granted_bytes; /* in the terms of rmem_max; the kernel doubles it for its overhead
				 */
	uint32_t drops;		/* since the socket was opened */
};

/* The receive buffer's state, or zeros if @fd is no socket. */
struct nc_socket_buffer nc_socket_buffer(int fd);

/* The size of each datagram but the last, in the @bytes that one read with UDP_GRO has brought. */
size_t nc_socket_gro_step(struct msghdr *header, size_t bytes);

/* The most datagrams of this size that go in one system call. */
unsigned int nc_burst_packets(size_t datagram_bytes);

/*
 * Seals and sends @count datagrams, each a header and a payload, of which only the last may be
 * shorter than the first. @to is NULL on a connected socket. Returns 0 or an errno.
 */
int nc_outlet_send_burst(struct nc_outlet *outlet, const struct nc_peer *to,
			 struct iovec parts[][2], unsigned int count);

/* The same, but it waits a little for room, and gets past an earlier datagram's ICMP error. */
int nc_outlet_send_patiently(struct nc_outlet *outlet, const struct nc_peer *to,
			     struct iovec parts[][2], unsigned int count);
int nc_outlet_send(struct nc_outlet *outlet, const struct nc_peer *to,
		   const struct nc_message *message);

#endif
