/*
 * Keeps the addresses of the host names that a node uses up to date, and never makes its loop wait.
 * A name that does not resolve keeps its last address, or has none, and is tried again.
 */
#ifndef NC_NODE_CONFIG_HOST_LOOKUPS_H
#define NC_NODE_CONFIG_HOST_LOOKUPS_H

#include <sys/queue.h>

#include "util/error.h"

struct nc_node;

struct nc_lookups {
	LIST_HEAD(, nc_lookup) all;
	struct event *tick;
};

/* Comes after nc_naming_open(). */
int nc_lookups_open(struct nc_node *node, struct nc_error *error);

/* Safe before an open and after a failed one. It does not wait for a name server. */
void nc_lookups_close(struct nc_lookups *lookups);

/* Has every name looked up again now. */
void nc_lookups_hurry(struct nc_lookups *lookups);

#endif
