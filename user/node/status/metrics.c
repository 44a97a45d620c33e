#include "node/status/metrics.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/http.h>
#include <event2/listener.h>

#include "content/host.h"
#include "node/counters.h"
#include "node/log.h"
#include "node/status/status.h"

#define TIMEOUT_S     10
#define HEADERS_BYTES 8192

/* A field of the status. A name that ends in _total is a counter's, and any other a gauge's. */
struct metric {
	const char *section, *key, *name, *help;
};

#define X(name, help) { "counters", #name, #name "_total", help },
static const struct metric exported[] = {
	{ "cache", "bytes", "cache_bytes", "memory of the chunk cache" },
	{ "cache", "chunks", "cache_chunks", "slots in the chunk cache" },
	{ "cache", "held_chunks", "cache_held_chunks", "slots in use" },
	{ "store", "budget_bytes", "store_budget_bytes", "disk that the store may use" },
	{ "store", "used_bytes", "store_used_bytes", "disk that it uses" },
	{ "store", "pinned_bytes", "store_pinned_bytes", "of that, content published here" },
	{ "store", "replicas", "store_replicas", "blocks in the store" },
	{ "interfaces", "attached", "port_attached", "1 while XDP is on the interface" },
	{ "interfaces", "transmit_drops", "port_transmit_drops_total",
	  "frames that the interface could not send, as at a full ring" },
	{ "groups", "children", "group_children", "receivers and nodes right below this node" },
	{ "groups", "depth", "group_depth", "1 at the root; 0 off the tree" },
	{ "groups", "quota_chunks", "group_quota_chunks", "the group's share of the cache" },
	{ "groups", "held_chunks", "group_held_chunks", "slots that it holds" },
	{ "groups", "odata_bytes", "group_odata_bytes_total", "payload of the original data" },
	{ "groups", "odata_packets", "group_odata_packets_total", "original data that came" },
	{ "groups", "lost_packets", "group_lost_packets_total", "original data that did not" },
	{ "groups", "rdata_packets", "group_rdata_packets_total", "repairs from upstream" },
	{ "groups", "nacks", "group_nacks_total", "NACKs from children" },
	{ "groups", "nack_hits", "group_nack_hits_total", "of those, answered by the cache" },
	{ "groups", "nacks_upstream", "group_nacks_upstream_total", "of those, sent on" },
	{ "groups", "repairs_sent", "group_repairs_sent_total", "repairs from the cache" },
	{ "nst", "value", "nst_value", "ERS's value of a holder; the least is asked" },
	{ "nst", "outstanding", "nst_outstanding_requests",
	  "requests that a holder has yet to end" },
	{ "nst", "requests", "nst_requests_total", "blocks asked of a holder" },
	NC_COUNTERS(X) NC_BATCH_COUNTERS(X) NC_DAEMON_COUNTERS(X) NC_CONTENT_COUNTERS(X)
};
#undef X

/*
 * The fields that tell a list's items apart. Two groups' names may print alike, but their GUMSIDs
 * differ.
 */
static const char *const labels[] = { "name", "gumsid", "address", NULL };

static void add_labels(struct evbuffer *out, const json_t *item, const char *const *keys)
{
	char separator = '{';

	for (; *keys; keys++) {
		const char *text = json_string_value(json_object_get(item, *keys));

		if (!text)
			continue;
		evbuffer_add_printf(out, "%c%s=\"", separator, *keys);
		/* The status has no control characters, so no newline. */
		for (; *text; text++)
			evbuffer_add_printf(out, "%s%c", strchr("\\\"", *text) ? "\\" : "", *text);
		evbuffer_add(out, "\"", 1);
		separator = ',';
	}
	if (separator == ',')
		evbuffer_add(out, "}", 1);
}

static void add_head(struct evbuffer *out, const char *name, const char *help)
{
	evbuffer_add_printf(out, "# HELP nearcast_%s %s\n# TYPE nearcast_%s %s\n", name, help, name,
			    strstr(name, "_total") ? "counter" : "gauge");
}

static void add_sample(struct evbuffer *out, const struct metric *metric, const json_t *item)
{
	const json_t *value = json_object_get(item, metric->key);

	evbuffer_add_printf(out, "nearcast_%s", metric->name);
	add_labels(out, item, labels);
	evbuffer_add_printf(out, " %.16g\n",
			    json_number_value(value) + json_is_true(value) +
				    json_array_size(value));
}

static void add_metrics(struct evbuffer *out, const json_t *status)
{
	add_head(out, "node_info", "the node's version, its XDP mode and its resolver's state");
	evbuffer_add_printf(out, "nearcast_node_info");
	add_labels(out, status, (const char *const[]){ "version", "mode", "resolver_state", NULL });
	evbuffer_add_printf(out, " 1\n");
	for (const struct metric *m = exported; m < exported + ARRAY_SIZE(exported); m++) {
		const json_t *section = json_object_get(status, m->section), *item;
		size_t i;

		add_head(out, m->name, m->help);
		if (json_is_object(section))
			add_sample(out, m, section);
		json_array_foreach(section, i, item)
			add_sample(out, m, item);
	}
}

static void on_request(struct evhttp_request *request, void *source)
{
	json_t *status = nc_status_describe(source);

	add_metrics(evhttp_request_get_output_buffer(request), status);
	json_decref(status);
	evhttp_add_header(evhttp_request_get_output_headers(request), "Content-Type",
			  "text/plain; version=0.0.4; charset=utf-8");
	evhttp_send_reply(request, HTTP_OK, "OK", NULL);
}

void nc_metrics_open(struct nc_metrics *metrics)
{
	const struct nc_address *at = &metrics->endpoint->address;
	int family = nc_ip_is_v4(&at->ip) ? AF_INET : metrics->family;
	bool unresolved = *metrics->endpoint->host && !nc_ip_is_set(&at->ip);
	struct evconnlistener *listener;
	union nc_sockaddr address;
	socklen_t bytes = nc_address_to_socket(at, family, &address);

	metrics->http = at->port && !unresolved ? evhttp_new(metrics->events) : NULL;
	if (!metrics->http)
		return;
	evhttp_set_allowed_methods(metrics->http, EVHTTP_REQ_GET);
	evhttp_set_max_headers_size(metrics->http, HEADERS_BYTES);
	evhttp_set_max_body_size(metrics->http, 0);
	evhttp_set_timeout(metrics->http, TIMEOUT_S);
	evhttp_set_cb(metrics->http, "/metrics", on_request, metrics->status);
	listener = evconnlistener_new_bind(metrics->events, NULL, NULL,
					   LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC |
						   LEV_OPT_REUSEABLE,
					   -1, &address.any, bytes);
	if (!listener || !evhttp_bind_listener(metrics->http, listener))
		nc_log("metrics: cannot listen on TCP port %u: %s", ntohs(at->port),
		       strerror(errno));
}

void nc_metrics_close(struct nc_metrics *metrics)
{
	if (metrics->http)
		evhttp_free(metrics->http);
}
