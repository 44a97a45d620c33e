/*
 * What the kernel sends to itself passes no port, so a node's own host is given a link like any
 * other host's: a veth pair with both ends here. Link-local addresses make packets cross it.
 * The slow path uses it too. Generic mode has a second pair, the splitter: see bpf/batch.h.
 */
#ifndef NC_NODE_NETLINK_OWN_LINK_H
#define NC_NODE_NETLINK_OWN_LINK_H

#include "setup/config.h"

struct nc_link_name {
	char text[NC_IFNAME_BYTES];
};

/* The node's end, for the daemon with this UDP port. */
struct nc_link_name nc_own_link_name(uint16_t udp_port);

struct nc_link_name nc_own_link_host_name(uint16_t udp_port);

/*
 * Makes the link unless it is there. With a @node it also gets addresses, which need IPv6, and
 * @node is set to where hosts find the node across it. With @offloads, batches cross it whole.
 */
int nc_own_link_make(uint16_t udp_port, uint32_t mtu, bool offloads, struct nc_address *node,
		     struct nc_error *error);

void nc_own_link_remove(uint16_t udp_port);

struct nc_splitter {
	uint32_t entry, exit; /* ifindexes */
	struct nc_link_name exit_name;
};

/* Makes it unless it is there. */
int nc_splitter_make(uint16_t udp_port, struct nc_splitter *splitter, struct nc_error *error);
void nc_splitter_remove(uint16_t udp_port);

#endif
