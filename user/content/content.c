#include "content/content.h"

#include <errno.h>

#include "content/fetch.h"
#include "content/on_path.h"
#include "content/server.h"
#include "node/privileges.h"

#define TEND_NS (100 * NC_MS)

static void run_puller(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_content *content = context;
	uint64_t now_ns = nc_now_ns(), due_ns = nc_puller_run(&content->puller, now_ns);

	if (due_ns != NC_NEVER)
		nc_timer_set(content->pulling, MAX(due_ns, now_ns) - now_ns);
}

/* Runs only while something is under way, so that an idle node sleeps. */
static void tend(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_content *content = context;
	uint64_t now_ns = nc_now_ns();
	bool busy = nc_relays_tend(content, now_ns);

	busy |= nc_desk_tend(content, now_ns);
	busy |= nc_stage_tend(content, now_ns);
	nc_nst_publish(content, now_ns);
	if (busy)
		nc_timer_set(content->tending, TEND_NS);
}

void nc_content_wake(struct nc_content *content)
{
	event_active(content->pulling, 0, 0);
	if (!evtimer_pending(content->tending, NULL))
		nc_timer_set(content->tending, TEND_NS);
}

static void collect(int fd UNUSED, short what UNUSED, void *pool)
{
	nc_pool_collect(pool);
}

bool nc_content_receive(struct nc_content *content, const struct nc_arrival *arrival)
{
	const struct nc_message *message = &arrival->message;
	struct nc_control *control = &content->node->control;
	void (*handle)(struct nc_content *, const struct nc_arrival *);

	switch (message->hdr.type) {
	case NC_CHALLENGE:
	case NC_OPENED:
		if (!nc_puller_on_message(&content->puller, &arrival->from.address, message,
					  nc_now_ns()))
			return message->hdr.type == NC_OPENED;
		nc_content_wake(content);
		return true;
	case NC_PROBE_ACK:
		return nc_nst_on_probe_answer(content, arrival) ||
		       nc_neighbours_on_probe_answer(content, arrival);
	case NC_OPEN:
		handle = nc_server_on_open;
		break;
	case NC_PULL:
		handle = nc_server_on_pull;
		break;
	case NC_NAME:
		handle = nc_desk_on_request;
		break;
	case NC_MIGRATE:
		handle = nc_migration_on_request;
		break;
	default:
		return false;
	}
	if (nc_control_prove(control, arrival))
		handle(content, arrival);
	if (message->hdr.type != NC_PULL)
		nc_content_wake(content);
	return true;
}

static void drop_privileges(void)
{
	if (!nc_privileges_drop_all())
		abort();
}

static int start_workers(struct nc_content *content, struct nc_error *error)
{
	struct event_base *events = content->node->events;
	int err;

	nc_pool_add_queue(&content->pool, &content->disk_jobs);
	nc_pool_add_queue(&content->pool, &content->hash_jobs);
	err = nc_pool_open(&content->pool, drop_privileges, error);
	if (err)
		return err;
	content->collecting = nc_watch(events, content->pool.event_fd, collect, &content->pool);
	content->pulling = evtimer_new(events, run_puller, content);
	content->tending = evtimer_new(events, tend, content);
	if (!content->pulling || !content->tending || !content->collecting)
		return nc_fail(error, ENOMEM, "no memory for the event loop");
	return 0;
}

int nc_content_open(struct nc_node *node, struct nc_error *error)
{
	struct nc_content *content = calloc(1, sizeof(*content));
	int err;

	if (!content)
		return nc_fail(error, ENOMEM, "no memory for named content");
	node->content = content;
	content->node = node;
	nc_puller_init(&content->puller, nc_control_send, &node->control,
		       node->control.buffer_bytes);
	nc_stage_init(content);
	nc_nst_init(content);
	err = start_workers(content, error);
	err = err ?: nc_store_open(content, error);
	err = err ?: nc_publications_open(content, error);
	err = err ?: nc_neighbours_open(content, error);
	err = err ?: nc_keeper_open(content, error);
	if (!err)
		nc_store_fit(content);
	return err;
}

void nc_content_close(struct nc_node *node)
{
	struct nc_content *content = node->content;

	if (!content)
		return;
	nc_event_free(content->collecting);
	nc_pool_close(&content->pool);
	nc_desk_close(content);
	nc_relays_close(content);
	nc_stage_close(content);
	nc_keeper_close(content);
	nc_neighbours_close(content);
	nc_publications_close(content);
	nc_store_close(content);
	nc_puller_free(&content->puller);
	nc_event_free(content->pulling);
	nc_event_free(content->tending);
	free(content);
	node->content = NULL;
}

void nc_content_describe(struct nc_content *content, json_t *status)
{
	const struct nc_replicas *replicas = &content->store.replicas;
	const struct nc_config *config = &content->node->config;
	uint64_t used_bytes = replicas->shelf.used_bytes + replicas->deferred.used_bytes;

	json_object_set_new(status, "store",
			    json_pack("{s:I, s:I, s:I, s:I, s:I, s:s, s:s, s:s, s:f}",
				      "budget_bytes", (json_int_t)config->store_bytes, "used_bytes",
				      (json_int_t)used_bytes, "pinned_bytes",
				      (json_int_t)replicas->shelf.pinned_bytes, "replicas",
				      (json_int_t)replicas->count, "names",
				      (json_int_t)content->publications.count, "placement",
				      nc_placement_names[config->placement], "replacement",
				      nc_replacement_names[config->replacement], "selection",
				      nc_selection_names[config->selection], "load",
				      content->store.replacements.per_s));
	json_object_set_new(status, "nst", nc_nst_describe(content));
	json_object_set_new(status, "nit", nc_neighbours_describe(content));
}
