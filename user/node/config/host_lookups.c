/*
 * Each lookup is a getaddrinfo() on a thread of its own, which shares nothing with the loop but a
 * socket. libevent's evdns would pass over nsswitch.conf, and read the hosts file only once.
 * getaddrinfo_a()'s threads would keep the daemon's capabilities.
 */
#include "node/config/host_lookups.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <unistd.h>

#include "node/log.h"
#include "node/status/metrics.h"
#include "node/node.h"
#include "node/privileges.h"

#define TICK_NS	   (200 * NC_MS)
#define RETRY_NS   (2 * NC_SEC) /* for a name with no address, or one at which nothing answers */
#define REFRESH_NS (30 * NC_SEC)

struct nc_lookup {
	LIST_ENTRY(nc_lookup) link;
	struct nc_node *node;
	const char *key;
	struct nc_endpoint *endpoint;
	struct event *answer; /* while a thread is at work */
	uint64_t asked_ns;    /* 0 makes it due */
	bool failing;
};

struct outcome {
	struct nc_endpoint endpoint;
	int err;
	struct nc_error error;
};

/* The thread's own. */
struct errand {
	struct outcome outcome;
	int fd;
};

static void *run_errand(void *context)
{
	struct errand *errand = context;
	struct outcome *outcome = &errand->outcome;

	if (!nc_privileges_drop_all())
		abort();
	outcome->err = nc_endpoint_resolve(&outcome->endpoint, &outcome->error);
	send(errand->fd, outcome, sizeof(*outcome), MSG_NOSIGNAL);
	close(errand->fd);
	free(errand);
	return NULL;
}

/* Takes over @fd. If no thread can be made, its other end finds it closed. */
static void start_errand(const struct nc_endpoint *endpoint, int fd)
{
	struct errand *errand = calloc(1, sizeof(*errand));
	sigset_t all, before;
	pthread_t thread;

	if (errand)
		*errand = (struct errand){ .outcome.endpoint = *endpoint, .fd = fd };
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	if (errand && !pthread_create(&thread, NULL, run_errand, errand)) {
		pthread_detach(thread);
	} else {
		free(errand);
		close(fd);
	}
	pthread_sigmask(SIG_SETMASK, &before, NULL);
}

static void stop_waiting(struct nc_lookup *lookup)
{
	int fd;

	if (!lookup->answer)
		return;
	fd = event_get_fd(lookup->answer);
	event_free(lookup->answer);
	close(fd);
	lookup->answer = NULL;
}

static void take(struct nc_lookup *lookup, const struct outcome *outcome)
{
	struct nc_endpoint *endpoint = lookup->endpoint;
	const struct nc_ip *ip = &outcome->endpoint.address.ip;
	bool moved = !outcome->err && !nc_ip_equal(ip, &endpoint->address.ip);
	struct nc_node *node = lookup->node;

	if (outcome->err && !lookup->failing)
		nc_log("%s: %s; %s", lookup->key, outcome->error.text,
		       nc_endpoint_has_ip(endpoint) ? "keeping its last address" : "trying again");
	else if (!outcome->err && (moved || lookup->failing))
		nc_log("%s: %s is at %s", lookup->key, endpoint->host,
		       nc_address_format(&(struct nc_address){ .ip = *ip }).text);
	lookup->failing = outcome->err;
	if (!moved)
		return;
	endpoint->address.ip = *ip;
	nc_naming_follow(node);
	if (endpoint == &node->config.metrics) {
		nc_metrics_close(node);
		nc_metrics_open(node);
	}
}

static void on_answer(int fd, short what UNUSED, void *context)
{
	struct nc_lookup *lookup = context;
	struct outcome outcome;
	bool whole = recv(fd, &outcome, sizeof(outcome), 0) == sizeof(outcome);

	stop_waiting(lookup);
	/* A Sentinel may have named another master meanwhile. */
	if (whole && !strcmp(outcome.endpoint.host, lookup->endpoint->host))
		take(lookup, &outcome);
}

static void ask(struct nc_lookup *lookup, uint64_t now_ns)
{
	int ends[2];

	lookup->asked_ns = now_ns;
	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends))
		return;
	start_errand(lookup->endpoint, ends[1]);
	lookup->answer = nc_watch(lookup->node->events, ends[0], on_answer, lookup);
	if (!lookup->answer)
		close(ends[0]);
}

static bool is_due(const struct nc_lookup *lookup, uint64_t now_ns)
{
	bool doubted = !nc_endpoint_has_ip(lookup->endpoint) ||
		       nc_naming_misses(lookup->node, lookup->endpoint);

	return !lookup->asked_ns || lookup->asked_ns + (doubted ? RETRY_NS : REFRESH_NS) <= now_ns;
}

static void tick(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_lookups *lookups = context;
	uint64_t now_ns = nc_now_ns();
	struct nc_lookup *lookup;

	LIST_FOREACH(lookup, &lookups->all, link) {
		if (*lookup->endpoint->host && !lookup->answer && is_due(lookup, now_ns))
			ask(lookup, now_ns);
	}
}

static int add(void *context, const char *key, struct nc_endpoint *endpoint)
{
	struct nc_lookup *lookup = malloc(sizeof(*lookup));
	struct nc_node *node = context;

	if (!lookup)
		return -ENOMEM;
	*lookup = (struct nc_lookup){ .node = node, .key = key, .endpoint = endpoint };
	LIST_INSERT_HEAD(&node->lookups.all, lookup, link);
	return 0;
}

static int add_if_named(void *node, const char *key, struct nc_endpoint *endpoint)
{
	return *endpoint->host ? add(node, key, endpoint) : 0;
}

int nc_lookups_open(struct nc_node *node, struct nc_error *error)
{
	struct nc_lookups *lookups = &node->lookups;
	int err = nc_config_each_endpoint(&node->config, add_if_named, node)
			  ?: nc_naming_each_endpoint(node, add, node);

	if (!err && LIST_EMPTY(&lookups->all))
		return 0;
	lookups->tick = err ? NULL : nc_every(node->events, TICK_NS, tick, lookups);
	if (!lookups->tick)
		return nc_fail(error, ENOMEM, "no memory for host names");
	nc_lookups_hurry(lookups);
	return 0;
}

void nc_lookups_close(struct nc_lookups *lookups)
{
	for (struct nc_lookup *lookup = LIST_FIRST(&lookups->all), *next; lookup; lookup = next) {
		next = LIST_NEXT(lookup, link);
		stop_waiting(lookup);
		free(lookup);
	}
	nc_event_free(lookups->tick);
}

void nc_lookups_hurry(struct nc_lookups *lookups)
{
	struct nc_lookup *lookup;

	LIST_FOREACH(lookup, &lookups->all, link)
		lookup->asked_ns = 0;
	if (lookups->tick)
		event_active(lookups->tick, EV_TIMEOUT, 0);
}
