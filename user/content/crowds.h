/*
 * Hosts behind one port of this node that want a block at about the same time are a crowd. The
 * node sends the block once, and tells each further host to open it at the one before. So the hosts
 * form a chain, in which every link carries one copy in each direction.
 *
 * Each block has a chain of its own, so hosts may want different parts of a name, or of several. A
 * host is sent only to one that was placed in that chain earlier, so no chain has a loop. It keeps
 * its parent from block to block where it can, so that one congestion window serves throughout.
 *
 * This does no I/O, and is handed the time.
 */
#ifndef NC_CONTENT_CROWDS_H
#define NC_CONTENT_CROWDS_H

#include "content/crowd_chains.h"

struct nc_crowds;

struct nc_crowd_ops {
	/* Which port leads to @host; or 0 if it is to share with nobody. */
	uint32_t (*port_of)(struct nc_crowds *crowds, const struct nc_peer *host);
	/* These three answer an OPEN. One of the first two follows the third, unasked. */
	void (*serve)(struct nc_crowds *crowds, const struct nc_asker *asker);
	void (*direct)(struct nc_crowds *crowds, const struct nc_asker *asker,
		       const struct nc_address *peer);
	void (*defer)(struct nc_crowds *crowds, const struct nc_asker *asker);
	void (*on_barred)(struct nc_crowds *crowds, const struct nc_address *peer, const char *why);
};

/* Starts as zeros but for `ops`. */
struct nc_crowds {
	const struct nc_crowd_ops *ops;

	struct nc_crowd_chains chains;
};

/* Takes an OPEN that has NC_TAKES_PEERS or NC_PEER_LEAVING. */
void nc_crowds_take(struct nc_crowds *crowds, const struct nc_asker *asker, uint64_t now_ns);

/* Returns whether it still knows any host. */
bool nc_crowds_tend(struct nc_crowds *crowds, uint64_t now_ns);
void nc_crowds_close(struct nc_crowds *crowds);

#endif
