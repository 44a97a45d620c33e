/* Keeps an AF_XDP socket on each receive queue of each port, and of its members. */
#ifndef NC_NODE_DATAPATH_QUEUES_H
#define NC_NODE_DATAPATH_QUEUES_H

#include "node/datapath/ports.h"
#include "node/datapath/xsk.h"

struct nc_queue {
	struct nc_node *node;
	struct nc_xsk *xsk;
	struct event *readable;
};

/* The port's own, and then its members'. */
uint32_t nc_queues_count(const struct nc_node_port *port);

/*
 * Opens the sockets that are missing, and tries again later for those that fail. Without one, a
 * queue's NACKs pass the cache by.
 */
void nc_queues_open(struct nc_node *node);
void nc_queues_close(struct nc_node_port *port);

#endif
