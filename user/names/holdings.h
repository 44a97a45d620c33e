/* A resolver's table of which nodes hold which blocks. */
#ifndef NC_NAMES_HOLDINGS_H
#define NC_NAMES_HOLDINGS_H

#include "names/protocol.h"

struct nc_holdings {
	void *blocks;
	size_t count;
};

/* A node, in one session. */
struct nc_tenant {
	struct nc_address source; /* first: the server's index compares it */
	struct nc_address node;
	uint64_t expires_ns;
	void *held;
};

/* Returns false if the holding is new and there is no room or no memory. */
bool nc_holdings_set(struct nc_holdings *holdings, struct nc_tenant *tenant,
		     const struct nc_block_id *id, bool origin, bool has_room);
void nc_holdings_remove(struct nc_holdings *holdings, struct nc_tenant *tenant,
			const struct nc_block_id *id);

/* Returns false if the tenant has none left. */
bool nc_holdings_remove_any(struct nc_holdings *holdings, struct nc_tenant *tenant);

/* Adds the living holders, but for the asker, to @reply. @node is where others reach the asker. */
void nc_holdings_locate(const struct nc_holdings *holdings, const struct nc_block_id *id,
			const struct nc_peer *asker, const struct nc_address *node,
			struct nc_reply *reply, uint64_t now_ns);

#endif
