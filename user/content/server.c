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
static uint32_t mtu_towards(struct nc_block_server *server, const struct nc_asker *asker)
{
	struct nc_peer peer = { .address = asker->request.asker };

	if (nc_address_equal(&peer.address, &asker->peer.address))
		peer = asker->peer;
	return nc_mtu_cache_find(server->mtus, &peer, nc_now_ns());
}

static enum nc_block_need need_of(const struct nc_open *request)
{
	if (request->flags & NC_OPEN_KEEP)
		return NC_NEED_SAVED;
	return request->abilities & NC_TAKES_RECORDS ? NC_NEED_RECORD : NC_NEED_PLAIN;
}

/*
 * A secret record's bytes are also a plain block of the same ID, as when a store is backed up.
 * Whichever the node has serves for both, and the size that is asked for tells which is meant.
 */
static uint8_t encoding_for(const struct nc_block_entry *block, const struct nc_open *request)
{
	uint32_t asked_bytes = ntohl(request->ref.bytes);

	if (need_of(request) == NC_NEED_PLAIN)
		return NC_ENCODING_PLAIN;
	if (block->encoding == NC_ENCODING_ZSTD || !asked_bytes)
		return block->encoding;
	return asked_bytes + NC_SECRET_ADDED_BYTES == block->stored_bytes ? NC_ENCODING_SECRET
									  : NC_ENCODING_PLAIN;
}

/* Sets @form, and returns its bytes; or NULL if they are not at hand in that encoding. */
static const uint8_t *find_form(const struct nc_block_entry *block, uint8_t encoding,
				struct nc_form *form)
{
	if ((encoding == NC_ENCODING_ZSTD) == (block->encoding == NC_ENCODING_ZSTD)) {
		*form = (struct nc_form){ block->stored_bytes, block->tag, encoding };
		return block->stored.data;
	}
	*form = (struct nc_form){ .bytes = ntohl(block->ref.bytes) };
	return nc_block_entry_plain(block);
}

static void say_here(struct nc_block_server *server, struct nc_block_entry *block,
		     const struct nc_asker *asker)
{
	struct nc_open opened = {
		.ref = block->ref,
		.asker = asker->request.asker,
		.mtu = htons(MIN(ntohs(asker->request.mtu), mtu_towards(server, asker))),
		.flags = is_on_way(server, &asker->request) ? NC_OPEN_ON_WAY : 0,
		.status = NC_OPEN_HERE,
		.source = block->source == NC_FROM_HOST ? NC_FROM_ORIGIN : block->source,
		.placement = asker->request.placement,
	};
	struct nc_form form;

	memcpy(opened.trail, asker->request.trail, sizeof(opened.trail));
	find_form(block, encoding_for(block, &asker->request), &form);
	nc_form_write(&opened, form);
	if (form.encoding != NC_ENCODING_ZSTD)
		opened.ref.bytes =
			htonl(form.bytes -
			      (form.encoding == NC_ENCODING_SECRET ? NC_SECRET_ADDED_BYTES : 0));
	nc_placer_serve(server->placer, &opened);
	server->host->count.blocks_served += !nc_block_readers_have(&block->readers, asker->nonce);
	nc_block_readers_add(&block->readers, asker->nonce, nc_now_ns());
	nc_asker_answer(server->host, asker, &opened);
}

static void say_kept(struct nc_block_server *server, const struct nc_block_entry *block,
		     const struct nc_asker *asker)
{
	const struct nc_replica *replica = nc_store_find(server->cache->store, &block->ref.id);
	struct nc_open opened = {
		.ref = nc_replica_file(replica).ref,
		.status = NC_OPEN_KEPT,
		.stored_bytes = htonl(replica->stored_bytes),
		.encoding = replica->encoding,
	};

	nc_asker_answer(server->host, asker, &opened);
}

static void on_woken(struct nc_waiter *waiter, struct nc_block_entry *block,
		     enum nc_open_status status)
{
	struct waiting_asker *waiting = container_of(waiter, struct waiting_asker, waiter);

	if (status == NC_OPEN_HERE && waiter->need == NC_NEED_SAVED)
		say_kept(waiting->server, block, &waiting->asker);
	else if (status == NC_OPEN_HERE)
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
		.waiter = { .wake = on_woken,
			    .expires_ns = nc_now_ns() + WAITER_NS,
			    .need = need_of(&asker->request) },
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
	if (request->flags & NC_OPEN_KEEP && !server->cache->store->disk.open) {
		nc_asker_tell(server->cache, asker, NC_OPEN_NOT_KEPT);
	} else if (request->flags & NC_OPEN_KEEP && replica && replica->verified &&
		   !block->saving) {
		say_kept(server, block, asker);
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

static void serve(struct nc_block_server *server, const struct nc_asker *asker)
{
	struct waiting_asker *waiting;
	struct nc_block_entry *block;

	block = nc_block_cache_get(server->cache, &asker->request.ref);
	waiting = block ? find_waiting(block, asker->nonce) : NULL;
	if (waiting)
		waiting->waiter.expires_ns = nc_now_ns() + WAITER_NS;
	if (!block || waiting) {
		nc_asker_tell(server->cache, asker, NC_OPEN_COMING);
		return;
	}
	block->holds++;
	if (nc_block_readers_have(&block->readers, asker->nonce) &&
	    (need_of(&asker->request) == NC_NEED_RECORD || nc_block_entry_plain(block)))
		say_here(server, block, asker);
	else
		take_request(server, block, asker);
	block->holds--;
	nc_block_entry_settle(block);
}

static struct nc_block_server *server_of(struct nc_crowds *crowds)
{
	return container_of(crowds, struct nc_block_server, crowds);
}

static uint32_t port_of(struct nc_crowds *crowds, const struct nc_peer *peer)
{
	struct nc_content_host *host = server_of(crowds)->host;

	return host->ops->port_towards(host, peer);
}

static void serve_in_crowd(struct nc_crowds *crowds, const struct nc_asker *asker)
{
	serve(server_of(crowds), asker);
}

static void direct(struct nc_crowds *crowds, const struct nc_asker *asker,
		   const struct nc_address *peer)
{
	struct nc_open opened = { .ref = asker->request.ref,
				  .target = *peer,
				  .status = NC_OPEN_ELSEWHERE };

	server_of(crowds)->host->count.block_requests_directed++;
	nc_asker_answer(server_of(crowds)->host, asker, &opened);
}

static void defer(struct nc_crowds *crowds, const struct nc_asker *asker)
{
	nc_asker_tell(server_of(crowds)->cache, asker, NC_OPEN_COMING);
}

static void on_barred(struct nc_crowds *crowds, const struct nc_address *peer, const char *why)
{
	struct nc_content_host *host = server_of(crowds)->host;

	host->count.crowd_hosts_barred++;
	host->ops->log("sending no more hosts to %s for blocks: %s", nc_address_format(peer).text,
		       why);
}

void nc_block_server_init(struct nc_block_server *server)
{
	static const struct nc_crowd_ops ops = { port_of, serve_in_crowd, direct, defer,
						 on_barred };

	server->crowds.ops = &ops;
}

/* A host that doubts the node's copy, or wants the node to have one, must reach the node. */
static bool is_for_crowds(const struct nc_open *request)
{
	return request->peer_report == NC_PEER_LEAVING ||
	       (request->abilities & NC_TAKES_PEERS && request->flags == NC_OPEN_SEEK);
}

void nc_block_server_on_open(struct nc_block_server *server, const struct nc_arrival *arrival)
{
	struct nc_asker asker = { .peer = arrival->from,
				  .nonce = arrival->message.hdr.nonce,
				  .request = arrival->message.open };

	if (!nc_ip_is_set(&asker.request.asker.ip))
		asker.request.asker = arrival->from.address;
	if (!asker.nonce)
		return;
	if (is_for_crowds(&asker.request)) {
		asker.told = NC_TAKES_PEERS;
		nc_crowds_take(&server->crowds, &asker, nc_now_ns());
	} else if (!nc_on_path_take_repeat(server->on_path, &asker)) {
		serve(server, &asker);
	}
}

/* Returns whether it has the form that the PULL asks for, and could send packets of that size. */
static bool send_packets(struct nc_block_server *server, const struct nc_block_entry *block,
			 const struct nc_arrival *arrival)
{
	const struct nc_message *request = &arrival->message;
	struct nc_form form;
	const uint8_t *data = find_form(block, request->pull.encoding, &form);

	if (block->state != NC_BLOCK_READY || !data || !nc_form_is_asked(form, &request->pull))
		return false;
	if (nc_pieces_send(&server->host->control->outlet, &arrival->from, request, data,
			   form.bytes) != EMSGSIZE)
		return true;
	nc_mtu_cache_clear(server->mtus);
	return false;
}

void nc_block_server_on_pull(struct nc_block_server *server, const struct nc_arrival *arrival)
{
	const struct nc_message *request = &arrival->message;
	struct nc_block_entry *block = nc_block_cache_find(server->cache, &request->pull.id);
	struct nc_asker asker = { .peer = arrival->from,
				  .nonce = request->hdr.nonce,
				  .request.ref.id = request->pull.id };

	if (!request->pull.wanted) {
		if (!block)
			return;
		nc_block_readers_remove(&block->readers, asker.nonce);
		nc_block_entry_settle(block);
	} else if (block && send_packets(server, block, arrival)) {
		block->readers.heard_ns = nc_now_ns();
		server->host->count.block_packets_sent +=
			__builtin_popcountll(request->pull.wanted);
	} else {
		nc_asker_tell(server->cache, &asker, NC_OPEN_AGAIN);
	}
}
