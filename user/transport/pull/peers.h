/*
 * A host's part in a crowd: the socket on which it pulls from other hosts and serves them, and its
 * memory of those that have failed it. content/crowds.h tells how a node forms a crowd.
 */
#ifndef NC_TRANSPORT_PULL_PEERS_H
#define NC_TRANSPORT_PULL_PEERS_H

#include "transport/pull/name_client.h"
#include "transport/pull/peer_server.h"

#define NC_MOST_FAILED_PEERS                                                 \
	4 /* then the fault is probably this host's, and it asks for no more \
	   */

/* Starts as zeros. */
struct nc_peers {
	struct nc_name_client *client;
	struct nc_control control;
	struct nc_puller puller;
	struct nc_peer_server server;

	bool open;
	bool known;		     /* to the node, which is then told when this host leaves */
	struct nc_address serves_at; /* zeros if it serves nobody */
	struct nc_address failed[NC_MOST_FAILED_PEERS];
	unsigned int failed_count;
};

/* It then holds blocks, but deals with no other host. */
void nc_peers_init(struct nc_peers *peers, struct nc_name_client *client);
int nc_peers_open(struct nc_peers *peers);

/* Before the client is closed. Safe on a zeroed one. */
void nc_peers_close(struct nc_peers *peers);

static inline bool nc_peers_are_welcome(const struct nc_peers *peers)
{
	return peers->open && peers->failed_count < NC_MOST_FAILED_PEERS;
}

/* As nc_name_client_step(), for this socket too. */
int nc_peers_step(struct nc_peers *peers, int event_fd);

/* Tells the user, once for each host. */
void nc_peers_blame(struct nc_peers *peers, const struct nc_address *peer, const char *fault);

/* Goes on serving those who are still fetching from this host, for a short while. */
void nc_peers_linger(struct nc_peers *peers);

#endif
