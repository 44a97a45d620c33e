/* The node's ports: the configured interfaces, followed by name as they change, go and return. */
#ifndef NC_NODE_DATAPATH_PORTS_H
#define NC_NODE_DATAPATH_PORTS_H

#include "setup/interface.h"

struct nc_node;
struct nc_queue;

struct nc_node_port {
	const char *name;
	uint32_t number;
	bool optional; /* the own host's link, which is made when it is first needed */
	struct nc_interface interface; /* ifindex is 0 while it is not attached */
	uint64_t bits_per_s;	       /* as set, or its link speed, or 0 */
	uint32_t refused_ifindex;
	int link;
	bool zero_copy; /* of the socket that transmits */
	bool lacks_zero_copy;
	uint64_t failing_ns; /* since when a queue could not be opened, or 0 */
	bool failure_logged;
	struct nc_queue *queues[NC_MAX_QUEUES]; /* their AF_XDP sockets */
};

/* Adopts the pinned datapath; or loads one, in the best mode that all ports take, then attaches and
 * pins it. */
int nc_ports_open(struct nc_node *node, struct nc_error *error);

/* What is pinned stays attached. */
void nc_ports_close(struct nc_node *node);

/* Catches up with the kernel's interfaces and addresses. */
void nc_ports_refresh(struct nc_node *node);

/* Sets @address, if there is one, to where the node's own host can join it; or logs why it cannot.
 */
void nc_ports_add_own_link(struct nc_node *node, struct nc_address *address);

struct nc_node_port *nc_ports_find(struct nc_node *node, uint32_t ifindex);
bool nc_ports_is_local(const struct nc_node *node, const struct nc_ip *ip);

#endif
