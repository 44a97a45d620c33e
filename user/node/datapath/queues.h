/* Keeps an AF_XDP socket on each receive queue of each port, and of its members. */
#ifndef NC_NODE_DATAPATH_QUEUES_H
#define NC_NODE_DATAPATH_QUEUES_H

#include "node/datapath/port_table.h"
#include "node/datapath/xsk.h"

struct nc_queue {
	struct nc_ports *ports;
	struct nc_xsk *xsk;
	struct event *readable;
};

/* The port's own, and then its members'. */
uint32_t nc_queues_count(const struct nc_node_port *port);

/*
 * Opens the sockets that are missing, and tries again later for those that fail. Without one, a
 * queue's NACKs pass the cache by.
 */
void nc_queues_open(struct nc_ports *ports);
void nc_queues_close(struct nc_node_port *port);

/* A frame of @port to fill and push. With no port or no free frame, it counts a failure and is
 * NULL. */
uint8_t *nc_queues_frame(struct nc_ports *ports, struct nc_node_port *port);

/* Where the payload begins in a frame for @to. */
static inline int nc_queues_headers_bytes(const struct nc_neighbour *to)
{
	return nc_ip_is_v4(&to->ip) ? NC_HEADERS_IPV4 : NC_HEADERS_IPV6;
}

/* Writes the headers of that frame, whose payload is in place, and queues it. */
void nc_queues_push(struct nc_ports *ports, struct nc_node_port *port, uint8_t *frame,
		    const struct nc_neighbour *to, struct nc_datagram *datagram);

/* Transmits what has been pushed. What the kernel does not take now is tried again soon. */
void nc_queues_flush(struct nc_ports *ports);

#endif
