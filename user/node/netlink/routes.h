/* Next hops, from the kernel's FIB and neighbour table. */
#ifndef NC_NODE_NETLINK_ROUTES_H
#define NC_NODE_NETLINK_ROUTES_H

#include "wire/control.h"

struct nc_next_hop {
	struct nc_address to; /* with local_ip, what was asked */
	struct nc_ip local_ip;
	uint32_t ifindex; /* 0 in an empty entry of the cache */
	uint32_t mtu;	  /* the route's own or a tunnel's, or 0 */
	bool is_tunnel;	  /* the interface is not Ethernet, and `mac` is a struct nc_tunnel_mac */
	uint8_t mac[ETH_ALEN];
};

struct nc_routes {
	struct mnl_socket *queries;
	struct mnl_socket *news;
	uint32_t sequence;
	uint32_t vrf; /* the ifindex of the one that the daemon runs in, or 0 */
	__be16 udp_port;
	struct nc_next_hop cache[1024];
};

/* The routes are those that packets from @control's socket take. */
int nc_routes_open(struct nc_routes *routes, const struct nc_control *control,
		   struct nc_error *error);
void nc_routes_close(struct nc_routes *routes);

/* Fails with -EAGAIN while the next hop's MAC address is unknown, and sets hop->ifindex even so. */
int nc_routes_find(struct nc_routes *routes, const struct nc_peer *peer, struct nc_next_hop *hop);

/* Readable when the kernel has news. */
int nc_routes_fd(const struct nc_routes *routes);

/* Takes in the news, and returns whether interfaces or addresses may have changed. */
bool nc_routes_follow(struct nc_routes *routes);

#endif
