/* Turns the calls of groups.h into requests, for an embedded resolver or the Redis back end. */
#ifndef NC_NAMES_CLIENT_GROUP_CLIENT_H
#define NC_NAMES_CLIENT_GROUP_CLIENT_H

#include "names/groups.h"
#include "wire/request.h"

struct nc_names_client {
	struct nc_names names;
	struct nc_peer resolver;
	struct nc_address advertised; /* or zero */
	nc_send_fn *send;
	struct nc_requester requester; /* for the nonce and cookie; the callers repeat */
	uint8_t cookies;	       /* that it has had, modulo 256 */
};

/* The caller sets `send`, `names.resolved` and `names.owner` first, and the addresses any time. */
void nc_names_client_init(struct nc_names_client *client);

/* Returns false if the message does not answer one of this client's. */
bool nc_names_client_receive(struct nc_names_client *client, const struct nc_peer *from,
			     const struct nc_message *message);

#endif
