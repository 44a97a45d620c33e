/* Answers OPEN and PULL, from hosts and from other nodes. Their addresses have been proved. */
#ifndef NC_CONTENT_SERVER_H
#define NC_CONTENT_SERVER_H

#include "content/crowds.h"
#include "content/fetch.h"
#include "transport/pull/mtu_cache.h"
#include "content/on_path.h"
#include "content/v1_adapter.h"

struct nc_block_server {
	struct nc_content_host *host;
	struct nc_block_cache *cache;
	struct nc_placer *placer;
	struct nc_fetcher *fetcher;
	struct nc_on_path *on_path;
	struct nc_v1_adapter *v1;
	struct nc_mtu_cache *mtus;

	struct nc_crowds crowds;
};

/* All but the last field are set. */
void nc_block_server_init(struct nc_block_server *server);

void nc_block_server_on_open(struct nc_block_server *server, const struct nc_arrival *arrival);
void nc_block_server_on_pull(struct nc_block_server *server, const struct nc_arrival *arrival);

#endif
