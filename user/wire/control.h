/* The UDP socket that joins and requests come to, for IPv4 and IPv6. */
#ifndef NC_WIRE_CONTROL_H
#define NC_WIRE_CONTROL_H

#include "crypto/publishers.h"
#include "wire/abuse_limit.h"
#include "wire/messages.h"
#include "wire/socket.h"

/* Gets up to NC_BURST_PACKETS unopened datagrams that came together. Each has a whole header. */
typedef void nc_relay_fn(void *owner, const struct nc_peer *from, const struct iovec *datagrams,
			 unsigned int count);

/* A cookie that has proved right. It is kept so that the many PULLs of a download cost one HMAC. */
struct nc_proof {
	struct nc_address address;
	uint32_t epoch; /* in which the cookie was given */
	__be64 cookie;	/* 0 if there is none */
};

struct nc_control {
	nc_relay_fn *relay; /* for the types that travel along a tree, where no XDP takes them */
	struct nc_outlet outlet;
	struct nc_sealer sealer;
	struct nc_publishers publishers; /* a node's, which SIGHUP replaces; it owns them */
	uint32_t publishers_generation;	 /* grows each time that it does */
	uint16_t port;			 /* that it listens on */
	size_t buffer_bytes;
	uint64_t secret[4];
	struct nc_proof proofs[64]; /* by a hash of the address */
	struct nc_abuse_limit abuse;
};

struct nc_arrival {
	struct nc_peer from;
	uint8_t routers; /* that it crossed */
	struct nc_message message;
};

int nc_control_open(struct nc_control *control, uint16_t port, const struct nc_keyring *ring,
		    size_t most_sessions, struct nc_error *error);
void nc_control_close(struct nc_control *control);

/* @arrival has its addresses and its count of routers, but no message yet. */
typedef void nc_arrival_fn(void *owner, struct nc_arrival *arrival, const uint8_t *datagram,
			   size_t bytes);

/* Opens and hands over one datagram, or the several that GRO joined. Returns false when there are
 * no more. */
bool nc_control_receive(struct nc_control *control, nc_arrival_fn *handle, void *owner);

/*
 * Opens a datagram in place, takes its trailer off *@bytes and sets @from's key. Returns false if
 * it is to be dropped.
 */
bool nc_control_open_datagram(struct nc_control *control, struct nc_peer *from, uint8_t *datagram,
			      size_t *bytes);

/* An nc_send_fn. What cannot be sent is lost, as it might be on the way. */
void nc_control_send(void *control, const struct nc_peer *to, const struct nc_message *message);

/*
 * Whether the sender has shown that it receives at its address. If not, it gets a CHALLENGE,
 * which is no larger than its request and leaves no state here.
 */
bool nc_control_prove(struct nc_control *control, const struct nc_arrival *arrival);
void nc_control_challenge(struct nc_control *control, const struct nc_arrival *arrival);

/* The proof that a CHALLENGE would ask of @address. */
bool nc_control_cookie(const struct nc_control *control, const struct nc_address *address,
		       __be64 *cookie);

#endif
