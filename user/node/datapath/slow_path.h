/*
 * A tree's packets that XDP cannot take where they arrive come to the daemon's socket: those from a
 * tunnel, and in generic mode batches, unfinished checksums and another generic node's copies. The
 * daemon sends each across the own link, where XDP checks and forwards it like any other. The way
 * back into a tunnel is in bpf/tunnel.h.
 */
#ifndef NC_NODE_DATAPATH_SLOW_PATH_H
#define NC_NODE_DATAPATH_SLOW_PATH_H

#include "node/datapath/ports.h"
#include "node/datapath/xsk.h"
#include "wire/control.h"

struct nc_slow_path {
	struct nc_ports *ports; /* the owner sets it */
	uint32_t ifindex;	/* of the own link, once that has been prepared */
	struct nc_xsk *xsk;	/* on the host's end of it */
	uint64_t link_tried_ns, xsk_tried_ns;
};

/* The own link, which is made now if need be; or NULL, with the reason in the log. */
struct nc_node_port *nc_slow_path_port(struct nc_slow_path *path);

/* The ifindex of the tunnel that leads to @neighbour, or 0. */
uint32_t nc_slow_path_tunnel_to(struct nc_slow_path *path, const struct nc_neighbour *neighbour);

/* Queues a datagram for XDP, which gets it at nc_slow_path_flush(). It has a whole header, of a
 * known group. */
void nc_slow_path_push(struct nc_slow_path *path, const struct nc_peer *from,
		       const struct iovec *datagram);
void nc_slow_path_flush(struct nc_slow_path *path);

void nc_slow_path_close(struct nc_slow_path *path);

#endif
