/*
 * The children of a host that forwards from a socket: a relaying receiver, or a sender with no
 * node. It admits them as a node does, copies sealed datagrams to those that take their stripe,
 * and a repair to those that asked for it.
 */
#ifndef NC_TRANSPORT_RELAY_DOWNLINKS_H
#define NC_TRANSPORT_RELAY_DOWNLINKS_H

#include "transport/relay/requests.h"
#include "wire/control.h"

struct nc_downlink {
	struct nc_peer peer; /* first: the index compares its address */
	uint16_t id;
	__be32 token;
	__be64 nonce;
	uint64_t heard_ns;
	uint8_t stripes; /* a bit for each that it is sent; see nc_downlinks_feed() */
	bool repairs_only;
	struct nc_requests awaited;
	LIST_ENTRY(nc_downlink) busy; /* while it has stripes or awaits a repair */

	struct nc_sibling *sibling; /* its place in the hub's relay plan, or NULL */
	uint16_t mtu;
	/* At a relay: how many repairs the child may still ask for, and when that last grew. */
	uint64_t credit, credited_ns;
};

struct nc_downlinks {
	struct nc_control control;
	struct nc_outlet as_sealed; /* the same socket, for what the sender has sealed */
	bool patient;		    /* wait for room when the socket is full, rather than drop */

	struct nc_downlink **by_id;
	unsigned int most, count;
	unsigned int end; /* no child has an ID from here on */
	void *index;
	LIST_HEAD(, nc_downlink) busy;
};

/* For up to @most children. With a @port of 0 the kernel chooses. Close it after a failure too. */
int nc_downlinks_open(struct nc_downlinks *downlinks, uint16_t port, const struct nc_keyring *keys,
		      unsigned int most, struct nc_error *error);

/* Safe on a zeroed one. */
void nc_downlinks_close(struct nc_downlinks *downlinks);

/* Makes or renews the child that sent this JOIN. NULL if there is no room. */
struct nc_downlink *nc_downlinks_admit(struct nc_downlinks *downlinks,
				       const struct nc_arrival *arrival);
void nc_downlinks_feed(struct nc_downlinks *downlinks, struct nc_downlink *child,
		       unsigned int stripes);
void nc_downlinks_drop(struct nc_downlinks *downlinks, struct nc_downlink *child);

/* The child that a LEAVE, or feedback with this header, is from; or NULL. */
struct nc_downlink *nc_downlinks_sender_of(struct nc_downlinks *downlinks,
					   const struct nc_address *from, const struct nc_hdr *hdr);

/* Sends a JOIN_ACK. @request is NULL for news that was not asked for. */
void nc_downlinks_tell(struct nc_downlinks *downlinks, const struct nc_downlink *child,
		       const struct nc_gumsid *gumsid, const struct nc_join_ack *body,
		       const struct nc_hdr *request);

/* Notes that the child waits for these packets of a chunk. */
void nc_downlinks_await(struct nc_downlinks *downlinks, struct nc_downlink *child, uint64_t chunk,
			uint64_t packets);

/* Takes up to NC_BURST_PACKETS datagrams, of which only the last may be shorter than the first. */
void nc_downlinks_copy(struct nc_downlinks *downlinks, const struct iovec *datagrams,
		       unsigned int count);

/* Sends one child such datagrams under these @headers, which it changes, in place of their own. */
void nc_downlinks_send(struct nc_downlinks *downlinks, const struct nc_downlink *child,
		       struct nc_hdr *headers, const struct iovec *datagrams, unsigned int count);

/* The loop's body may drop the child. */
#define nc_for_each_downlink(child, downlinks)                    \
	for (unsigned int id_ = 0; id_ < (downlinks)->end; id_++) \
		for (struct nc_downlink *child = (downlinks)->by_id[id_]; child; child = NULL)

#endif
