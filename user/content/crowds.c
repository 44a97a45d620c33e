#include "content/crowds.h"

#define PLACE_NS      (15 * NC_SEC) /* a host holds a block for 10 s after it has written it */
#define HOST_NS	      (20 * NC_SEC)
#define HASTY_NS      (2 * NC_SEC) /* a host that has waited in vain does not wait again so soon */
#define CATCH_UP_NS   (2 * NC_SEC)
#define MOST_LAG_NS   (3 * NC_SEC) /* twice what a host asks ahead */
#define SLOW_NS	      (20 * NC_SEC)
#define MOST_STRIKES  2
#define FIRST_TERM_NS (2 * NC_SEC)
#define MOST_TERM_NS  (120 * NC_SEC)

/* One call's work. */
struct turn {
	struct nc_crowds *crowds;
	uint64_t now_ns;
};

static bool relays(const struct turn *turn, const struct nc_crowd_host *host)
{
	return host->serves_at.port && !host->barred && turn->now_ns >= host->slow_until_ns;
}

/* Two processes on one machine would only have it send the block twice. */
static bool can_serve(const struct turn *turn, const struct nc_crowd_host *server,
		      const struct nc_crowd_host *host)
{
	const struct nc_ip *from = &server->address.ip, *to = &host->address.ip;

	return relays(turn, server) && !nc_ip_equal(from, to) &&
	       nc_ip_is_v4(from) == nc_ip_is_v4(to);
}

static struct nc_crowd_host *follower_of(const struct turn *turn, const struct nc_crowd_host *host)
{
	struct nc_crowd_host *follower = host->follower;

	return follower && follower->parent == host && relays(turn, follower) ? follower : NULL;
}

/* Parents come from different blocks' chains, so they may form a loop. Every walk is bounded. */
static struct nc_crowd_host *last_behind(const struct turn *turn, struct nc_crowd_host *host)
{
	for (unsigned int left = turn->crowds->chains.host_count; left && follower_of(turn, host);
	     left--)
		host = host->follower;
	return host;
}

/* The host that @host should pull from, or NULL. One that does not relay goes to the end. */
static struct nc_crowd_host *parent_for(const struct turn *turn, const struct nc_crowd_host *host)
{
	struct nc_crowd_host *parent = host->parent;

	for (unsigned int left = turn->crowds->chains.host_count; parent && !relays(turn, parent);
	     left--)
		parent = left ? parent->parent : NULL;
	if (parent && !relays(turn, host))
		parent = last_behind(turn, parent);
	return parent && can_serve(turn, parent, host) ? parent : NULL;
}

static void bar(const struct turn *turn, struct nc_crowd_host *host, const char *why)
{
	struct nc_chain_place *place;

	if (!host || host->barred)
		return;
	host->barred = true;
	TAILQ_FOREACH(place, &host->places, host_link)
		nc_chain_place_detach(place);
	turn->crowds->ops->on_barred(turn->crowds, &host->serves_at, why);
}

/* The copies that its host sends, as far as they are in the way of @host. */
static unsigned int load_of(const struct turn *turn, const struct nc_chain_place *place,
			    const struct nc_crowd_host *host)
{
	return !!place->follower + (relays(turn, host) ? 0 : place->leaves);
}

/* The least loaded place in the chain, or NULL for the node. Among equals, the parent's. */
static struct nc_chain_place *choose_server(const struct turn *turn,
					    const struct nc_chain_place *place)
{
	const struct nc_crowd_host *host = place->host, *parent = parent_for(turn, host);
	unsigned int least = MAX(place->chain->from_node, 1) + 1;
	struct nc_chain_place *best = NULL, *other;

	/* A relay takes no second follower: that would halve the rate of both chains below it. */
	if (relays(turn, host))
		least = 1;
	LIST_FOREACH(other, &place->chain->places, chain_link) {
		unsigned int load = load_of(turn, other, host);

		if (!other->deferred && can_serve(turn, other->host, host) &&
		    (load < least || (best && load == least && other->host == parent))) {
			best = other;
			least = load;
		}
	}
	return best;
}

/*
 * A host that falls ever further behind its parent holds up all below it, so it goes to the end.
 * If that happens twice behind one parent, the parent's link is the slow one.
 */
static void check_lag(const struct turn *turn, const struct nc_chain_place *place,
		      const struct nc_chain_place *server)
{
	uint64_t lag_ns = place->asked_ns - MIN(server->asked_ns, place->asked_ns);
	struct nc_crowd_host *host = place->host;

	if (!host->parent || host->parent != server->host || lag_ns < host->least_lag_ns)
		host->least_lag_ns = lag_ns;
	if (lag_ns < host->least_lag_ns + MOST_LAG_NS || !relays(turn, host))
		return;
	host->slow_until_ns = turn->now_ns + SLOW_NS;
	host->least_lag_ns = lag_ns;
	if (++server->host->strikes == MOST_STRIKES)
		bar(turn, server->host, "those who pull from it fall behind");
}

static void answer(const struct turn *turn, const struct nc_chain_place *place,
		   const struct nc_asker *asker)
{
	struct nc_crowds *crowds = turn->crowds;
	const struct nc_crowd_host *server = nc_crowd_host_find(&crowds->chains, &place->source);

	if (server && !server->barred)
		crowds->ops->direct(crowds, asker, &server->serves_at);
	else
		crowds->ops->serve(crowds, asker);
}

/*
 * A host that does not relay and is a little ahead would stay ahead, and the node would send every
 * block twice. So it waits for this one to catch up.
 */
static void hold_back_leaves(const struct turn *turn, const struct nc_chain_place *place)
{
	const struct nc_chain_place *other;

	LIST_FOREACH(other, &place->chain->places, chain_link) {
		struct nc_crowd_host *leaf = other->host;

		if (other->deferred || other->source.port || relays(turn, leaf) ||
		    !can_serve(turn, place->host, leaf) ||
		    other->asked_ns + CATCH_UP_NS < turn->now_ns)
			continue;
		leaf->parent = place->host;
		leaf->patient_until_ns = turn->now_ns + CATCH_UP_NS;
	}
}

static void place_one(const struct turn *turn, struct nc_chain_place *place)
{
	struct nc_chain_place *server = choose_server(turn, place);
	struct nc_crowd_host *host = place->host;
	struct nc_asker *asker = place->deferred;

	if (server) {
		check_lag(turn, place, server);
		place->source = server->host->address;
		host->leads_ns = 0;
	}
	if (server && relays(turn, host)) {
		server->follower = place;
		place->upstream = server;
		server->host->follower = host;
	} else if (server) {
		server->leaves++;
	} else {
		place->chain->from_node++;
		hold_back_leaves(turn, place);
	}
	host->parent = server ? server->host : NULL;
	place->deferred = NULL;
	answer(turn, place, asker);
	free(asker);
}

static bool should_wait(const struct turn *turn, const struct nc_chain_place *place)
{
	const struct nc_crowd_host *parent = parent_for(turn, place->host);
	const struct nc_chain_place *above = nc_chain_place_of(place->chain, parent);

	return parent && (!above || above->deferred) && turn->now_ns >= place->host->hasty_until_ns;
}

/* Places @place, and then those that have been waiting for it, and so on down the chain. */
static void place_all(const struct turn *turn, struct nc_chain_place *place)
{
	struct nc_chain *chain = place->chain;

	while (place) {
		struct nc_chain_place *other;

		place_one(turn, place);
		place = NULL;
		LIST_FOREACH(other, &chain->places, chain_link) {
			if (other->deferred && !should_wait(turn, other))
				place = other;
		}
	}
}

/*
 * Ends the waits of @host that began before @end, or with NULL all of them. A host asks in the
 * content's order, so a parent that has asked for a later block does not want those.
 */
static void stop_waiting(const struct turn *turn, struct nc_crowd_host *host,
			 const struct nc_chain_place *end)
{
	for (struct nc_chain_place *place = TAILQ_FIRST(&host->places); place != end;
	     place = TAILQ_NEXT(place, host_link)) {
		if (place->deferred)
			place_all(turn, place);
	}
}

/* The host has nothing else to do. The highest that waits goes first, so that the order stays. */
static void hurry(const struct turn *turn, struct nc_chain_place *place)
{
	struct nc_chain_place *top = place, *above;

	for (unsigned int left = turn->crowds->chains.host_count; left; left--) {
		above = nc_chain_place_of(place->chain, parent_for(turn, top->host));
		if (!above || !above->deferred)
			break;
		top = above;
	}
	top->host->hasty_until_ns = turn->now_ns + HASTY_NS;
	place_all(turn, top);
	if (place->deferred)
		place_all(turn, place);
}

/*
 * A chain goes at its first host's pace, and nothing shows whether the others could go faster. So
 * after a term the first goes to the end. Each term is four times the last.
 */
static void end_term(const struct turn *turn, struct nc_crowd_host *host)
{
	struct nc_crowd_host *next = follower_of(turn, host);

	if (!next || parent_for(turn, host)) {
		host->leads_ns = 0;
		return;
	}
	host->leads_ns = host->leads_ns ?: turn->now_ns;
	host->term_ns = host->term_ns ?: FIRST_TERM_NS;
	if (turn->now_ns < host->leads_ns + host->term_ns)
		return;
	next->parent = NULL;
	next->term_ns = MIN(4 * host->term_ns, MOST_TERM_NS);
	host->parent = last_behind(turn, next);
	host->leads_ns = host->least_lag_ns = 0;
	stop_waiting(turn, next, NULL);
}

static void take_report(const struct turn *turn, struct nc_chain_place *place, uint8_t report)
{
	struct nc_crowd_host *server = nc_crowd_host_find(&turn->crowds->chains, &place->source);

	if (report == NC_PEER_SILENT)
		bar(turn, server, "another host says that it does not answer");
	else if (report == NC_PEER_WRONG)
		bar(turn, server, "another host says that it has sent wrong bytes");
	if (place->source.port) {
		place->chain->from_node++;
		place->host->parent = report == NC_PEER_LACKS ? NULL : place->host->parent;
	}
	place->source = (struct nc_address){};
	nc_chain_place_detach(place);
}

static void take_repeat(const struct turn *turn, struct nc_chain_place *place,
			const struct nc_asker *asker)
{
	uint8_t report = asker->request.peer_report;

	place->heard_ns = turn->now_ns;
	/* The content has the same block twice, and each pull needs an answer. */
	if (place->deferred && place->deferred->nonce != asker->nonce)
		place_all(turn, place);
	if (!place->deferred) {
		if (report && report != NC_PEER_IDLE)
			take_report(turn, place, report);
		answer(turn, place, asker);
	} else if (report && turn->now_ns >= place->host->patient_until_ns) {
		hurry(turn, place);
	} else if (!should_wait(turn, place)) {
		place_all(turn, place);
	} else {
		turn->crowds->ops->defer(turn->crowds, asker);
	}
}

static void take_new(const struct turn *turn, struct nc_crowd_host *host,
		     const struct nc_asker *asker)
{
	uint8_t report = asker->request.peer_report;
	struct nc_crowds *crowds = turn->crowds;
	struct nc_chain_place *place = NULL;

	end_term(turn, host);
	if (!report || report == NC_PEER_IDLE)
		place = nc_chain_place_add(&crowds->chains, host, asker);
	if (!place) {
		crowds->ops->serve(crowds, asker);
		return;
	}
	place->asked_ns = place->heard_ns = turn->now_ns;
	if (should_wait(turn, place)) {
		crowds->ops->defer(crowds, asker);
		return;
	}
	place_all(turn, place);
	stop_waiting(turn, host, place);
}

/* A host may have others sent only to the address that it has proved, so not from behind a NAT. */
static struct nc_crowd_host *add_host(struct nc_crowds *crowds, const struct nc_asker *asker)
{
	struct nc_crowd_host *host = nc_crowd_host_add(&crowds->chains, &asker->peer.address);

	if (!host)
		return NULL;
	host->port = crowds->ops->port_of(crowds, &asker->peer);
	if (nc_ip_equal(&asker->request.serves_at.ip, &host->address.ip))
		host->serves_at = asker->request.serves_at;
	return host;
}

void nc_crowds_take(struct nc_crowds *crowds, const struct nc_asker *asker, uint64_t now_ns)
{
	struct nc_crowd_host *host = nc_crowd_host_find(&crowds->chains, &asker->peer.address);
	const struct turn turn = { crowds, now_ns };
	struct nc_chain_place *place;

	if (asker->request.peer_report == NC_PEER_LEAVING) {
		if (host)
			nc_crowd_host_remove(&crowds->chains, host);
		return;
	}
	host = host ?: add_host(crowds, asker);
	if (host)
		host->heard_ns = now_ns;
	if (!host || !host->port) {
		crowds->ops->serve(crowds, asker);
		return;
	}
	place = nc_chain_place_of(
		nc_chain_find(&crowds->chains, &asker->request.ref.id, host->port), host);
	if (place)
		take_repeat(&turn, place, asker);
	else
		take_new(&turn, host, asker);
}

bool nc_crowds_tend(struct nc_crowds *crowds, uint64_t now_ns)
{
	for (struct nc_crowd_host *host = LIST_FIRST(&crowds->chains.hosts), *next; host;
	     host = next) {
		next = LIST_NEXT(host, link);
		if (now_ns - MIN(host->heard_ns, now_ns) > HOST_NS)
			nc_crowd_host_remove(&crowds->chains, host);
		else
			nc_crowd_host_trim(&crowds->chains, host, now_ns - MIN(PLACE_NS, now_ns));
	}
	return crowds->chains.host_count;
}

void nc_crowds_close(struct nc_crowds *crowds)
{
	nc_crowds_tend(crowds, NC_NEVER);
}
