/*
 * Which of its addresses a node gives to others. Trees form only over `interfaces`, so an address
 * on another Ethernet, such as a management network, is replaced by one that is on those.
 */
#ifndef NC_NODE_NETLINK_ADVERTISED_H
#define NC_NODE_NETLINK_ADVERTISED_H

#include "setup/config.h"

/* Starts as zeros. */
struct nc_advertised {
	struct nc_ip ipv4, ipv6; /* the first of each on `interfaces`, or zeros */
	struct nc_ip *outside;	 /* the addresses to be replaced */
	size_t outside_count;
};

/* Reads this host's addresses. At a failure it keeps what it had, and returns false. */
bool nc_advertised_survey(struct nc_advertised *advertised, const struct nc_interfaces *interfaces);
void nc_advertised_free(struct nc_advertised *advertised);

/* An address on `interfaces`, if it can be of @own's family; or @own if they have none. */
struct nc_ip nc_advertised_inside(const struct nc_advertised *advertised, const struct nc_ip *own);

/* What to give out in place of @own, which is one of this host's. */
struct nc_ip nc_advertised_for(const struct nc_advertised *advertised, const struct nc_ip *own);

#endif
