/* Answers `nearcast status`: the node's state as JSON, fetched a page at a time. */
#ifndef NC_NODE_STATUS_STATUS_H
#define NC_NODE_STATUS_STATUS_H

#include <jansson.h>

#include "wire/control.h"

struct nc_node;

struct nc_snapshot {
	__be64 nonce;
	char *text;
	size_t bytes;
};

struct nc_status {
	struct nc_snapshot snapshots[8];
	unsigned int next;
};

void nc_status_on_request(struct nc_node *node, const struct nc_arrival *arrival);
json_t *nc_status_describe(struct nc_node *node);
void nc_status_close(struct nc_status *status);

#endif
