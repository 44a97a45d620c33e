#include <errno.h>

#include "content/content.h"
#include "content/fetch.h"
#include "util/text.h"

#define PURGE_NS    (100 * NC_MS)
#define PURGE_BATCH 4
#define LOADING_NS  (10 * NC_SEC)

/* A replica that is being read into memory, from where its new holder will fetch it. */
struct departure {
	struct nc_waiter waiter;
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

static bool is_off_peak(const struct nc_content *content)
{
	return nc_is_off_peak(&content->node->config.off_peak, second_of_day());
}

static enum nc_migration_step step(struct nc_content *content, struct nc_migration *request,
				   size_t *next)
{
	return nc_migration_step(request, content->store.replacements.per_s,
				 content->neighbours.nit, content->node->config.neighbours.count,
				 nc_now_ns(), drand48(), next);
}

static void send_request(struct nc_content *content, size_t neighbour,
			 const struct nc_migrate *body)
{
	struct nc_peer to = {
		.address = content->node->config.neighbours.endpoints[neighbour].address
	};
	struct nc_message message;

	nc_message_init(&message, NC_MIGRATE, NULL, sizeof(message.migrate));
	message.hdr.cookie = content->neighbours.cookies[neighbour];
	message.migrate = *body;
	nc_control_send(&content->node->control, &to, &message);
}

static void on_loaded(struct nc_waiter *waiter, struct nc_staged *block, enum nc_open_status status)
{
	struct departure *departure = container_of(waiter, struct departure, waiter);
	struct nc_migrate body = {
		.ref = block->ref,
		.ttl = departure->request.ttl,
		.hops = departure->request.hops,
	};

	if (status == NC_OPEN_HERE) {
		nc_stage_await_reader(block);
		send_request(block->content, departure->neighbour, &body);
		NC_COUNT(block->content, migrations_out)++;
	}
	free(departure);
}

void nc_migration_begin(struct nc_content *content, const struct nc_replica *replica)
{
	struct departure plan = { .waiter = { .wake = on_loaded,
					      .expires_ns = nc_now_ns() + LOADING_NS } };
	struct nc_block_ref ref = { replica->id, htonl(replica->bytes) };
	enum nc_migrate_mode mode = content->node->config.migrate;
	struct departure *departure;
	struct nc_staged *block;

	if (mode == NC_MIGRATE_NO || (mode == NC_MIGRATE_OFF_PEAK && !is_off_peak(content)) ||
	    nc_block_is_segment(&ref.id) || !nc_migration_start(&plan.request, &replica->rit) ||
	    step(content, &plan.request, &plan.neighbour) != NC_MIGRATION_FORWARD)
		return;
	block = nc_stage_get(content, &ref);
	departure = block ? malloc(sizeof(*departure)) : NULL;
	if (!departure)
		return;
	*departure = plan;
	if (block->state == NC_STAGED_READY) {
		on_loaded(&departure->waiter, block, NC_OPEN_HERE);
		return;
	}
	nc_stage_wait(block, &departure->waiter);
	if (block->state == NC_STAGED_EMPTY)
		nc_stage_load(block);
}

static void accept_replica(struct nc_content *content, const struct nc_migrate *body,
			   const struct nc_migration *request)
{
	struct nc_staged *block =
		nc_store_find(content, &body->ref.id) ? NULL : nc_stage_get(content, &body->ref);

	if (!block || block->state != NC_STAGED_EMPTY)
		return;
	NC_COUNT(content, migrations_in)++;
	block->keep = true;
	block->rit = nc_migration_arrive(request);
	nc_fetch_from(block, &(struct nc_peer){ .address = body->source }, NC_NODE_PATIENCE_NS);
}

void nc_migration_on_request(struct nc_content *content, const struct nc_arrival *arrival)
{
	struct nc_migrate body = arrival->message.migrate;
	struct nc_migration request = { body.ttl, MAX(body.hops, 1) };
	size_t next;

	if (!nc_neighbours_own_load(content) || nc_block_is_segment(&body.ref.id))
		return;
	if (!nc_ip_is_set(&body.source.ip))
		body.source = arrival->from.address;
	if (step(content, &request, &next) == NC_MIGRATION_ACCEPT) {
		accept_replica(content, &body, &request);
		return;
	}
	body.ttl = request.ttl;
	body.hops = request.hops;
	send_request(content, next, &body);
}

__be32 nc_neighbours_own_load(const struct nc_content *content)
{
	if (!content->store.disk.open || content->node->config.migrate == NC_MIGRATE_NO)
		return 0;
	return htonl(1 + (uint32_t)MIN(content->store.replacements.per_s * 1000.0, INT32_MAX));
}

bool nc_neighbours_on_probe_answer(struct nc_content *content, const struct nc_arrival *arrival)
{
	const struct nc_config *config = &content->node->config;
	struct nc_neighbours *neighbours = &content->neighbours;
	const struct nc_hdr *hdr = &arrival->message.hdr;

	if (hdr->nonce != neighbours->nonce)
		return false;
	for (unsigned int i = 0; hdr->token && i < config->neighbours.count; i++) {
		if (!nc_address_equal(&config->neighbours.endpoints[i].address,
				      &arrival->from.address))
			continue;
		nc_nit_hear(&neighbours->nit[i], (ntohl(hdr->token) - 1) / 1000.0F,
			    config->migration_period_ns, nc_now_ns());
		neighbours->cookies[i] = hdr->cookie;
	}
	return true;
}

static void purge(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_content *content = context;
	const struct nc_config *config = &content->node->config;
	struct nc_replicas *replicas = &content->store.replicas;
	uint64_t limit_bytes =
		nc_purge_limit_bytes(replicas->shelf.capacity_bytes, config->purge_threshold,
				     &config->off_peak, second_of_day());
	size_t batch = MIN(nc_stage_leisure(content, NC_FOR_LOAD), PURGE_BATCH), moved = 0;
	struct nc_meter *load = &content->store.replacements;

	limit_bytes = MAX(limit_bytes, replicas->shelf.pinned_bytes);
	if (!is_off_peak(content) ||
	    (!replicas->deferred.used_bytes && replicas->shelf.used_bytes <= limit_bytes))
		return;
	/* It counts as replacing, and at once: no neighbour is less loaded than an idle node. */
	load->per_s =
		MAX(load->per_s, (float)(load->count + 1) * NC_SEC / config->migration_period_ns);
	while (moved < batch && nc_replicas_release(replicas))
		moved++;
	load->count += moved ?: nc_replicas_shrink(replicas, limit_bytes, batch);
	nc_timer_set(content->neighbours.purge, PURGE_NS);
}

static void end_period(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_content *content = context;
	const struct nc_config *config = &content->node->config;
	uint64_t now_ns = nc_now_ns();
	struct nc_message probe;

	nc_meter_close(&content->store.replacements, now_ns);
	nc_meter_close(&content->requests, now_ns);
	nc_meter_close(&content->bytes_in, now_ns);
	nc_message_init(&probe, NC_PROBE, NULL, 0);
	probe.hdr.nonce = content->neighbours.nonce;
	for (unsigned int i = 0; nc_neighbours_own_load(content) && i < config->neighbours.count;
	     i++) {
		struct nc_peer to = { .address = config->neighbours.endpoints[i].address };

		if (nc_ip_is_set(&to.address.ip))
			nc_control_send(&content->node->control, &to, &probe);
	}
	if (!evtimer_pending(content->neighbours.purge, NULL))
		purge(-1, 0, content);
}

int nc_neighbours_open(struct nc_content *content, struct nc_error *error)
{
	struct nc_neighbours *neighbours = &content->neighbours;
	struct nc_node *node = content->node;

	if (node->config.migrate == NC_MIGRATE_OFF_PEAK &&
	    node->config.off_peak.start_s == node->config.off_peak.end_s)
		return nc_fail(error, EINVAL, "migrate: off-peak needs hours; set `off_peak`");
	neighbours->nonce = nc_random_id();
	neighbours->period =
		nc_every(node->events, node->config.migration_period_ns, end_period, content);
	neighbours->purge = evtimer_new(node->events, purge, content);
	if (!neighbours->period || !neighbours->purge)
		return nc_fail(error, ENOMEM, "no memory for a timer");
	end_period(-1, 0, content);
	return 0;
}

void nc_neighbours_close(struct nc_content *content)
{
	nc_event_free(content->neighbours.period);
	nc_event_free(content->neighbours.purge);
}

json_t *nc_neighbours_describe(const struct nc_content *content)
{
	const struct nc_endpoints *list = &content->node->config.neighbours;
	json_t *out = json_array();

	for (unsigned int i = 0; i < list->count; i++) {
		const struct nc_nit_entry *entry = &content->neighbours.nit[i];
		struct nc_endpoint_text name = nc_endpoint_format(&list->endpoints[i]);
		char shown[4 * sizeof(name)];

		json_array_append_new(
			out, json_pack("{s:s, s:o}", "address",
				       nc_printable(shown, sizeof(shown), name.text), "load",
				       nc_now_ns() < entry->expires_ns ? json_real(entry->load)
								       : json_null()));
	}
	return out;
}
