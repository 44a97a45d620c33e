#include "content/on_path.h"

#include "content/fetch.h"

#define MOST_TRANSITS 1024
#define MOST_SILENCES 20
#define SILENT_NS     (3 * NC_SEC) /* then the response has ended, or takes another way */

/* A request that this node has passed on. */
struct nc_transit {
	struct nc_filler filler;
	struct nc_pull pull; /* it has the asker's ID, and only ever opens */
	struct nc_on_path *on_path;
	LIST_ENTRY(nc_transit) link;
	struct nc_asker asker;
	struct nc_block_entry *block; /* NULL if something else is filling it */

	bool tapping;
	uint64_t heard_ns;
	unsigned int silences;
};

static void stop_tap(struct nc_transit *transit)
{
	struct nc_content_host *host = transit->on_path->host;

	if (transit->tapping)
		host->ops->delete_tap(host, transit->pull.id);
	transit->tapping = false;
}

static void free_transit(struct nc_filler *filler)
{
	struct nc_transit *transit = container_of(filler, struct nc_transit, filler);

	stop_tap(transit);
	nc_pull_forget(&transit->pull);
	LIST_REMOVE(transit, link);
	transit->on_path->count--;
	free(transit);
}

static const struct nc_filler_ops transit_ops = { .free = free_transit };

/* Those who were waiting for this node's copy are told to ask again. */
static void end(struct nc_transit *transit)
{
	if (transit->block)
		nc_block_entry_fail(transit->block, NC_OPEN_AGAIN);
	else
		free_transit(&transit->filler);
}

static bool start_tap(struct nc_transit *transit, const struct nc_open *opened)
{
	const struct nc_address *asker = &transit->asker.request.asker;
	struct nc_content_host *host = transit->on_path->host;
	struct nc_block_entry *block = transit->block;

	nc_block_entry_expect_offer(block, opened);
	if (!nc_block_entry_reserve(block) ||
	    !host->ops->add_tap(host, transit->pull.id, &asker->ip, ntohs(opened->mtu)))
		return false;
	nc_pieces_begin(&transit->pull.pieces, opened, block->stored.data);
	block->source = NC_FROM_REPLICA;
	block->state = NC_BLOCK_ARRIVING;
	transit->heard_ns = nc_now_ns();
	transit->tapping = true;
	return true;
}

static void on_pull_changed(struct nc_pull *pull)
{
	struct nc_transit *transit = container_of(pull, struct nc_transit, pull);
	struct nc_block_entry *block = transit->block;
	struct nc_open opened = pull->answer;
	struct nc_rit_entry rit;
	bool keep, copies;

	if (pull->state == NC_PULL_FAILED) {
		nc_asker_tell(transit->on_path->cache, &transit->asker, opened.status);
		end(transit);
		return;
	}
	nc_pull_forget(pull);
	keep = nc_placer_response(transit->on_path->placer, &opened, &rit);
	copies = block && (keep || block->keep || block->waiter_count) &&
		 start_tap(transit, &opened);
	nc_asker_answer(transit->on_path->host, &transit->asker, &opened);
	if (copies) {
		block->keep |= keep;
		block->rit = rit;
	} else {
		end(transit);
	}
}

/* What has been copied so far stays, as the asker keeps it too. */
static void pass_on(struct nc_transit *transit, const struct nc_asker *asker)
{
	struct nc_open *request = &transit->pull.request;
	struct nc_pieces pieces = transit->pull.pieces;
	struct nc_on_path *on_path = transit->on_path;

	transit->asker = *asker;
	*request = asker->request;
	request->mtu = htons(MIN(ntohs(request->mtu),
				 nc_mtu_cache_find(on_path->mtus,
						   &(struct nc_peer){ .address = request->target },
						   nc_now_ns())));
	request->flags &= ~NC_OPEN_KEEP;
	request->abilities &= NC_TAKES_RECORDS;
	nc_placer_request(on_path->placer, request);
	if (request->mtu && nc_pull_open(&on_path->cache->scheduler->puller, &transit->pull,
					 &request->target, nc_now_ns())) {
		transit->pull.pieces = pieces;
		return;
	}
	nc_asker_tell(on_path->cache, asker, NC_OPEN_UNREACHABLE);
	end(transit);
}

void nc_on_path_begin(struct nc_on_path *on_path, struct nc_block_entry *block,
		      const struct nc_asker *asker)
{
	struct nc_transit *transit =
		on_path->count < MOST_TRANSITS ? calloc(1, sizeof(*transit)) : NULL;

	if (!transit) {
		nc_asker_tell(on_path->cache, asker, NC_OPEN_COMING);
		return;
	}
	transit->filler = (struct nc_filler){ .ops = &transit_ops, .pull = &transit->pull };
	transit->on_path = on_path;
	LIST_INSERT_HEAD(&on_path->transits, transit, link);
	on_path->count++;
	if (block->state == NC_BLOCK_EMPTY) {
		transit->block = block;
		block->filler = &transit->filler;
		block->state = NC_BLOCK_ASKING;
		block->target = asker->request.target;
	}
	transit->pull = (struct nc_pull){
		.id = asker->nonce,
		.on_path = true,
		.patience_ns = SILENT_NS, /* the asker knows better when to give up */
		.changed = on_pull_changed,
	};
	pass_on(transit, asker);
}

/* A response's packets come one after another, so the one that was found goes to the front. */
static struct nc_transit *find(struct nc_on_path *on_path, __be64 id)
{
	struct nc_transit *transit;

	LIST_FOREACH(transit, &on_path->transits, link) {
		if (transit->pull.id != id)
			continue;
		LIST_REMOVE(transit, link);
		LIST_INSERT_HEAD(&on_path->transits, transit, link);
		return transit;
	}
	return NULL;
}

/* An asker has one pull for a block. A new one means that the last will never complete the copy. */
static void end_abandoned(struct nc_on_path *on_path, const struct nc_open *request)
{
	struct nc_block_entry *block = nc_block_cache_find(on_path->cache, &request->ref.id);
	struct nc_transit *transit;

	if (!block || !block->filler || block->filler->ops != &transit_ops || block->working)
		return;
	transit = container_of(block->filler, struct nc_transit, filler);
	if (nc_address_equal(&transit->asker.request.asker, &request->asker))
		end(transit);
}

bool nc_on_path_take_repeat(struct nc_on_path *on_path, const struct nc_asker *asker)
{
	struct nc_transit *transit = find(on_path, asker->nonce);

	if (!transit)
		end_abandoned(on_path, &asker->request);
	if (!transit || (transit->pull.state != NC_PULL_OPENING && !transit->tapping))
		return false;
	/* From anyone else, it has gone round a loop of routes. */
	if (!nc_address_equal(&asker->peer.address, &transit->asker.peer.address) ||
	    !nc_block_equal(&asker->request.ref.id, &transit->asker.request.ref.id))
		nc_asker_tell(on_path->cache, asker, NC_OPEN_UNREACHABLE);
	else if (transit->pull.state != NC_PULL_OPENING)
		pass_on(transit, asker);
	else if (nc_now_ns() < transit->pull.heard_ns + NC_NODE_PATIENCE_NS / 2)
		nc_asker_tell(on_path->cache, asker, NC_OPEN_COMING);
	return true;
}

void nc_on_path_take_packet(struct nc_on_path *on_path, const struct nc_hdr *hdr,
			    const uint8_t *payload, size_t bytes)
{
	struct nc_transit *transit = find(on_path, hdr->transfer);
	struct nc_content_host *host = on_path->host;
	uint8_t datagram[sizeof(*hdr) + NC_MAX_MTU];
	__be32 key_id;

	if (!transit || !transit->tapping || bytes > NC_MAX_MTU)
		return;
	transit->heard_ns = nc_now_ns();
	memcpy(mempcpy(datagram, hdr, sizeof(*hdr)), payload, bytes);
	bytes += sizeof(*hdr);
	if (nc_sealer_open(&host->control->sealer, datagram, &bytes, &key_id, transit->heard_ns) ||
	    !nc_pieces_put(&transit->pull.pieces, hdr, datagram + sizeof(*hdr),
			   bytes - sizeof(*hdr)) ||
	    !nc_pieces_are_whole(&transit->pull.pieces))
		return;
	stop_tap(transit);
	nc_pull_forget(&transit->pull);
	host->count.blocks_copied++;
	nc_block_entry_check(transit->block);
}

/* On a slow link a response waits for the same asker's earlier ones. */
static bool waits_its_turn(const struct nc_transit *transit)
{
	const struct nc_transit *other;

	LIST_FOREACH(other, &transit->on_path->transits, link) {
		if (other->heard_ns > transit->heard_ns && other->pull.pieces.received &&
		    nc_address_equal(&other->asker.request.asker, &transit->asker.request.asker))
			return true;
	}
	return false;
}

bool nc_on_path_tend(struct nc_on_path *on_path, uint64_t now_ns)
{
	for (struct nc_transit *transit = LIST_FIRST(&on_path->transits), *next; transit;
	     transit = next) {
		next = LIST_NEXT(transit, link);
		if (!transit->tapping || now_ns < transit->heard_ns + SILENT_NS)
			continue;
		if (transit->pull.pieces.received || ++transit->silences == MOST_SILENCES ||
		    !waits_its_turn(transit))
			end(transit);
		else
			transit->heard_ns = now_ns;
	}
	return on_path->count;
}

void nc_on_path_close(struct nc_on_path *on_path)
{
	for (struct nc_transit *transit = LIST_FIRST(&on_path->transits), *next; transit;
	     transit = next) {
		next = LIST_NEXT(transit, link);
		if (!transit->block)
			free_transit(&transit->filler);
	}
}
