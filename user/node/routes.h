/* Next hops, from the kernel's FIB and neighbour table. */
#ifndef NC_NODE_ROUTES_H
#define NC_NODE_ROUTES_H

#include "names/names.h"

struct nc_next_hop {
	struct nc_ip ip, local_ip; /* what was asked */
	uint32_t ifindex;	   /* 0 in an empty entry of the cache */
	uint32_t mtu;		   /* the route's own, or 0 */
	uint8_t mac[ETH_ALEN];
};

struct nc_routes {
	struct mnl_socket *queries;
	struct mnl_socket *news;
	uint32_t sequence;
	struct nc_next_hop cache[1024];
};

int nc_routes_open(struct nc_routes *routes, struct nc_error *error);
void nc_routes_close(struct nc_routes *routes);

/* Fails with -EAGAIN while the next hop's MAC address is unknown, and sets hop->ifindex even so. */
int nc_routes_find(struct nc_routes *routes, const struct nc_peer *peer, struct nc_next_hop *hop);

/* Readable when the kernel has news. */
int nc_routes_fd(const struct nc_routes *routes);

/* Takes in the news, and returns whether interfaces or addresses may have changed. */
bool nc_routes_follow(struct nc_routes *routes);

#endif
