#include "transport/pull/mtu_cache.h"

#define LIFE_NS NC_SEC

uint32_t nc_mtu_cache_find(struct nc_mtu_cache *cache, const struct nc_peer *to, uint64_t now_ns)
{
	const struct nc_ip *ip = &to->address.ip;
	uint32_t hash = ntohl(ip->word[1] ^ ip->word[3]);
	struct nc_known_mtu *known = &cache->known[(hash ^ hash >> 8) % ARRAY_SIZE(cache->known)];

	/* The lack of a route is not remembered, as the next request may find one. */
	if (now_ns >= known->expires_ns || !known->mtu || !nc_ip_equal(&known->to, ip) ||
	    !nc_ip_equal(&known->local, &to->local))
		*known = (struct nc_known_mtu){ *ip, to->local, nc_peer_mtu(to), now_ns + LIFE_NS };
	return known->mtu;
}

void nc_mtu_cache_clear(struct nc_mtu_cache *cache)
{
	*cache = (struct nc_mtu_cache){};
}
