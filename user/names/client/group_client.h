/* Turns the calls of groups.h into requests, for an embedded resolver or the Redis back end. */
#ifndef NC_NAMES_CLIENT_GROUP_CLIENT_H
#define NC_NAMES_CLIENT_GROUP_CLIENT_H

#include "names/groups.h"
#include "wire/request.h"

#define NC_RECENT_CLAIMS 32

struct nc_recent_claim {
	struct nc_gumsid gumsid;
	struct nc_root_claim body;
};

struct nc_names_client {
	struct nc_names names;
	struct nc_peer resolver;
	struct nc_address advertised; /* or zero */
	nc_send_fn *send;
	struct nc_requester requester; /* for the nonce and cookie; the callers repeat */
	uint8_t cookies;	       /* that it has had, modulo 256 */

	/* A claim that is challenged goes again from here. An older one waits for its caller. */
	struct nc_recent_claim claims[NC_RECENT_CLAIMS];
	unsigned int claim_count;
};

/* The caller sets `send`, `names.resolved` and `names.owner` first, and the addresses any time. */
void nc_names_client_init(struct nc_names_client *client);

/* Returns false if the message does not answer one of this client's. */
bool nc_names_client_receive(struct nc_names_client *client, const struct nc_peer *from,
			     const struct nc_message *message);

#endif
