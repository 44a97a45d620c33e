/*
 * Keeps the addresses of the host names that a node uses up to date, and never makes its loop wait.
 * A name that does not resolve keeps its last address, or has none, and is tried again.
 */
#ifndef NC_NODE_CONFIG_HOST_LOOKUPS_H
#define NC_NODE_CONFIG_HOST_LOOKUPS_H

#include <sys/queue.h>

#include "setup/config.h"

struct nc_host_lookups {
	/* The owner sets these before the open. */
	struct nc_config *config;
	struct event_base *events;
	struct nc_naming *naming;
	void (*on_moved)(void *owner,
			 const struct nc_endpoint *endpoint); /* it has a new address */
	void *owner;

	LIST_HEAD(, nc_host_lookup) all;
	struct event *tick;
};

int nc_host_lookups_open(struct nc_host_lookups *lookups, struct nc_error *error);

/* Safe before an open and after a failed one. It does not wait for a name server. */
void nc_host_lookups_close(struct nc_host_lookups *lookups);

/* Has every name looked up again now. */
void nc_host_lookups_hurry(struct nc_host_lookups *lookups);

#endif
