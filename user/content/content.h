/*
 * A node's named content. A request for a block starts in server.c. From there it is loaded from
 * the store, fetched from the best holder (fetch.c), or passed on towards one (relay.c); in each
 * case the block is put together on the stage, from which it is served and stored.
 */
#ifndef NC_CONTENT_CONTENT_H
#define NC_CONTENT_CONTENT_H

#include "content/name_requests.h"
#include "content/pushed_blocks.h"
#include "content/migration.h"
#include "content/nst.h"
#include "content/publications.h"
#include "content/block_cache.h"
#include "content/store.h"
#include "node/node.h"

/* How long another node may be silent before a request goes elsewhere. */
#define NC_NODE_PATIENCE_NS NC_SEC

struct nc_content {
	struct nc_node *node;
	struct nc_store store;
	struct nc_stage stage;
	struct nc_nst nst;
	struct nc_publications publications;
	struct nc_desk desk;
	struct nc_neighbours neighbours;
	struct nc_keeper keeper;
	LIST_HEAD(, nc_relay) relays;
	unsigned int relay_count;
	struct nc_meter requests, bytes_in;

	struct nc_puller puller;
	struct nc_pool pool;
	struct nc_job_queue disk_jobs, hash_jobs; /* apart, so that a slow disk delays no fetch */
	struct event *pulling, *tending, *collecting;
};

#define NC_COUNT(content, counter) ((content)->node->count.counter)

/* Sets the node's `content`. */
int nc_content_open(struct nc_node *node, struct nc_error *error);

/* Safe before an open and after a failed one. */
void nc_content_close(struct nc_node *node);

/* Returns false if the message is not about named content. */
bool nc_content_receive(struct nc_content *content, const struct nc_arrival *arrival);

/* Runs the puller at the end of this turn of the loop; starts the clock that ends leftovers. */
void nc_content_wake(struct nc_content *content);

void nc_content_describe(struct nc_content *content, json_t *status);

#endif
