/* The resolver of multicast groups that every node embeds. It is handed the time, and does no I/O.
 */
#ifndef NC_NAMES_SERVER_GROUP_RESOLVER_H
#define NC_NAMES_SERVER_GROUP_RESOLVER_H

#include <sys/queue.h>

#include "crypto/publishers.h"
#include "names/groups.h"

#define NC_NAME_LEASE_NS (4 * NC_REFRESH_NS)

struct nc_resolver {
	nc_send_fn *send;
	void *owner;
	nc_own_ip_fn *own_ip; /* or NULL */
	size_t max_leases;
	const struct nc_publishers *publishers; /* or NULL */

	size_t leases;
	uint64_t refused;
	void *index;
	LIST_HEAD(, nc_group_leases) names;
};

/* Takes a REGISTER, UNREGISTER or RESOLVE from an address that has proved itself. */
void nc_resolver_receive(struct nc_resolver *resolver, const struct nc_peer *from,
			 const struct nc_message *request, uint64_t now_ns);

/* Frees what has run out. NC_NEVER frees everything. */
void nc_resolver_expire(struct nc_resolver *resolver, uint64_t now_ns);

/* Keeps the answer sorted for @asker, and drops the worst record when it is full. */
void nc_resolved_add(struct nc_resolved *answer, const struct nc_peer *asker,
		     struct nc_name_record record);

#endif
