/* A resolver's table of which nodes hold which blocks. */
#ifndef NC_NAMES_SERVER_HOLDER_TABLE_H
#define NC_NAMES_SERVER_HOLDER_TABLE_H

#include "names/protocol.h"

struct nc_holder_table {
	void *blocks;
	size_t count;
};

/* A node that has registered, in one of its sessions. */
struct nc_registrant {
	struct nc_address source; /* first: the server's index compares it */
	struct nc_address node;
	uint64_t expires_ns;
	void *held;
};

/* Returns false if the holding is new and there is no room or no memory. */
bool nc_holder_table_set(struct nc_holder_table *table, struct nc_registrant *registrant,
			 const struct nc_block_id *id, bool origin, bool has_room);
void nc_holder_table_remove(struct nc_holder_table *table, struct nc_registrant *registrant,
			    const struct nc_block_id *id);

/* Returns false if the registrant has none left. */
bool nc_holder_table_remove_any(struct nc_holder_table *table, struct nc_registrant *registrant);

/* Adds the living holders, but for the asker, to @reply. @node is where others reach the asker. */
void nc_holder_table_locate(const struct nc_holder_table *table, const struct nc_block_id *id,
			    const struct nc_peer *asker, const struct nc_address *node,
			    struct nc_directory_reply *reply, uint64_t now_ns);

#endif
