/*
 * A node's part in `nearcast hosts`. It passes each HOSTS of a host on to its resolver, and the
 * answer back; and it answers the nodes whose resolver it is. Hosts repeat what is lost.
 */
#ifndef NC_NODE_HOST_REPORTS_H
#define NC_NODE_HOST_REPORTS_H

#include "names/redis/link.h"
#include "names/server/host_table.h"
#include "wire/control.h"

#define NC_HOST_REQUESTS 1024 /* a new one takes the place of the oldest */

struct nc_host_request {
	__be64 nonce; /* towards the resolver; 0 once it is answered */
	struct nc_peer asker;
	struct nc_hdr hdr;
};

/* Its owner sets the first three fields, and zeroes the rest. */
struct nc_host_reports {
	struct nc_control *control;
	const struct nc_peer *resolver;
	struct nc_redis_link *redis; /* in place of `resolver`, or NULL */

	__be64 cookie;
	struct nc_host_request requests[NC_HOST_REQUESTS];
	unsigned int turn;
	struct nc_host_table table;
};

/* Takes HOSTS, HOSTS_ACK, and a CHALLENGE to a request of its own. Returns false for the rest. */
bool nc_host_reports_receive(struct nc_host_reports *reports, const struct nc_arrival *arrival);

void nc_host_reports_free(struct nc_host_reports *reports);

#endif
