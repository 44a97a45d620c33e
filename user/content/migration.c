#include "content/migration.h"

#include <errno.h>

#include "util/text.h"

#define PURGE_NS    (100 * NC_MS)
#define PURGE_BATCH 4
#define LOADING_NS  (10 * NC_SEC)

/* A replica that is being read into memory, from where its new holder will fetch it. */
struct departure {
	struct nc_waiter waiter;
	struct nc_migrator *migrator;
	struct nc_migration request;
	size_t neighbour;
};

static uint32_t second_of_day(void)
{
	time_t now = time(NULL);
	struct tm local = {};

	localtime_r(&now, &local);
	return local.tm_hour * 3600 + local.tm_min * 60 + local.tm_sec;
}

static bool is_off_peak(const struct nc_migrator *migrator)
{
	return nc_is_off_peak(&migrator->host->settings.off_peak, second_of_day());
}

static enum nc_migration_step step(struct nc_migrator *migrator, struct nc_migration *request,
				   size_t *next)
{
	return nc_migration_step(request, migrator->store->replacements.per_s, migrator->nit,
				 migrator->host->settings.neighbour_count, nc_now_ns(), drand48(),
				 next);
}

static void send_request(struct nc_migrator *migrator, size_t neighbour,
			 const struct nc_migrate *body)
{
	struct nc_peer to = { .address = migrator->host->settings.neighbours[neighbour].address };
	struct nc_message message;

	nc_message_init(&message, NC_MIGRATE, NULL, sizeof(message.migrate));
	message.hdr.cookie = migrator->cookies[neighbour];
	message.migrate = *body;
	nc_control_send(migrator->host->control, &to, &message);
}

static void on_loaded(struct nc_waiter *waiter, struct nc_block_entry *block,
		      enum nc_open_status status)
{
	struct departure *departure = container_of(waiter, struct departure, waiter);
	struct nc_migrate body = {
		.ref = block->ref,
		.ttl = departure->request.ttl,
		.hops = departure->request.hops,
	};

	if (status == NC_OPEN_HERE) {
		nc_block_readers_expect(&block->readers, nc_now_ns());
		send_request(departure->migrator, departure->neighbour, &body);
		departure->migrator->host->count.migrations_out++;
	}
	free(departure);
}

void nc_migration_begin(struct nc_migrator *migrator, const struct nc_replica *replica)
{
	struct departure plan = { .waiter = { .wake = on_loaded,
					      .expires_ns = nc_now_ns() + LOADING_NS },
				  .migrator = migrator };
	struct nc_block_ref ref = { replica->id, htonl(replica->bytes) };
	const struct nc_content_settings *settings = &migrator->host->settings;
	struct departure *departure;
	struct nc_block_entry *block;

	if (!settings->migrates || (settings->migrates_off_peak_only && !is_off_peak(migrator)) ||
	    nc_block_is_segment(&ref.id) || !nc_migration_start(&plan.request, &replica->rit) ||
	    step(migrator, &plan.request, &plan.neighbour) != NC_MIGRATION_FORWARD)
		return;
	block = nc_block_cache_get(migrator->cache, &ref);
	departure = block ? malloc(sizeof(*departure)) : NULL;
	if (!departure)
		return;
	*departure = plan;
	if (block->state == NC_BLOCK_EMPTY)
		nc_block_entry_load(block);
	nc_block_entry_wait(block, &departure->waiter);
}

static void accept_replica(struct nc_migrator *migrator, const struct nc_migrate *body,
			   const struct nc_migration *request)
{
	struct nc_block_entry *block = nc_store_find(migrator->store, &body->ref.id)
					       ? NULL
					       : nc_block_cache_get(migrator->cache, &body->ref);

	if (!block || block->state != NC_BLOCK_EMPTY)
		return;
	migrator->host->count.migrations_in++;
	block->keep = true;
	block->rit = nc_migration_arrive(request);
	nc_fetch_from(migrator->fetcher, block, &(struct nc_peer){ .address = body->source },
		      NC_NODE_PATIENCE_NS);
}

void nc_migration_on_request(struct nc_migrator *migrator, const struct nc_arrival *arrival)
{
	struct nc_migrate body = arrival->message.migrate;
	struct nc_migration request = { body.ttl, MAX(body.hops, 1) };
	size_t next;

	if (!nc_migrator_own_load(migrator) || nc_block_is_segment(&body.ref.id))
		return;
	if (!nc_ip_is_set(&body.source.ip))
		body.source = arrival->from.address;
	if (step(migrator, &request, &next) == NC_MIGRATION_ACCEPT) {
		accept_replica(migrator, &body, &request);
		return;
	}
	body.ttl = request.ttl;
	body.hops = request.hops;
	send_request(migrator, next, &body);
}

__be32 nc_migrator_own_load(const struct nc_migrator *migrator)
{
	if (!migrator->store->disk.open || !migrator->host->settings.migrates)
		return 0;
	return htonl(1 + (uint32_t)MIN(migrator->store->replacements.per_s * 1000.0, INT32_MAX));
}

bool nc_migrator_on_probe_answer(struct nc_migrator *migrator, const struct nc_arrival *arrival)
{
	const struct nc_content_settings *settings = &migrator->host->settings;
	const struct nc_hdr *hdr = &arrival->message.hdr;

	if (hdr->nonce != migrator->nonce)
		return false;
	for (unsigned int i = 0; hdr->token && i < settings->neighbour_count; i++) {
		if (!nc_address_equal(&settings->neighbours[i].address, &arrival->from.address))
			continue;
		nc_nit_hear(&migrator->nit[i], (ntohl(hdr->token) - 1) / 1000.0F,
			    settings->migration_period_ns, nc_now_ns());
		migrator->cookies[i] = hdr->cookie;
	}
	return true;
}

static void purge(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_migrator *migrator = context;
	const struct nc_content_settings *settings = &migrator->host->settings;
	struct nc_replicas *replicas = &migrator->store->replicas;
	uint64_t limit_bytes =
		nc_purge_limit_bytes(replicas->evictor.capacity_bytes, settings->purge_threshold,
				     &settings->off_peak, second_of_day());
	size_t batch = MIN(nc_block_buffers_idle(&migrator->cache->buffers, NC_FOR_LOAD),
			   PURGE_BATCH),
	       moved = 0;
	struct nc_meter *load = &migrator->store->replacements;

	limit_bytes = MAX(limit_bytes, replicas->evictor.pinned_bytes);
	if (!is_off_peak(migrator) ||
	    (!replicas->deferred.used_bytes && replicas->evictor.used_bytes <= limit_bytes))
		return;
	/* The purge counts as load at once, as an idle node would find no less loaded neighbour. */
	load->per_s =
		MAX(load->per_s, (float)(load->count + 1) * NC_SEC / settings->migration_period_ns);
	while (moved < batch && nc_replicas_release(replicas))
		moved++;
	load->count += moved ?: nc_replicas_shrink(replicas, limit_bytes, batch);
	nc_timer_set(migrator->purge, PURGE_NS);
}

static void end_period(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_migrator *migrator = context;
	const struct nc_content_settings *settings = &migrator->host->settings;
	uint64_t now_ns = nc_now_ns();
	struct nc_message probe;

	nc_meter_close(&migrator->store->replacements, now_ns);
	nc_meter_close(&migrator->placer->requests, now_ns);
	nc_meter_close(&migrator->placer->bytes_in, now_ns);
	nc_message_init(&probe, NC_PROBE, NULL, 0);
	probe.hdr.nonce = migrator->nonce;
	for (unsigned int i = 0; nc_migrator_own_load(migrator) && i < settings->neighbour_count;
	     i++) {
		struct nc_peer to = { .address = settings->neighbours[i].address };

		if (nc_ip_is_set(&to.address.ip))
			nc_control_send(migrator->host->control, &to, &probe);
	}
	if (!evtimer_pending(migrator->purge, NULL))
		purge(-1, 0, migrator);
}

int nc_migrator_open(struct nc_migrator *migrator, struct nc_error *error)
{
	const struct nc_content_settings *settings = &migrator->host->settings;
	struct event_base *events = migrator->host->events;

	if (settings->migrates_off_peak_only &&
	    settings->off_peak.start_s == settings->off_peak.end_s)
		return nc_fail(error, EINVAL, "migrate: off-peak needs hours; set `off_peak`");
	migrator->nonce = nc_random_id();
	migrator->nit = calloc(settings->neighbour_count + 1, sizeof(*migrator->nit));
	migrator->cookies = calloc(settings->neighbour_count + 1, sizeof(*migrator->cookies));
	migrator->period = nc_every(events, settings->migration_period_ns, end_period, migrator);
	migrator->purge = evtimer_new(events, purge, migrator);
	if (!migrator->nit || !migrator->cookies || !migrator->period || !migrator->purge)
		return nc_fail(error, ENOMEM, "no memory for the table of neighbours");
	end_period(-1, 0, migrator);
	return 0;
}

void nc_migrator_close(struct nc_migrator *migrator)
{
	free(migrator->nit);
	free(migrator->cookies);
	nc_event_free(migrator->period);
	nc_event_free(migrator->purge);
}

json_t *nc_migrator_describe(const struct nc_migrator *migrator)
{
	const struct nc_content_settings *settings = &migrator->host->settings;
	json_t *out = json_array();

	for (unsigned int i = 0; i < settings->neighbour_count; i++) {
		const struct nc_nit_entry *entry = &migrator->nit[i];
		struct nc_endpoint_text name = nc_endpoint_format(&settings->neighbours[i]);
		char shown[4 * sizeof(name)];

		json_array_append_new(
			out, json_pack("{s:s, s:o}", "address",
				       nc_printable(shown, sizeof(shown), name.text), "load",
				       nc_now_ns() < entry->expires_ns ? json_real(entry->load)
								       : json_null()));
	}
	return out;
}
