/*
 * Fetches blocks, for hosts and nodes alike. A pull is opened with OPEN, and then asks for the
 * block's chunks by bitmap. The receiving side runs congestion control, with one window for all
 * its pulls from one server. It is handed the time, and does no I/O of its own.
 */
#ifndef NC_TRANSPORT_PULL_PULL_H
#define NC_TRANSPORT_PULL_PULL_H

#include <sys/queue.h>

#include "transport/pull/pieces.h"
#include "wire/request.h"

enum nc_pull_state {
	NC_PULL_IDLE,
	NC_PULL_OPENING,
	NC_PULL_OPENED, /* waiting for its owner's nc_pull_start() */
	NC_PULL_PULLING,
	NC_PULL_WHOLE,	/* with NC_OPEN_KEEP, at the node */
	NC_PULL_FAILED, /* `answer.status` says how */
};

/* Starts as zeros. Its owner embeds it, and sets the first block of fields before it is opened. */
struct nc_pull {
	__be64 id; /* 0 draws one */
	struct nc_open request;
	bool on_path;	    /* the first node on the way takes the OPEN */
	struct nc_ip local; /* to send from, and `key_id` to seal with, as in struct nc_peer */
	__be32 key_id;
	uint64_t patience_ns;
	/* Called on reaching OPENED, WHOLE or FAILED. It may end, reopen or free this pull. */
	void (*changed)(struct nc_pull *pull);

	enum nc_pull_state state;
	struct nc_open answer; /* the latest OPENED, with the server's address filled in */
	struct nc_pieces pieces;
	uint64_t first_rtt_ns, last_rtt_ns; /* from the first PULL to the first and last packets */
	uint32_t routers;		    /* that the block's packets crossed */

	struct nc_puller *puller;
	LIST_ENTRY(nc_pull) link;
	struct nc_address opened_at;
	struct nc_pull_path *path; /* to `opened_at`, and once it is opened, to the server */
	TAILQ_ENTRY(nc_pull) turn;
	struct nc_requester
		opener;	    /* of the OPEN, whose nonce is `id`; the path lends the cookie */
	uint32_t mtu_limit; /* of the path from its server, as far as that is known */
	uint64_t heard_ns, requested_ns;
	uint32_t newest_serial; /* of its asks that have been answered */
	uint32_t first_unasked;
	uint64_t asked[NC_BLOCK_CHUNKS];
};

struct nc_pull_counts {
	uint64_t packets, lost_packets, asks;
	uint64_t progress; /* rises with each sign that a block is on its way */
};

struct nc_puller {
	nc_send_fn *send;
	void *owner;
	uint32_t buffer_bytes; /* of the socket */

	struct nc_pull_counts count;
	LIST_HEAD(, nc_pull) pulls;
	LIST_HEAD(, nc_pull_path) paths;
	void *path_index;
	struct nc_pull *latest;
};

/* For a zeroed @puller; or again, when its socket has changed. */
static inline void nc_puller_init(struct nc_puller *puller, nc_send_fn *send, void *owner,
				  uint32_t buffer_bytes)
{
	puller->send = send;
	puller->owner = owner;
	puller->buffer_bytes = buffer_bytes;
}

/* Its pulls must have ended. */
void nc_puller_free(struct nc_puller *puller);

/* The proof of address that @server last asked for, or 0. */
__be64 nc_puller_cookie(struct nc_puller *puller, const struct nc_address *server);

/* Whether packets of any block are being asked for. */
bool nc_puller_is_pulling(const struct nc_puller *puller);

/* Takes an OPENED or a CHALLENGE. Returns false if it is for none of these pulls. */
bool nc_puller_on_message(struct nc_puller *puller, const struct nc_address *from,
			  const struct nc_message *message, uint64_t now_ns);

/* Takes a BLOCK datagram, which has at least a header, that crossed @routers. */
void nc_puller_on_block(struct nc_puller *puller, const uint8_t *datagram, size_t bytes,
			uint32_t routers, uint64_t now_ns);

/* For a channel's `place`; and the same as above, with the @payload wherever that has put it. */
uint8_t *nc_puller_place(struct nc_puller *puller, const struct nc_hdr *hdr, size_t bytes);
void nc_puller_on_placed_block(struct nc_puller *puller, const uint8_t *datagram,
			       const uint8_t *payload, size_t bytes, uint32_t routers,
			       uint64_t now_ns);

/* Sends what is due, and returns when to call again. Call it after any of the others. */
uint64_t nc_puller_run(struct nc_puller *puller, uint64_t now_ns);

/* Whether its server, which is then a host, is itself still getting the block. */
static inline bool nc_pull_is_trailing(const struct nc_pull *pull)
{
	return pull->answer.abilities & NC_STILL_ARRIVING;
}

/* How the pull's messages go to @server. */
static inline struct nc_peer nc_pull_peer(const struct nc_pull *pull,
					  const struct nc_address *server)
{
	return (struct nc_peer){ *server, pull->local, pull->key_id };
}

/* Ends whatever the pull was doing, and opens it at @server. Returns false without memory. */
bool nc_pull_open(struct nc_puller *puller, struct nc_pull *pull, const struct nc_address *server,
		  uint64_t now_ns);

/* Fills @data, which has room for the form in `answer`. Returns false without memory. */
bool nc_pull_start(struct nc_pull *pull, uint8_t *data, uint64_t now_ns);

/* Tells the server, if one has the block ready for it, and leaves it idle. */
void nc_pull_end(struct nc_pull *pull);

/* The same without telling the server, for a node that opened the pull on another's behalf. */
void nc_pull_forget(struct nc_pull *pull);

#endif
