/* The node's ports: the configured interfaces, and then the own host's link if there is room. */
#ifndef NC_NODE_DATAPATH_PORT_TABLE_H
#define NC_NODE_DATAPATH_PORT_TABLE_H

#include "node/datapath/pins.h"
#include "node/netlink/own_link.h"
#include "setup/interface.h"

struct nc_queue;
struct nc_xsk;

struct nc_node_port {
	const char *name;
	uint32_t number;
	bool optional; /* the own host's link, which is made when it is first needed */
	struct nc_interface interface; /* ifindex is 0 while it is not attached */
	uint64_t bits_per_s;	       /* as set, or its link speed, or 0 */
	uint32_t refused_ifindex;
	int link;	/* of XDP; negative in generic mode */
	bool zero_copy; /* of the socket that transmits */
	bool lacks_zero_copy;
	uint64_t failing_ns; /* since when a queue could not be opened, or 0 */
	bool failure_logged;
	struct nc_queue *queues[NC_MAX_QUEUES]; /* their AF_XDP sockets */
};

struct nc_ports {
	/* The owner sets these before nc_ports_open(). */
	const struct nc_config *config;
	struct event_base *events;
	struct nc_daemon_counters *counters;
	struct nc_datapath *datapath;
	struct nc_fanouts *fanouts;
	void (*on_attached)(void *owner); /* a port has come, or come back, with a new ifindex */
	void (*on_frames)(void *owner, struct nc_xsk *xsk); /* XDP has sent frames to the socket */
	void *owner;

	struct nc_node_port all[NC_MAX_PORTS];
	uint32_t count;
	struct nc_pins pins;
	bool adopted; /* the datapath, from an earlier daemon */
	struct nc_link_name own_link;
	struct event *flush_timer;   /* for frames that the kernel has not yet taken */
	struct event *queue_timer;   /* for another try at the AF_XDP sockets */
	uint32_t address_generation; /* grows whenever this host's addresses are read again */
};

#define nc_for_each_port(port, ports) \
	for (struct nc_node_port *port = (ports)->all; port < (ports)->all + (ports)->count; port++)

/* Returns NULL unless a port is attached to that interface. */
struct nc_node_port *nc_ports_find(struct nc_ports *ports, uint32_t ifindex);

/* Whether @ip is one of this host's addresses, on any interface. */
bool nc_ports_is_local(const struct nc_ports *ports, const struct nc_ip *ip);

#endif
