#include "content/content.h"

#include <errno.h>

#include "content/migration.h"
#include "content/name_requests.h"
#include "content/pushed_blocks.h"
#include "content/server.h"

/* Each part uses only those above it. What goes the other way is a callback that is set here. */
struct nc_content {
	struct nc_content_host *host;
	struct nc_scheduler scheduler;
	struct nc_store store;
	struct nc_block_cache cache;
	struct nc_v1_adapter v1;
	struct nc_mtu_cache mtus;
	struct nc_nst nst;
	struct nc_placer placer;
	struct nc_fetcher fetcher;
	struct nc_on_path on_path;
	struct nc_block_server server;
	struct nc_migrator migrator;
	struct nc_publications publications;
	struct nc_name_requests name_requests;
	struct nc_pushed_blocks pushed;
};

static bool tend(struct nc_scheduler *scheduler, uint64_t now_ns)
{
	struct nc_content *content = container_of(scheduler, struct nc_content, scheduler);
	bool busy = nc_on_path_tend(&content->on_path, now_ns);

	busy |= nc_name_requests_tend(&content->name_requests, now_ns);
	busy |= nc_crowds_tend(&content->server.crowds, now_ns);
	busy |= nc_block_cache_tend(&content->cache, now_ns);
	nc_nst_update_map(&content->nst, now_ns);
	return busy;
}

static void migrate(struct nc_store *store, const struct nc_replica *replica)
{
	nc_migration_begin(&container_of(store, struct nc_content, store)->migrator, replica);
}

static void mend(struct nc_block_entry *block)
{
	struct nc_content *content = container_of(block->cache, struct nc_content, cache);

	nc_fetch_seek(&content->fetcher, block, &(struct nc_address){}, 0);
}

static void take_request(struct nc_content *content, const struct nc_arrival *arrival)
{
	struct nc_name_message name;

	switch (arrival->message.hdr.type) {
	case NC_PULL:
		nc_block_server_on_pull(&content->server, arrival);
		return;
	case NC_OPEN:
		nc_block_server_on_open(&content->server, arrival);
		break;
	case NC_NAME:
		/* The end of what this host has just pushed may be only in the chunk cache. */
		if (nc_name_read(&name, &arrival->message) && name.operation == NC_NAME_PUBLISH)
			nc_pushed_blocks_catch_up(&content->pushed);
		nc_name_requests_take(&content->name_requests, arrival);
		break;
	default:
		nc_migration_on_request(&content->migrator, arrival);
	}
	nc_scheduler_wake(&content->scheduler);
}

bool nc_content_receive(struct nc_content *content, const struct nc_arrival *arrival)
{
	const struct nc_message *message = &arrival->message;

	if ((message->hdr.type == NC_NAME_ACK || message->hdr.type == NC_CHALLENGE) &&
	    nc_name_requests_on_answer(&content->name_requests, arrival))
		return true;
	switch (message->hdr.type) {
	case NC_NAME_ACK: /* a late one */
		return true;
	case NC_CHALLENGE:
	case NC_OPENED:
		if (!nc_puller_on_message(&content->scheduler.puller, &arrival->from.address,
					  message, nc_now_ns()))
			return message->hdr.type == NC_OPENED;
		nc_scheduler_wake(&content->scheduler);
		return true;
	case NC_PROBE_ACK:
		return nc_nst_on_probe_answer(&content->nst, arrival) ||
		       nc_migrator_on_probe_answer(&content->migrator, arrival);
	case NC_OPEN:
	case NC_PULL:
	case NC_NAME:
	case NC_MIGRATE:
		if (nc_control_prove(content->host->control, arrival))
			take_request(content, arrival);
		return true;
	default:
		return false;
	}
}

void nc_content_on_block(struct nc_content *content, const uint8_t *datagram, size_t bytes,
			 uint32_t routers)
{
	nc_puller_on_block(&content->scheduler.puller, datagram, bytes, routers, nc_now_ns());
	nc_scheduler_wake(&content->scheduler);
}

void nc_content_on_tapped(struct nc_content *content, const struct nc_hdr *hdr,
			  const uint8_t *payload, size_t bytes)
{
	nc_on_path_take_packet(&content->on_path, hdr, payload, bytes);
}

void nc_content_follow_group(struct nc_content *content, uint32_t group, uint32_t depth)
{
	nc_pushed_blocks_follow(&content->pushed, group, depth);
}

__be32 nc_content_own_load(const struct nc_content *content)
{
	return nc_migrator_own_load(&content->migrator);
}

static void connect_parts(struct nc_content *content, struct nc_content_host *host)
{
	struct nc_scheduler *scheduler = &content->scheduler;
	struct nc_block_cache *cache = &content->cache;
	struct nc_fetcher *fetcher = &content->fetcher;
	struct nc_mtu_cache *mtus = &content->mtus;
	struct nc_placer *placer = &content->placer;
	struct nc_store *store = &content->store;

	*content = (struct nc_content){
		.host = host,
		.scheduler = { .host = host, .tend = tend },
		.store = { .host = host, .scheduler = scheduler, .on_eviction = migrate },
		.cache = { .host = host, .scheduler = scheduler, .store = store, .mend = mend },
		.v1 = { .cache = cache },
		.nst = { .host = host },
		.placer = { .host = host, .store = store },
		.fetcher = { host, scheduler, &content->nst, placer, mtus },
		.on_path = { .host = host, .cache = cache, .placer = placer, .mtus = mtus },
		.server = { host,
			    cache,
			    placer,
			    fetcher,
			    &content->on_path,
			    &content->v1,
			    mtus,
			    {} },
		.migrator = { .host = host,
			      .store = store,
			      .cache = cache,
			      .placer = placer,
			      .fetcher = fetcher },
		.publications = { .host = host,
				  .scheduler = scheduler,
				  .store = store,
				  .v1 = &content->v1 },
		.name_requests = { .host = host,
				   .cache = cache,
				   .fetcher = fetcher,
				   .publications = &content->publications },
		.pushed = { .host = host, .cache = cache },
	};
}

int nc_content_open(struct nc_content **opened, struct nc_content_host *host,
		    struct nc_error *error)
{
	struct nc_content *content = *opened = malloc(sizeof(*content));
	int err;

	if (!content)
		return nc_fail(error, ENOMEM, "no memory for named content");
	connect_parts(content, host);
	nc_block_cache_init(&content->cache);
	nc_block_server_init(&content->server);
	nc_nst_init(&content->nst);
	err = nc_scheduler_open(&content->scheduler, error);
	err = err ?: nc_store_open(&content->store, error);
	err = err ?: nc_publications_open(&content->publications, error);
	err = err ?: nc_name_requests_open(&content->name_requests, error);
	err = err ?: nc_migrator_open(&content->migrator, error);
	err = err ?: nc_pushed_blocks_open(&content->pushed, error);
	if (!err)
		nc_store_fit(&content->store);
	return err;
}

void nc_content_close(struct nc_content *content)
{
	if (!content)
		return;
	nc_scheduler_stop(&content->scheduler);
	nc_publications_abandon_writes(&content->publications);
	nc_name_requests_close(&content->name_requests);
	nc_crowds_close(&content->server.crowds);
	nc_on_path_close(&content->on_path);
	nc_block_cache_close(&content->cache);
	nc_pushed_blocks_close(&content->pushed);
	nc_migrator_close(&content->migrator);
	nc_publications_close(&content->publications);
	nc_store_close(&content->store);
	nc_scheduler_close(&content->scheduler);
	free(content);
}

void nc_content_describe(struct nc_content *content, json_t *status)
{
	const struct nc_content_settings *settings = &content->host->settings;
	const struct nc_replicas *replicas = &content->store.replicas;
	uint64_t used_bytes = replicas->evictor.used_bytes + replicas->deferred.used_bytes;
	json_t *counters = json_object_get(status, "counters");

#define X(name, help) json_object_set_new(counters, #name, json_integer(content->host->count.name));
	NC_CONTENT_COUNTERS(X)
#undef X
	json_object_set_new(status, "store",
			    json_pack("{s:I, s:I, s:I, s:I, s:I, s:s, s:s, s:s, s:f}",
				      "budget_bytes", (json_int_t)settings->store_bytes,
				      "used_bytes", (json_int_t)used_bytes, "pinned_bytes",
				      (json_int_t)replicas->evictor.pinned_bytes, "replicas",
				      (json_int_t)replicas->count, "names",
				      (json_int_t)content->publications.count, "placement",
				      nc_placement_names[settings->placement], "replacement",
				      nc_replacement_names[settings->replacement], "selection",
				      nc_selection_names[settings->selection], "load",
				      content->store.replacements.per_s));
	json_object_set_new(status, "nst", nc_nst_describe(&content->nst));
	json_object_set_new(status, "nit", nc_migrator_describe(&content->migrator));
}
