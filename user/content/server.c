#include "content/server.h"

#include <errno.h>

#include "content/content.h"
#include "content/fetch.h"
#include "content/on_path.h"
#include "content/placement.h"

#define MOST_WAITERS 256 /* for one block; any others poll */
#define WAITER_NS    (2 * NC_SEC)

struct waiting {
	struct nc_waiter waiter;
	struct nc_asker asker;
};

void nc_server_answer(struct nc_content *content, const struct nc_asker *asker,
		      const struct nc_open *opened)
{
	struct nc_message reply;

	nc_message_init(&reply, NC_OPENED, NULL, sizeof(reply.open));
	reply.hdr.nonce = asker->nonce;
	reply.open = *opened;
	nc_control_send(&content->node->control, &asker->peer, &reply);
}

void nc_server_tell(struct nc_content *content, const struct nc_asker *asker,
		    enum nc_open_status status)
{
	struct nc_staged *block = nc_stage_find(content, &asker->request.ref.id);
	struct nc_open opened = { .ref = asker->request.ref, .status = status };

	if (block && block->pull)
		opened.progress =
			htonl(block->pull->pieces.received + ntohl(block->pull->answer.progress));
	nc_server_answer(content, asker, &opened);
}

static bool is_on_way(const struct nc_content *content, const struct nc_open *request)
{
	return !(request->flags & NC_OPEN_SEEK) && nc_ip_is_set(&request->target.ip) &&
	       !nc_ports_is_local(&content->node->ports, &request->target.ip);
}

/* The address that an asker will pull from is known only if its OPEN came directly. */
static uint32_t mtu_towards(const struct nc_asker *asker)
{
	if (nc_address_equal(&asker->request.asker, &asker->peer.address))
		return nc_peer_mtu(&asker->peer);
	return nc_path_mtu(&asker->request.asker);
}

static void say_here(struct nc_staged *block, const struct nc_asker *asker)
{
	struct nc_content *content = block->content;
	struct nc_open opened = asker->request;

	opened.ref = block->ref;
	opened.target = (struct nc_address){};
	opened.mtu = htons(MIN(ntohs(opened.mtu), mtu_towards(asker)));
	opened.flags = is_on_way(content, &asker->request) ? NC_OPEN_ON_WAY : 0;
	opened.status = NC_OPEN_HERE;
	opened.progress = 0;
	opened.source = block->source == NC_FROM_HOST ? NC_FROM_ORIGIN : block->source;
	nc_trail_serve(content, &opened);
	NC_COUNT(content, blocks_served) += !nc_stage_has_reader(block, asker->nonce);
	nc_stage_add_reader(block, asker->nonce);
	nc_server_answer(content, asker, &opened);
}

static void on_woken(struct nc_waiter *waiter, struct nc_staged *block, enum nc_open_status status)
{
	struct waiting *waiting = container_of(waiter, struct waiting, waiter);

	if (status == NC_OPEN_HERE)
		say_here(block, &waiting->asker);
	else if (status != NC_OPEN_COMING)
		nc_server_tell(block->content, &waiting->asker, status);
	free(waiting);
}

static struct waiting *find_waiting(const struct nc_staged *block, __be64 nonce)
{
	struct nc_waiter *waiter;

	LIST_FOREACH(waiter, &block->waiters, link) {
		struct waiting *waiting = container_of(waiter, struct waiting, waiter);

		if (waiter->wake == on_woken && waiting->asker.nonce == nonce)
			return waiting;
	}
	return NULL;
}

static void wait_for(struct nc_staged *block, const struct nc_asker *asker)
{
	struct waiting *waiting =
		block->waiter_count < MOST_WAITERS ? malloc(sizeof(*waiting)) : NULL;

	if (!waiting) {
		nc_server_tell(block->content, asker, NC_OPEN_COMING);
		return;
	}
	*waiting = (struct waiting){
		.waiter = { .wake = on_woken, .expires_ns = nc_now_ns() + WAITER_NS },
		.asker = *asker,
	};
	nc_stage_wait(block, &waiting->waiter);
}

/*
 * Another node may wait for a block that this one has only asked for if both are asking the same
 * holder. Any other wait could be one of a circle.
 */
static bool is_worth_waiting(const struct nc_staged *block, const struct nc_open *request)
{
	if (block->state != NC_STAGED_ASKING &&
	    !(block->pull && block->pull->state == NC_PULL_OPENING))
		return block->state != NC_STAGED_EMPTY;
	return request->flags & NC_OPEN_SEEK ||
	       (is_on_way(block->content, request) &&
		nc_address_equal(&block->target, &request->target));
}

static void take_request(struct nc_staged *block, const struct nc_asker *asker)
{
	struct nc_content *content = block->content;
	const struct nc_open *request = &asker->request;
	struct nc_replica *replica;

	if (request->flags & NC_OPEN_SUSPECT)
		nc_stage_doubt(block);
	replica = nc_store_find(content, &block->ref.id);
	if (!(request->flags & NC_OPEN_MOVING)) {
		content->requests.count++;
		NC_COUNT(content, block_requests)++;
		if (replica) {
			NC_COUNT(content, block_hits)++;
			nc_replicas_hit(&content->store.replicas, replica);
			block->source = replica->item.pins ? NC_FROM_ORIGIN : NC_FROM_REPLICA;
		} else if (is_worth_waiting(block, request)) {
			NC_COUNT(content, block_requests_merged)++;
		}
	}
	if (block->state == NC_STAGED_READY) {
		say_here(block, asker);
	} else if (is_worth_waiting(block, request) ||
		   (block->state == NC_STAGED_EMPTY && nc_stage_load(block))) {
		wait_for(block, asker);
	} else if (request->flags & NC_OPEN_SEEK) {
		wait_for(block, asker);
		nc_fetch_seek(block, &request->target, request->flags & NC_OPEN_SUSPECT);
	} else if (is_on_way(content, request)) {
		nc_relay_begin(block, asker);
	} else {
		nc_server_tell(content, asker, NC_OPEN_ABSENT);
	}
}

void nc_server_on_open(struct nc_content *content, const struct nc_arrival *arrival)
{
	struct nc_asker asker = { arrival->from, arrival->message.hdr.nonce,
				  arrival->message.open };
	struct waiting *waiting;
	struct nc_staged *block;

	if (!nc_ip_is_set(&asker.request.asker.ip))
		asker.request.asker = arrival->from.address;
	if (!asker.nonce || nc_relay_on_repeat(content, &asker))
		return;
	block = nc_stage_get(content, &asker.request.ref);
	waiting = block ? find_waiting(block, asker.nonce) : NULL;
	if (waiting)
		waiting->waiter.expires_ns = nc_now_ns() + WAITER_NS;
	if (!block || waiting) {
		nc_server_tell(content, &asker, NC_OPEN_COMING);
		return;
	}
	block->holds++;
	if (nc_stage_has_reader(block, asker.nonce))
		say_here(block, &asker);
	else
		take_request(block, &asker);
	block->holds--;
	nc_stage_settle(block);
}

void nc_server_on_pull(struct nc_content *content, const struct nc_arrival *arrival)
{
	const struct nc_message *request = &arrival->message;
	struct nc_staged *block = nc_stage_find(content, &request->pull.id);
	struct nc_asker asker = { arrival->from,
				  request->hdr.nonce,
				  { .ref.id = request->pull.id } };

	if (!request->pull.wanted) {
		if (block)
			nc_stage_end_reader(block, asker.nonce);
	} else if (!block || block->state != NC_STAGED_READY ||
		   nc_pieces_send(&content->node->control.outlet, &arrival->from, request,
				  block->data, ntohl(block->ref.bytes)) == EMSGSIZE) {
		nc_server_tell(content, &asker, NC_OPEN_AGAIN);
	} else {
		block->read_ns = nc_now_ns();
		NC_COUNT(content, block_packets_sent) += __builtin_popcountll(request->pull.wanted);
	}
}
