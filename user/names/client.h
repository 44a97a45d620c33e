/* Turns calls into requests, for a node's embedded resolver or for redis.h to carry. */
#ifndef NC_NAMES_CLIENT_H
#define NC_NAMES_CLIENT_H

#include "names/names.h"

struct nc_names_client {
	struct nc_names names;
	struct nc_peer resolver;
	struct nc_address advertised; /* or zero */
	nc_send_fn *send;
	uint64_t nonce;
	__be64 cookie;
};

/* The caller has set `send`, `names.resolved` and `names.owner`, and keeps the addresses current.
 */
void nc_names_client_init(struct nc_names_client *client);

/* Returns false if the message does not answer one of this client's. */
bool nc_names_client_receive(struct nc_names_client *client, const struct nc_peer *from,
			     const struct nc_message *message);

#endif
