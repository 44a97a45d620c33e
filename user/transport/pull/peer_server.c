#include "transport/pull/peer_server.h"

#include <errno.h>

#define NEWS_BYTES (24 << 10) /* readers hear each time that this much more has arrived */
#define CROWDED_NS (10 * NC_SEC)
#define READER_NS  (3 * NC_SEC) /* after this silence, a reader's place may be taken */
#define SILENT_NS  (500 * NC_MS)
#define BETWEEN_NS (20 * NC_MS) /* from the end of a reader's last pull to its next OPEN */

#define for_each_reader(reader, block)                         \
	for (struct nc_held_reader *reader = (block)->readers; \
	     reader < (block)->readers + NC_HELD_READERS; reader++)

static void answer(struct nc_peer_server *server, const struct nc_held_reader *reader,
		   const struct nc_open *opened)
{
	struct nc_message reply;

	nc_message_init(&reply, NC_OPENED, NULL, sizeof(reply.open));
	reply.hdr.nonce = reader->pull;
	reply.open = *opened;
	nc_control_send(server->control, &reader->peer, &reply);
}

static void refuse(struct nc_peer_server *server, const struct nc_held_reader *reader,
		   const struct nc_block_id *id, enum nc_open_status status)
{
	answer(server, reader, &(struct nc_open){ .ref.id = *id, .status = status });
}

static void tell(struct nc_peer_server *server, const struct nc_held_block *block,
		 const struct nc_held_reader *reader)
{
	struct nc_open opened = {
		.ref = block->ref,
		.mtu = reader->mtu,
		.status = block->form.bytes ? NC_OPEN_HERE : NC_OPEN_COMING,
		.source = NC_FROM_HOST,
		.abilities = block->ready_bytes < block->form.bytes ? NC_STILL_ARRIVING : 0,
		.ready_bytes = htonl(block->ready_bytes),
	};

	nc_form_write(&opened, block->form);
	answer(server, reader, &opened);
}

static void tell_all(struct nc_peer_server *server, struct nc_held_block *block)
{
	block->told_bytes = block->ready_bytes;
	for_each_reader(reader, block)
	{
		if (reader->pull)
			tell(server, block, reader);
	}
}

static void on_drop(struct nc_held_blocks *held, struct nc_held_block *block)
{
	struct nc_peer_server *server = container_of(held, struct nc_peer_server, held);

	for_each_reader(reader, block)
	{
		if (!reader->pull)
			continue;
		refuse(server, reader, &block->ref.id, NC_OPEN_ABSENT);
		server->reader_count--;
	}
}

void nc_peer_server_init(struct nc_peer_server *server, struct nc_control *control)
{
	server->control = control;
	server->held.on_drop = on_drop;
	nc_held_blocks_init(&server->held);
}

static struct nc_held_reader *find_reader(struct nc_held_block *block,
					  const struct nc_held_reader *asker)
{
	for_each_reader(reader, block)
	{
		if (reader->pull == asker->pull &&
		    nc_address_equal(&reader->peer.address, &asker->peer.address))
			return reader;
	}
	return NULL;
}

static struct nc_held_reader *find_place(struct nc_held_block *block, uint64_t now_ns)
{
	for_each_reader(reader, block)
	{
		if (!reader->pull || reader->heard_ns + READER_NS < now_ns)
			return reader;
	}
	return NULL;
}

static void on_open(struct nc_peer_server *server, struct nc_held_reader *asker,
		    const struct nc_open *request)
{
	struct nc_held_block *block = nc_held_blocks_find(&server->held, &request->ref.id);
	struct nc_held_reader *reader =
		block ? find_reader(block, asker) ?: find_place(block, asker->heard_ns) : NULL;

	server->held.crowded_until_ns = asker->heard_ns + CROWDED_NS;
	if (!reader) {
		refuse(server, asker, &request->ref.id, NC_OPEN_ABSENT);
		return;
	}
	asker->mtu = htons(MIN(ntohs(request->mtu),
			       nc_mtu_cache_find(&server->mtus, &asker->peer, asker->heard_ns)));
	server->reader_count += !reader->pull;
	*reader = *asker;
	tell(server, block, reader);
}

/* Whether the PULL is for the present form, and for none of the bytes that are not ready. */
static bool can_send(const struct nc_held_block *block, const struct nc_pull_request *request)
{
	uint64_t packets = (uint64_t)ntohl(request->chunk) * request->chunk_packets + 64 -
			   __builtin_clzll(be64toh(request->wanted));

	return block->form.bytes && nc_form_is_asked(block->form, request) &&
	       MIN(packets * ntohs(request->packet_bytes), block->form.bytes) <= block->ready_bytes;
}

static void on_pull(struct nc_peer_server *server, const struct nc_held_reader *asker,
		    const struct nc_message *request)
{
	struct nc_held_block *block = nc_held_blocks_find(&server->held, &request->pull.id);
	struct nc_held_reader *reader = block ? find_reader(block, asker) : NULL;

	if (!request->pull.wanted) {
		server->reader_count -= !!reader;
		if (reader)
			reader->pull = 0;
	} else if (!reader || !can_send(block, &request->pull)) {
		refuse(server, asker, &request->pull.id, NC_OPEN_AGAIN);
	} else if (nc_pieces_send(&server->control->outlet, &asker->peer, request,
				  block->buffer.data, block->form.bytes) == EMSGSIZE) {
		nc_mtu_cache_clear(&server->mtus);
		refuse(server, asker, &request->pull.id, NC_OPEN_AGAIN);
	} else {
		reader->heard_ns = asker->heard_ns;
	}
}

void nc_peer_server_take(struct nc_peer_server *server, const struct nc_arrival *arrival,
			 uint64_t now_ns)
{
	const struct nc_message *request = &arrival->message;
	struct nc_held_reader asker = { .peer = arrival->from,
					.pull = request->hdr.nonce,
					.heard_ns = now_ns };

	if (!asker.pull || !nc_control_prove(server->control, arrival))
		return;
	server->asked_ns = now_ns;
	if (request->hdr.type == NC_OPEN)
		on_open(server, &asker, &request->open);
	else
		on_pull(server, &asker, request);
}

/* The tag changes even for plain bytes, as those that have been passed on may have been wrong. */
void nc_peer_server_restart(struct nc_peer_server *server, struct nc_held_block *block,
			    const struct nc_form *form)
{
	if (!form && !block->form.bytes)
		return;
	block->form = form ? *form : (struct nc_form){};
	block->form.tag = ++server->last_tag;
	block->ready_bytes = 0;
	tell_all(server, block);
}

void nc_peer_server_advance(struct nc_peer_server *server, struct nc_held_block *block,
			    const struct nc_pieces *pieces)
{
	block->ready_bytes =
		MIN(nc_pieces_gapless_bytes(pieces, block->ready_bytes), pieces->bytes - 1);
	if (block->ready_bytes >= block->told_bytes + NEWS_BYTES)
		tell_all(server, block);
}

void nc_peer_server_on_verified(struct nc_peer_server *server, struct nc_held_block *block)
{
	block->ready_bytes = block->form.bytes;
	tell_all(server, block);
}

bool nc_peer_server_is_busy(const struct nc_peer_server *server, uint64_t now_ns)
{
	return server->asked_ns &&
	       now_ns < server->asked_ns + (server->reader_count ? SILENT_NS : BETWEEN_NS);
}
