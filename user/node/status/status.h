/* Answers `nearcast status`: the node's state as JSON, fetched a page at a time. */
#ifndef NC_NODE_STATUS_STATUS_H
#define NC_NODE_STATUS_STATUS_H

#include <jansson.h>

#include "wire/control.h"

/* The status as it was at a request for its first page, so that the later pages fit that one. */
struct nc_snapshot {
	__be64 nonce;
	char *text;
	size_t bytes;
};

struct nc_status {
	/* The parts that it describes, which the owner sets. */
	const struct nc_config *config;
	struct nc_daemon_counters *counters;
	struct nc_control *control;
	const struct nc_datapath *datapath;
	struct nc_ports *ports;
	const struct nc_groups *groups;
	const struct nc_naming *naming;
	struct nc_content *content;

	struct nc_snapshot snapshots[8];
	unsigned int next;
};

void nc_status_on_request(struct nc_status *status, const struct nc_arrival *arrival);
json_t *nc_status_describe(struct nc_status *status);
void nc_status_close(struct nc_status *status);

#endif
