#include "content/on_path.h"

#include <bpf/bpf.h>

#include "content/content.h"
#include "node/datapath/queues.h"
#include "content/placement.h"

#define MOST_RELAYS   1024
#define MOST_SILENCES 20
#define SILENT_NS     (3 * NC_SEC) /* then the response has ended, or takes another way */

struct nc_relay {
	struct nc_pull pull; /* it has the asker's ID, and only ever opens */
	struct nc_content *content;
	LIST_ENTRY(nc_relay) link;
	struct nc_asker asker;
	struct nc_staged *block; /* NULL if something else is filling it */

	bool tapping;
	struct nc_next_hop hop; /* towards the asker */
	uint64_t heard_ns;
	unsigned int silences;
};

static int taps_fd(const struct nc_relay *relay)
{
	return NC_MAP_FD(&relay->content->node->datapath, taps);
}

void nc_relay_free(struct nc_relay *relay)
{
	if (!relay)
		return;
	if (relay->tapping)
		bpf_map_delete_elem(taps_fd(relay), &relay->pull.id);
	nc_pull_forget(&relay->pull);
	LIST_REMOVE(relay, link);
	relay->content->relay_count--;
	free(relay);
}

/* Those who waited for its copy ask again. */
static void end(struct nc_relay *relay)
{
	if (relay->block)
		nc_stage_fail(relay->block, NC_OPEN_AGAIN);
	else
		nc_relay_free(relay);
}

static bool start_tap(struct nc_relay *relay, const struct nc_open *opened)
{
	struct nc_peer asker = { .address = relay->asker.request.asker };
	struct nc_node *node = relay->content->node;
	struct nc_staged *block = relay->block;
	const struct nc_node_port *port;
	struct nc_tap tap = { asker.address.ip };

	if (nc_routes_find(&node->routes, &asker, &relay->hop))
		return false;
	port = nc_ports_find(&node->ports, relay->hop.ifindex);
	if (!port || !port->queues[0] ||
	    ntohs(opened->mtu) > MIN(port->interface.mtu,
				     node->datapath.settings.payload_bytes + NC_OVERHEAD_BYTES) ||
	    !nc_stage_reserve(block) ||
	    bpf_map_update_elem(taps_fd(relay), &relay->pull.id, &tap, BPF_ANY))
		return false;
	nc_pieces_begin(&relay->pull.pieces, opened, block->data);
	block->ref.bytes = opened->ref.bytes;
	block->source = NC_FROM_REPLICA;
	block->state = NC_STAGED_ARRIVING;
	relay->heard_ns = nc_now_ns();
	relay->tapping = true;
	return true;
}

static void on_pull_changed(struct nc_pull *pull)
{
	struct nc_relay *relay = container_of(pull, struct nc_relay, pull);
	struct nc_staged *block = relay->block;
	struct nc_open opened = pull->answer;
	struct nc_rit_entry rit;
	bool keep, copies;

	if (pull->state == NC_PULL_FAILED) {
		nc_server_tell(relay->content, &relay->asker, opened.status);
		end(relay);
		return;
	}
	nc_pull_forget(pull);
	keep = nc_trail_response(relay->content, &opened, &rit);
	copies = block && (keep || block->keep || block->waiter_count) && start_tap(relay, &opened);
	nc_server_answer(relay->content, &relay->asker, &opened);
	if (copies) {
		block->keep |= keep;
		block->rit = rit;
	} else {
		end(relay);
	}
}

/* What has been copied so far stays, as the asker keeps it too. */
static void pass_on(struct nc_relay *relay, const struct nc_asker *asker)
{
	struct nc_open *request = &relay->pull.request;
	struct nc_pieces pieces = relay->pull.pieces;
	struct nc_content *content = relay->content;

	relay->asker = *asker;
	*request = asker->request;
	request->mtu = htons(MIN(ntohs(request->mtu), nc_path_mtu(&request->target)));
	nc_trail_request(content, request);
	if (request->mtu &&
	    nc_pull_open(&content->puller, &relay->pull, &request->target, nc_now_ns())) {
		relay->pull.pieces = pieces;
		return;
	}
	nc_server_tell(content, asker, NC_OPEN_UNREACHABLE);
	end(relay);
}

void nc_relay_begin(struct nc_staged *block, const struct nc_asker *asker)
{
	struct nc_content *content = block->content;
	struct nc_relay *relay =
		content->relay_count < MOST_RELAYS ? calloc(1, sizeof(*relay)) : NULL;

	if (!relay) {
		nc_server_tell(content, asker, NC_OPEN_COMING);
		return;
	}
	relay->content = content;
	LIST_INSERT_HEAD(&content->relays, relay, link);
	content->relay_count++;
	if (block->state == NC_STAGED_EMPTY) {
		relay->block = block;
		block->relay = relay;
		block->pull = &relay->pull;
		block->state = NC_STAGED_ASKING;
		block->target = asker->request.target;
	}
	relay->pull = (struct nc_pull){
		.id = asker->nonce,
		.on_path = true,
		.patience_ns = SILENT_NS, /* the asker knows better when to give up */
		.changed = on_pull_changed,
	};
	pass_on(relay, asker);
}

/* A response's packets come one after another, so the one that was found goes to the front. */
static struct nc_relay *find(struct nc_content *content, __be64 id)
{
	struct nc_relay *relay;

	LIST_FOREACH(relay, &content->relays, link) {
		if (relay->pull.id != id)
			continue;
		LIST_REMOVE(relay, link);
		LIST_INSERT_HEAD(&content->relays, relay, link);
		return relay;
	}
	return NULL;
}

/* A node has one pull for a block, so with a new one it must not wait for a copy of its last. */
static void end_abandoned(struct nc_content *content, const struct nc_open *request)
{
	struct nc_staged *block = nc_stage_find(content, &request->ref.id);

	if (block && block->relay && !block->working &&
	    nc_address_equal(&block->relay->asker.request.asker, &request->asker))
		end(block->relay);
}

bool nc_relay_on_repeat(struct nc_content *content, const struct nc_asker *asker)
{
	struct nc_relay *relay = find(content, asker->nonce);

	if (!relay)
		end_abandoned(content, &asker->request);
	if (!relay || (relay->pull.state != NC_PULL_OPENING && !relay->tapping))
		return false;
	/* From anyone else, it has gone round a loop of routes. */
	if (!nc_address_equal(&asker->peer.address, &relay->asker.peer.address) ||
	    !nc_block_equal(&asker->request.ref.id, &relay->asker.request.ref.id))
		nc_server_tell(content, asker, NC_OPEN_UNREACHABLE);
	else if (relay->pull.state != NC_PULL_OPENING)
		pass_on(relay, asker);
	else if (nc_now_ns() < relay->pull.heard_ns + NC_NODE_PATIENCE_NS / 2)
		nc_server_tell(content, asker, NC_OPEN_COMING);
	return true;
}

/* Does what the kernel would have done to route it. */
static void send_on(struct nc_relay *relay, const uint8_t *frame, size_t bytes, bool ipv4)
{
	struct nc_node *node = relay->content->node;
	struct nc_node_port *port = nc_ports_find(&node->ports, relay->hop.ifindex);
	uint8_t *copy = port && bytes <= ETH_HLEN + port->interface.mtu
				? nc_queues_frame(&node->ports, port)
				: NULL;
	struct iphdr ip;

	if (!copy)
		return;
	memcpy(copy, frame, bytes);
	memcpy(mempcpy(copy, relay->hop.mac, ETH_ALEN), port->interface.mac, ETH_ALEN);
	if (ipv4) {
		memcpy(&ip, copy + ETH_HLEN, sizeof(ip));
		ip.ttl--;
		ip.check = nc_sum_fold((uint64_t)ip.check + htons(0x0100));
		memcpy(copy + ETH_HLEN, &ip, sizeof(ip));
	} else {
		copy[ETH_HLEN + offsetof(struct ipv6hdr, hop_limit)]--;
	}
	nc_queues_push(&node->ports, port, bytes);
}

void nc_relay_on_frame(struct nc_content *content, const uint8_t *frame, size_t bytes)
{
	bool ipv4 = frame[ETH_HLEN] >> 4 == 4;
	size_t headers_bytes = ipv4 ? NC_HEADERS_IPV4 : NC_HEADERS_IPV6;
	uint8_t datagram[NC_HEADERS_IPV6 + NC_MAX_MTU];
	struct nc_relay *relay;
	struct nc_hdr hdr;
	__be32 key_id;

	if (bytes <= headers_bytes ||
	    bytes > NC_HEADERS_IPV6 + content->node->datapath.settings.payload_bytes)
		return;
	memcpy(&hdr, frame + headers_bytes - sizeof(hdr), sizeof(hdr));
	relay = find(content, hdr.transfer);
	if (!relay || !relay->hop.ifindex)
		return;
	send_on(relay, frame, bytes, ipv4);
	if (!relay->tapping)
		return;
	relay->heard_ns = nc_now_ns();
	bytes -= headers_bytes - sizeof(hdr);
	memcpy(datagram, frame + headers_bytes - sizeof(hdr), bytes);
	if (nc_sealer_open(&content->node->control.sealer, datagram, &bytes, &key_id,
			   relay->heard_ns) ||
	    !nc_pieces_put(&relay->pull.pieces, &hdr, datagram + sizeof(hdr),
			   bytes - sizeof(hdr)) ||
	    !nc_pieces_are_whole(&relay->pull.pieces))
		return;
	bpf_map_delete_elem(taps_fd(relay), &relay->pull.id);
	relay->tapping = false;
	nc_pull_forget(&relay->pull);
	NC_COUNT(content, blocks_copied)++;
	nc_stage_check(relay->block);
}

/* On a slow link a response waits for the same asker's earlier ones. */
static bool waits_its_turn(const struct nc_relay *relay)
{
	const struct nc_relay *other;

	LIST_FOREACH(other, &relay->content->relays, link) {
		if (other->heard_ns > relay->heard_ns && other->pull.pieces.received &&
		    nc_address_equal(&other->asker.request.asker, &relay->asker.request.asker))
			return true;
	}
	return false;
}

bool nc_relays_tend(struct nc_content *content, uint64_t now_ns)
{
	for (struct nc_relay *relay = LIST_FIRST(&content->relays), *next; relay; relay = next) {
		next = LIST_NEXT(relay, link);
		if (!relay->tapping || now_ns < relay->heard_ns + SILENT_NS)
			continue;
		if (relay->pull.pieces.received || ++relay->silences == MOST_SILENCES ||
		    !waits_its_turn(relay))
			end(relay);
		else
			relay->heard_ns = now_ns;
	}
	return content->relay_count;
}

void nc_relays_close(struct nc_content *content)
{
	for (struct nc_relay *relay = LIST_FIRST(&content->relays), *next; relay; relay = next) {
		next = LIST_NEXT(relay, link);
		if (!relay->block)
			nc_relay_free(relay);
	}
}
