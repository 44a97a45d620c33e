#include "names/holdings.h"

#include <sys/queue.h>

#include "names/tree.h"

struct block {
	struct nc_block_id id; /* first: the index compares it */
	LIST_HEAD(, holding) holdings;
};

struct holding {
	struct block *block; /* first: a tenant's index compares it */
	const struct nc_tenant *tenant;
	LIST_ENTRY(holding) link;
	bool origin;
};

static int compare_holdings(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(void *));
}

static struct block *find_block(const struct nc_holdings *holdings, const struct nc_block_id *id)
{
	return nc_tree_find(&holdings->blocks, id, nc_block_compare);
}

static void drop_if_unheld(struct nc_holdings *holdings, struct block *block)
{
	if (LIST_EMPTY(&block->holdings))
		nc_tree_free(&holdings->blocks, block, nc_block_compare);
}

bool nc_holdings_set(struct nc_holdings *holdings, struct nc_tenant *tenant,
		     const struct nc_block_id *id, bool origin, bool has_room)
{
	struct block *block = find_block(holdings, id);
	struct holding *holding = nc_tree_find(&tenant->held, &block, compare_holdings);

	if (holding) {
		holding->origin = origin;
		return true;
	}
	if (!has_room)
		return false;
	if (!block)
		block = nc_tree_add(&holdings->blocks, id, sizeof(*id), sizeof(*block),
				    nc_block_compare);
	if (!block)
		return false;
	holding = nc_tree_add(&tenant->held, &block, sizeof(void *), sizeof(*holding),
			      compare_holdings);
	if (!holding) {
		drop_if_unheld(holdings, block);
		return false;
	}
	holding->tenant = tenant;
	holding->origin = origin;
	LIST_INSERT_HEAD(&block->holdings, holding, link);
	holdings->count++;
	return true;
}

static bool release(struct nc_holdings *holdings, struct nc_tenant *tenant, struct holding *holding)
{
	if (!holding)
		return false;
	LIST_REMOVE(holding, link);
	drop_if_unheld(holdings, holding->block);
	nc_tree_free(&tenant->held, holding, compare_holdings);
	holdings->count--;
	return true;
}

void nc_holdings_remove(struct nc_holdings *holdings, struct nc_tenant *tenant,
			const struct nc_block_id *id)
{
	struct block *block = find_block(holdings, id);

	release(holdings, tenant, nc_tree_find(&tenant->held, &block, compare_holdings));
}

bool nc_holdings_remove_any(struct nc_holdings *holdings, struct nc_tenant *tenant)
{
	return release(holdings, tenant, nc_tree_any(tenant->held));
}

void nc_holdings_locate(const struct nc_holdings *holdings, const struct nc_block_id *id,
			const struct nc_peer *asker, const struct nc_address *node,
			struct nc_reply *reply, uint64_t now_ns)
{
	const struct block *block = find_block(holdings, id);
	const struct nc_peer advertised = { *node, asker->local, 0 };
	const struct holding *holding;

	if (!block)
		return;
	LIST_FOREACH(holding, &block->holdings, link) {
		const struct nc_tenant *tenant = holding->tenant;

		if (tenant->expires_ns > now_ns &&
		    !nc_address_equal(&tenant->source, &asker->address))
			nc_reply_add_holder(reply, &advertised, tenant->node, holding->origin);
	}
}
