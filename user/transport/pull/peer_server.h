/*
 * Serves a host's held blocks to the other hosts of a crowd, which its node sends here.
 *
 * A block is served while it arrives, so a long chain of hosts adds little delay. Its last byte is
 * held back until it has been verified. So whoever gets a whole wrong block knows whom to blame.
 */
#ifndef NC_TRANSPORT_PULL_PEER_SERVER_H
#define NC_TRANSPORT_PULL_PEER_SERVER_H

#include "transport/pull/held_blocks.h"
#include "transport/pull/mtu_cache.h"
#include "wire/control.h"

/* Starts as zeros. */
struct nc_peer_server {
	struct nc_control *control;
	struct nc_held_blocks held;
	struct nc_mtu_cache mtus;
	uint16_t last_tag;
	unsigned int reader_count;
	uint64_t asked_ns; /* of the last OPEN or PULL */
};

void nc_peer_server_init(struct nc_peer_server *server, struct nc_control *control);

/* Takes an OPEN or a PULL, whose sender has yet to prove its address. */
void nc_peer_server_take(struct nc_peer_server *server, const struct nc_arrival *arrival,
			 uint64_t now_ns);

/* What has arrived of @block is void. It will now come as @form, or with NULL nobody knows how. */
void nc_peer_server_restart(struct nc_peer_server *server, struct nc_held_block *block,
			    const struct nc_form *form);

/* More of @block may have arrived in @pieces. */
void nc_peer_server_advance(struct nc_peer_server *server, struct nc_held_block *block,
			    const struct nc_pieces *pieces);
void nc_peer_server_on_verified(struct nc_peer_server *server, struct nc_held_block *block);

/* Whether another host is still fetching from this one. */
bool nc_peer_server_is_busy(const struct nc_peer_server *server, uint64_t now_ns);

#endif
