#include "content/crowd_chains.h"

#include <search.h>

#define MOST_HOSTS	 1024
#define MOST_PLACES	 65536
#define MOST_HOST_PLACES 352 /* the most blocks that a host holds */

struct nc_crowd_host *nc_crowd_host_find(struct nc_crowd_chains *chains,
					 const struct nc_address *address)
{
	struct nc_crowd_host **found = tfind(address, &chains->host_index, nc_address_compare);

	return found ? *found : NULL;
}

struct nc_crowd_host *nc_crowd_host_add(struct nc_crowd_chains *chains,
					const struct nc_address *address)
{
	struct nc_crowd_host *host =
		chains->host_count < MOST_HOSTS ? calloc(1, sizeof(*host)) : NULL;

	if (!host)
		return NULL;
	host->address = *address;
	if (!tsearch(host, &chains->host_index, nc_address_compare)) {
		free(host);
		return NULL;
	}
	TAILQ_INIT(&host->places);
	LIST_INSERT_HEAD(&chains->hosts, host, link);
	chains->host_count++;
	return host;
}

void nc_crowd_host_remove(struct nc_crowd_chains *chains, struct nc_crowd_host *host)
{
	struct nc_crowd_host *other;

	nc_crowd_host_trim(chains, host, NC_NEVER);
	LIST_REMOVE(host, link);
	LIST_FOREACH(other, &chains->hosts, link) {
		if (other->parent == host)
			other->parent = host->parent == other ? NULL : host->parent;
		if (other->follower == host)
			other->follower = NULL;
	}
	tdelete(host, &chains->host_index, nc_address_compare);
	chains->host_count--;
	free(host);
}

static int compare_keys(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct nc_chain_key));
}

struct nc_chain *nc_chain_find(struct nc_crowd_chains *chains, const struct nc_block_id *id,
			       uint32_t port)
{
	struct nc_chain **found =
		tfind(&(struct nc_chain_key){ *id, port }, &chains->chain_index, compare_keys);

	return found ? *found : NULL;
}

static struct nc_chain *add_chain(struct nc_crowd_chains *chains, const struct nc_block_id *id,
				  uint32_t port)
{
	struct nc_chain *chain = calloc(1, sizeof(*chain));

	if (!chain)
		return NULL;
	chain->key = (struct nc_chain_key){ *id, port };
	if (tsearch(chain, &chains->chain_index, compare_keys))
		return chain;
	free(chain);
	return NULL;
}

struct nc_chain_place *nc_chain_place_of(const struct nc_chain *chain,
					 const struct nc_crowd_host *host)
{
	struct nc_chain_place *place = chain && host ? LIST_FIRST(&chain->places) : NULL;

	while (place && place->host != host)
		place = LIST_NEXT(place, chain_link);
	return place;
}

void nc_chain_place_detach(struct nc_chain_place *place)
{
	if (place->upstream)
		place->upstream->follower = NULL;
	place->upstream = NULL;
}

static void remove_place(struct nc_crowd_chains *chains, struct nc_crowd_host *host,
			 struct nc_chain_place *place)
{
	nc_chain_place_detach(place);
	if (place->follower)
		place->follower->upstream = NULL;
	LIST_REMOVE(place, chain_link);
	TAILQ_REMOVE(&host->places, place, host_link);
	host->place_count--;
	chains->place_count--;
	if (LIST_EMPTY(&place->chain->places)) {
		tdelete(place->chain, &chains->chain_index, compare_keys);
		free(place->chain);
	}
	free(place->deferred);
	free(place);
}

struct nc_chain_place *nc_chain_place_add(struct nc_crowd_chains *chains,
					  struct nc_crowd_host *host, const struct nc_asker *asker)
{
	const struct nc_block_id *id = &asker->request.ref.id;
	struct nc_chain_place *place;
	struct nc_asker *deferred;
	struct nc_chain *chain;

	if (host->place_count >= MIN(MOST_HOST_PLACES, MOST_PLACES / chains->host_count))
		remove_place(chains, host, TAILQ_FIRST(&host->places));
	place = chains->place_count < MOST_PLACES ? malloc(sizeof(*place)) : NULL;
	deferred = place ? malloc(sizeof(*deferred)) : NULL;
	chain = deferred
			? nc_chain_find(chains, id, host->port) ?: add_chain(chains, id, host->port)
			: NULL;
	if (!chain) {
		free(deferred);
		free(place);
		return NULL;
	}
	*deferred = *asker;
	*place = (struct nc_chain_place){ .host = host, .chain = chain, .deferred = deferred };
	LIST_INSERT_HEAD(&chain->places, place, chain_link);
	TAILQ_INSERT_TAIL(&host->places, place, host_link);
	host->place_count++;
	chains->place_count++;
	return place;
}

void nc_crowd_host_trim(struct nc_crowd_chains *chains, struct nc_crowd_host *host,
			uint64_t since_ns)
{
	for (struct nc_chain_place *place = TAILQ_FIRST(&host->places), *next;
	     place && place->heard_ns < since_ns; place = next) {
		next = TAILQ_NEXT(place, host_link);
		remove_place(chains, host, place);
	}
}
