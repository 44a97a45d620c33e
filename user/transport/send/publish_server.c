#include "transport/send/publish_server.h"

#include <errno.h>
#include <stdlib.h>

#define FAIL(server, code, ...) \
	((server)->err =        \
		 (server)->err ?: nc_fail(&(server)->client->call->error, code, __VA_ARGS__))

static struct nc_offered_block *find(struct nc_publish_server *server, const struct nc_block_id *id)
{
	for (size_t i = 0; i < NC_PUBLISH_BLOCKS; i++) {
		if (server->blocks[i].state != NC_OFFER_FREE &&
		    nc_block_equal(&server->blocks[i].id, id))
			return &server->blocks[i];
	}
	return NULL;
}

/* A block that is loaded again has the same bytes, so its form needs no tag. */
static struct nc_form form_of(const struct nc_offered_block *block)
{
	return (struct nc_form){ block->cut.record.bytes, 0, block->cut.record.encoding };
}

static void answer(struct nc_channel *channel, const struct nc_message *request,
		   const struct nc_open *opened)
{
	struct nc_message reply;

	nc_message_reply(&reply, NC_OPENED, &request->hdr, sizeof(reply.open));
	reply.open = *opened;
	nc_channel_send(channel, &reply);
}

static void answer_open(struct nc_offered_block *block)
{
	struct nc_name_client *client = block->server->client;
	struct nc_channel *channel = &client->channel;
	uint32_t mtu = nc_socket_mtu(channel->fd, channel->outlet.family);
	struct nc_open opened = {
		.ref.id = block->id,
		.progress = htonl(client->call->monitor.steps),
		.mtu = htons(MIN(mtu, ntohs(block->request.open.mtu))),
		.status = NC_OPEN_COMING,
		.source = NC_FROM_HOST,
	};

	if (block->state == NC_OFFER_READY) {
		opened.status = NC_OPEN_HERE;
		opened.ref.bytes = block->cut.block.ref.bytes;
		nc_form_write(&opened, form_of(block));
	}
	block->used_ns = nc_now_ns();
	answer(channel, &block->request, &opened);
}

static void on_loaded(struct nc_job *job)
{
	struct nc_offered_block *block = container_of(nc_cut_of(job), struct nc_offered_block, cut);
	struct nc_publish_server *server = block->server;

	if (block->cut.err)
		FAIL(server, -block->cut.err, "%s", block->cut.error.text);
	else if (form_of(block).encoding != NC_ENCODING_PLAIN && !block->cut.takes_zstd)
		FAIL(server, EPROTONOSUPPORT,
		     "node %s is too old to hold content under a secret; upgrade nearcastd there",
		     nc_address_format(&server->client->channel.node).text);
	block->state = server->err ? NC_OFFER_FREE : NC_OFFER_READY;
	if (server->err)
		return;
	server->client->call->result.moved_bytes += form_of(block).bytes;
	answer_open(block);
}

/* Returns a free one, or else the one least recently used; or NULL if all are loading. */
static struct nc_offered_block *make_room(struct nc_publish_server *server)
{
	struct nc_offered_block *best = NULL;

	for (size_t i = 0; i < NC_PUBLISH_BLOCKS; i++) {
		struct nc_offered_block *block = &server->blocks[i];

		if (block->state == NC_OFFER_FREE)
			return block;
		if (block->state == NC_OFFER_READY && (!best || block->used_ns < best->used_ns))
			best = block;
	}
	return best;
}

static void load(struct nc_publish_server *server, struct nc_offered_block *block)
{
	const struct nc_open *request = &block->request.open;
	const struct nc_catalog_entry *entry =
		nc_catalog_find(&server->cutter->catalog, &request->ref.id);

	block->cut.data = block->cut.data ?: malloc(NC_STORED_BYTES);
	if (!entry) {
		FAIL(server, ENOENT,
		     "the node asks for block %s, which is no part of what is being published",
		     nc_block_format(&request->ref.id).text);
	} else if (!block->cut.data) {
		FAIL(server, ENOMEM, "no memory for a block");
	} else {
		block->id = request->ref.id;
		block->server = server;
		block->state = NC_OFFER_LOADING;
		block->cut.takes_zstd = request->abilities & NC_TAKES_RECORDS;
		nc_cutter_load(server->cutter, &block->cut, entry, on_loaded);
	}
}

static void on_open(struct nc_publish_server *server, const struct nc_message *request)
{
	struct nc_offered_block *found = find(server, &request->open.ref.id);
	struct nc_offered_block *block = found ?: make_room(server);

	if (!block)
		return;
	block->request = *request;
	if (found)
		answer_open(block);
	else
		load(server, block);
}

static bool on_pull(struct nc_publish_server *server, const struct nc_message *request)
{
	struct nc_channel *channel = &server->client->channel;
	struct nc_offered_block *block = find(server, &request->pull.id);
	bool ready = block && block->state == NC_OFFER_READY;

	if (!request->pull.wanted) {
		if (ready)
			block->state = NC_OFFER_FREE;
		return false;
	}
	if (!ready || !nc_form_is_asked(form_of(block), &request->pull) ||
	    nc_pieces_send(&channel->outlet, NULL, request, block->cut.data,
			   form_of(block).bytes) == EMSGSIZE) {
		answer(channel, request,
		       &(struct nc_open){ .ref.id = request->pull.id, .status = NC_OPEN_AGAIN });
		return false;
	}
	block->used_ns = nc_now_ns();
	server->client->call->result.data_packets += __builtin_popcountll(request->pull.wanted);
	return true;
}

bool nc_publish_server_take(struct nc_publish_server *server, const struct nc_message *request)
{
	if (!server->err && request->hdr.type == NC_OPEN)
		on_open(server, request);
	return !server->err && request->hdr.type == NC_PULL && on_pull(server, request);
}

bool nc_publish_server_is_loading(const struct nc_publish_server *server)
{
	for (size_t i = 0; i < NC_PUBLISH_BLOCKS; i++) {
		if (server->blocks[i].state == NC_OFFER_LOADING)
			return true;
	}
	return false;
}

void nc_publish_server_free(struct nc_publish_server *server)
{
	for (size_t i = 0; i < NC_PUBLISH_BLOCKS; i++)
		free(server->blocks[i].cut.data);
}
