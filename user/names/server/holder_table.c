#include "names/server/holder_table.h"

#include <sys/queue.h>

#include "names/binary_tree.h"

struct held_block {
	struct nc_block_id id; /* first: the index compares it */
	LIST_HEAD(, holding) holders;
};

struct holding {
	struct held_block *block; /* first: a registrant's index compares it */
	const struct nc_registrant *registrant;
	LIST_ENTRY(holding) link;
	bool origin;
};

static int compare_holdings(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(void *));
}

static struct held_block *find_block(const struct nc_holder_table *table,
				     const struct nc_block_id *id)
{
	return nc_bst_find(&table->blocks, id, nc_block_compare);
}

static void drop_if_unheld(struct nc_holder_table *table, struct held_block *block)
{
	if (LIST_EMPTY(&block->holders))
		nc_bst_free(&table->blocks, block, nc_block_compare);
}

bool nc_holder_table_set(struct nc_holder_table *table, struct nc_registrant *registrant,
			 const struct nc_block_id *id, bool origin, bool has_room)
{
	struct held_block *block = find_block(table, id);
	struct holding *holding = nc_bst_find(&registrant->held, &block, compare_holdings);

	if (holding) {
		holding->origin = origin;
		return true;
	}
	if (!has_room)
		return false;
	if (!block)
		block = nc_bst_add(&table->blocks, id, sizeof(*id), sizeof(*block),
				   nc_block_compare);
	if (!block)
		return false;
	holding = nc_bst_add(&registrant->held, &block, sizeof(void *), sizeof(*holding),
			     compare_holdings);
	if (!holding) {
		drop_if_unheld(table, block);
		return false;
	}
	holding->registrant = registrant;
	holding->origin = origin;
	LIST_INSERT_HEAD(&block->holders, holding, link);
	table->count++;
	return true;
}

static bool release(struct nc_holder_table *table, struct nc_registrant *registrant,
		    struct holding *holding)
{
	if (!holding)
		return false;
	LIST_REMOVE(holding, link);
	drop_if_unheld(table, holding->block);
	nc_bst_free(&registrant->held, holding, compare_holdings);
	table->count--;
	return true;
}

void nc_holder_table_remove(struct nc_holder_table *table, struct nc_registrant *registrant,
			    const struct nc_block_id *id)
{
	struct held_block *block = find_block(table, id);

	release(table, registrant, nc_bst_find(&registrant->held, &block, compare_holdings));
}

bool nc_holder_table_remove_any(struct nc_holder_table *table, struct nc_registrant *registrant)
{
	return release(table, registrant, nc_bst_any(registrant->held));
}

void nc_holder_table_locate(const struct nc_holder_table *table, const struct nc_block_id *id,
			    const struct nc_peer *asker, const struct nc_address *node,
			    struct nc_directory_reply *reply, uint64_t now_ns)
{
	const struct held_block *block = find_block(table, id);
	const struct nc_peer advertised = { *node, asker->local, 0 };
	const struct holding *holding;

	if (!block)
		return;
	LIST_FOREACH(holding, &block->holders, link) {
		const struct nc_registrant *registrant = holding->registrant;

		if (registrant->expires_ns > now_ns &&
		    !nc_address_equal(&registrant->source, &asker->address))
			nc_reply_add_holder(reply, &advertised, registrant->node, holding->origin);
	}
}
