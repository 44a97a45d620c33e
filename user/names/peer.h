/* How a resolver fits the addresses in an answer to the node that asked. */
#ifndef NC_NAMES_PEER_H
#define NC_NAMES_PEER_H

#include "wire/messages.h"

/* The address that a resolver's own node goes by, for one who has asked it at @local. */
typedef struct nc_ip nc_own_ip_fn(void *owner, const struct nc_ip *local);

/* @from, with `local` set to the address under which it is to know the resolver's own node. */
static inline struct nc_peer nc_peer_asker(struct nc_peer from, nc_own_ip_fn *own_ip, void *owner)
{
	if (own_ip)
		from.local = own_ip(owner, &from.local);
	return from;
}

/* Where @asker reaches the node that registered as @node. */
static inline struct nc_address nc_peer_view(const struct nc_peer *asker, struct nc_address node)
{
	/* A resolver's own node registers over loopback; others know it by another address. */
	if (nc_ip_is_loopback(&node.ip))
		node.ip = asker->local;
	return node;
}

/* The length of the prefix that @node shares with @asker. */
static inline int nc_peer_nearness(const struct nc_peer *asker, const struct nc_address *node)
{
	int shared_bits = 0;

	for (int i = 0; i < 4 && shared_bits == 32 * i; i++) {
		uint32_t difference = ntohl(node->ip.word[i] ^ asker->address.ip.word[i]);

		shared_bits += difference ? __builtin_clz(difference) : 32;
	}
	return shared_bits;
}

#endif
