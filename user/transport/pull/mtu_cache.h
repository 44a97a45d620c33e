/* The MTUs of the paths that were used in the last second. Asking the kernel takes a socket. */
#ifndef NC_TRANSPORT_PULL_MTU_CACHE_H
#define NC_TRANSPORT_PULL_MTU_CACHE_H

#include "wire/mtu.h"

struct nc_known_mtu {
	struct nc_ip to, local;
	uint32_t mtu;
	uint64_t expires_ns;
};

/* Starts as zeros. */
struct nc_mtu_cache {
	struct nc_known_mtu known[256];
};

/* As nc_peer_mtu(). */
uint32_t nc_mtu_cache_find(struct nc_mtu_cache *cache, const struct nc_peer *to, uint64_t now_ns);

/* For when a packet has proved too large. */
void nc_mtu_cache_clear(struct nc_mtu_cache *cache);

#endif
