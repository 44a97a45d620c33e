/*
 * The Redis back end. It carries the requests that an embedded resolver would get to scripts that
 * answer as that would, so leases, retries and re-registration are the same code for both.
 */
#ifndef NC_NAMES_REDIS_BACKEND_H
#define NC_NAMES_REDIS_BACKEND_H

#include "names/client/directory.h"
#include "names/client/group_client.h"
#include "names/redis/link.h"

struct nc_redis {
	struct nc_redis_link link;
	/* Who gets the replies. The addresses of their resolvers are zero. */
	struct nc_names_client *client;
	struct nc_directory *directory;
};

/* The caller has set `client`, `directory`, and the link's `log`, `advertise` and `settings`. */
int nc_redis_open(struct nc_redis *redis, struct event_base *events, struct nc_error *error);

/* Takes a REGISTER, UNREGISTER, RESOLVE or DIRECTORY. While the link is down, it drops them. */
void nc_redis_send(struct nc_redis *redis, const struct nc_message *request);

#endif
