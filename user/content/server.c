#include "content/server.h"

#include <errno.h>

#define MOST_WAITERS 256 /* for one block; any others poll */
#define WAITER_NS    (2 * NC_SEC)

struct waiting_asker {
	struct nc_waiter waiter;
	struct nc_block_server *server;
	struct nc_asker asker;
};

static bool is_on_way(const struct nc_block_server *server, const struct nc_open *request)
{
	return !(request->flags & NC_OPEN_SEEK) && nc_ip_is_set(&request->target.ip) &&
	       !server->host->ops->is_local(server->host, &request->target.ip);
}

/* The address that an asker will pull from is known only if its OPEN came directly. */
static uint32_t mtu_towards(const struct nc_asker *asker)
{
	if (nc_address_equal(&asker->request.asker, &asker->peer.address))
		return nc_peer_mtu(&asker->peer);
	return nc_path_mtu(&asker->request.asker);
}

static void say_here(struct nc_block_server *server, struct nc_block_entry *block,
		     const struct nc_asker *asker)
{
	struct nc_open opened = asker->request;

	opened.ref = block->ref;
	opened.target = (struct nc_address){};
	opened.mtu = htons(MIN(ntohs(opened.mtu), mtu_towards(asker)));
	opened.flags = is_on_way(server, &asker->request) ? NC_OPEN_ON_WAY : 0;
	opened.status = NC_OPEN_HERE;
	opened.progress = 0;
	opened.source = block->source == NC_FROM_HOST ? NC_FROM_ORIGIN : block->source;
	nc_placer_serve(server->placer, &opened);
	server->host->count.blocks_served += !nc_block_entry_has_reader(block, asker->nonce);
	nc_block_entry_add_reader(block, asker->nonce);
	nc_asker_answer(server->host, asker, &opened);
}

static void on_woken(struct nc_waiter *waiter, struct nc_block_entry *block,
		     enum nc_open_status status)
{
	struct waiting_asker *waiting = container_of(waiter, struct waiting_asker, waiter);

	if (status == NC_OPEN_HERE)
		say_here(waiting->server, block, &waiting->asker);
	else if (status != NC_OPEN_COMING)
		nc_asker_tell(block->cache, &waiting->asker, status);
	free(waiting);
}

static struct waiting_asker *find_waiting(const struct nc_block_entry *block, __be64 nonce)
{
	struct nc_waiter *waiter;

	LIST_FOREACH(waiter, &block->waiters, link) {
		struct waiting_asker *waiting = container_of(waiter, struct waiting_asker, waiter);

		if (waiter->wake == on_woken && waiting->asker.nonce == nonce)
			return waiting;
	}
	return NULL;
}

static void wait_for(struct nc_block_server *server, struct nc_block_entry *block,
		     const struct nc_asker *asker)
{
	struct waiting_asker *waiting =
		block->waiter_count < MOST_WAITERS ? malloc(sizeof(*waiting)) : NULL;

	if (!waiting) {
		nc_asker_tell(block->cache, asker, NC_OPEN_COMING);
		return;
	}
	*waiting = (struct waiting_asker){
		.waiter = { .wake = on_woken, .expires_ns = nc_now_ns() + WAITER_NS },
		.server = server,
		.asker = *asker,
	};
	nc_block_entry_wait(block, &waiting->waiter);
}

/*
 * Another node may wait for a block that this one has only asked for if both are asking the same
 * holder. With any other wait, nodes could end up waiting for each other.
 */
static bool is_worth_waiting(struct nc_block_server *server, const struct nc_block_entry *block,
			     const struct nc_open *request)
{
	const struct nc_pull *pull = nc_block_entry_pull(block);

	if (block->state != NC_BLOCK_ASKING && !(pull && pull->state == NC_PULL_OPENING))
		return block->state != NC_BLOCK_EMPTY;
	return request->flags & NC_OPEN_SEEK ||
	       (is_on_way(server, request) && nc_address_equal(&block->target, &request->target));
}

static void take_request(struct nc_block_server *server, struct nc_block_entry *block,
			 const struct nc_asker *asker)
{
	const struct nc_open *request = &asker->request;
	struct nc_replica *replica;

	if (request->flags & NC_OPEN_SUSPECT)
		nc_block_entry_doubt(block);
	replica = nc_store_find(server->cache->store, &block->ref.id);
	if (!(request->flags & NC_OPEN_MOVING)) {
		server->placer->requests.count++;
		server->host->count.block_requests++;
		if (replica) {
			server->host->count.block_hits++;
			nc_replicas_hit(&server->cache->store->replicas, replica);
			block->source = replica->item.pins ? NC_FROM_ORIGIN : NC_FROM_REPLICA;
		} else if (is_worth_waiting(server, block, request)) {
			server->host->count.block_requests_merged++;
		}
	}
	if (block->state == NC_BLOCK_READY) {
		say_here(server, block, asker);
	} else if (is_worth_waiting(server, block, request) ||
		   (block->state == NC_BLOCK_EMPTY &&
		    (nc_block_entry_load(block) || nc_v1_adapter_make(server->v1, block)))) {
		wait_for(server, block, asker);
	} else if (request->flags & NC_OPEN_SEEK) {
		wait_for(server, block, asker);
		nc_fetch_seek(server->fetcher, block, &request->target,
			      request->flags & NC_OPEN_SUSPECT);
	} else if (is_on_way(server, request)) {
		nc_on_path_begin(server->on_path, block, asker);
	} else {
		nc_asker_tell(server->cache, asker, NC_OPEN_ABSENT);
	}
}

void nc_block_server_on_open(struct nc_block_server *server, const struct nc_arrival *arrival)
{
	struct nc_asker asker = { arrival->from, arrival->message.hdr.nonce,
				  arrival->message.open };
	struct waiting_asker *waiting;
	struct nc_block_entry *block;

	if (!nc_ip_is_set(&asker.request.asker.ip))
		asker.request.asker = arrival->from.address;
	if (!asker.nonce || nc_on_path_take_repeat(server->on_path, &asker))
		return;
	block = nc_block_cache_get(server->cache, &asker.request.ref);
	waiting = block ? find_waiting(block, asker.nonce) : NULL;
	if (waiting)
		waiting->waiter.expires_ns = nc_now_ns() + WAITER_NS;
	if (!block || waiting) {
		nc_asker_tell(server->cache, &asker, NC_OPEN_COMING);
		return;
	}
	block->holds++;
	if (nc_block_entry_has_reader(block, asker.nonce))
		say_here(server, block, &asker);
	else
		take_request(server, block, &asker);
	block->holds--;
	nc_block_entry_settle(block);
}

void nc_block_server_on_pull(struct nc_block_server *server, const struct nc_arrival *arrival)
{
	const struct nc_message *request = &arrival->message;
	struct nc_block_entry *block = nc_block_cache_find(server->cache, &request->pull.id);
	struct nc_asker asker = { arrival->from,
				  request->hdr.nonce,
				  { .ref.id = request->pull.id } };

	if (!request->pull.wanted) {
		if (block)
			nc_block_entry_end_reader(block, asker.nonce);
	} else if (!block || block->state != NC_BLOCK_READY ||
		   nc_pieces_send(&server->host->control->outlet, &arrival->from, request,
				  block->data, ntohl(block->ref.bytes)) == EMSGSIZE) {
		nc_asker_tell(server->cache, &asker, NC_OPEN_AGAIN);
	} else {
		block->read_ns = nc_now_ns();
		server->host->count.block_packets_sent +=
			__builtin_popcountll(request->pull.wanted);
	}
}
