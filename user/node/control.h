/* The daemon's UDP socket, for IPv4 and IPv6. */
#ifndef NC_NODE_CONTROL_H
#define NC_NODE_CONTROL_H

#include "names/names.h"

struct nc_control {
	int fd;
	int family;
	uint64_t secret[4];
};

struct nc_arrival {
	struct nc_peer from;
	uint8_t routers; /* that it crossed */
	struct nc_message message;
};

int nc_control_open(struct nc_control *control, uint16_t port, struct nc_error *error);
void nc_control_close(struct nc_control *control);

/* Fails with -EBADMSG for a malformed datagram, and with -EAGAIN when there are no more. */
int nc_control_receive(struct nc_control *control, struct nc_arrival *arrival);

/* An nc_send_fn. What cannot be sent is lost, as it might be on the way. */
void nc_control_send(void *control, const struct nc_peer *to, const struct nc_message *message);

/*
 * Whether the sender has shown that it receives at its address. If not, it gets a CHALLENGE,
 * which is no larger than its request and leaves no state here.
 */
bool nc_control_prove(struct nc_control *control, const struct nc_arrival *arrival);
void nc_control_challenge(struct nc_control *control, const struct nc_arrival *arrival);

#endif
