/* Carries a HOSTS request to the script that answers it as names/server/host_table.h would. */
#ifndef NC_NAMES_REDIS_HOST_BACKEND_H
#define NC_NAMES_REDIS_HOST_BACKEND_H

#include "names/redis/link.h"
#include "wire/hosts.h"

struct nc_redis_hosts_request {
	void (*answered)(void *owner, __be64 nonce, const struct nc_hosts_message *answer);
	void *owner; /* outlives the link */
	__be64 nonce;
};

/* While the link is down, it drops the request. */
void nc_redis_ask_hosts(struct nc_redis_link *link, const struct nc_gumsid *group,
			const struct nc_hosts_message *message,
			const struct nc_redis_hosts_request *request);

#endif
