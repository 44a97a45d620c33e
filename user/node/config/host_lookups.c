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

#include "util/events.h"
#include "node/log.h"
#include "node/naming.h"
#include "node/privileges.h"

#define TICK_NS	   (200 * NC_MS)
#define RETRY_NS   (2 * NC_SEC) /* for a name with no address, or one at which nothing answers */
#define REFRESH_NS (30 * NC_SEC)

struct nc_host_lookup {
	LIST_ENTRY(nc_host_lookup) link;
	struct nc_host_lookups *table;
	const char *key;
	struct nc_endpoint *endpoint;
	struct event *answer; /* while a thread is at work */
	uint64_t asked_ns;    /* 0 makes it due */
	bool failing;
};

struct lookup_outcome {
	struct nc_endpoint endpoint;
	int err;
	struct nc_error error;
};

/* What a lookup's thread owns, and frees as it ends. */
struct lookup_thread {
	struct lookup_outcome outcome;
	int fd;
};

static void *run_lookup(void *context)
{
	struct lookup_thread *work = context;
	struct lookup_outcome *outcome = &work->outcome;

	if (!nc_privileges_drop_all())
		abort();
	outcome->err = nc_endpoint_resolve(&outcome->endpoint, &outcome->error);
	send(work->fd, outcome, sizeof(*outcome), MSG_NOSIGNAL);
	close(work->fd);
	free(work);
	return NULL;
}

/* Takes over @fd. If no thread can be made, its other end finds it closed. */
static void start_thread(const struct nc_endpoint *endpoint, int fd)
{
	struct lookup_thread *work = calloc(1, sizeof(*work));
	sigset_t all, before;
	pthread_t thread;

	if (work)
		*work = (struct lookup_thread){ .outcome.endpoint = *endpoint, .fd = fd };
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	if (work && !pthread_create(&thread, NULL, run_lookup, work)) {
		pthread_detach(thread);
	} else {
		free(work);
		close(fd);
	}
	pthread_sigmask(SIG_SETMASK, &before, NULL);
}

static void stop_waiting(struct nc_host_lookup *lookup)
{
	int fd;

	if (!lookup->answer)
		return;
	fd = event_get_fd(lookup->answer);
	event_free(lookup->answer);
	close(fd);
	lookup->answer = NULL;
}

static void take(struct nc_host_lookup *lookup, const struct lookup_outcome *outcome)
{
	struct nc_endpoint *endpoint = lookup->endpoint;
	const struct nc_ip *ip = &outcome->endpoint.address.ip;
	bool moved = !outcome->err && !nc_ip_equal(ip, &endpoint->address.ip);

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
	lookup->table->on_moved(lookup->table->owner, endpoint);
}

static void on_answer(int fd, short what UNUSED, void *context)
{
	struct nc_host_lookup *lookup = context;
	struct lookup_outcome outcome;
	bool whole = recv(fd, &outcome, sizeof(outcome), 0) == sizeof(outcome);

	stop_waiting(lookup);
	/* A Sentinel may have named another master meanwhile. */
	if (whole && !strcmp(outcome.endpoint.host, lookup->endpoint->host))
		take(lookup, &outcome);
}

static void ask(struct nc_host_lookup *lookup, uint64_t now_ns)
{
	int ends[2];

	lookup->asked_ns = now_ns;
	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends))
		return;
	start_thread(lookup->endpoint, ends[1]);
	lookup->answer = nc_watch(lookup->table->events, ends[0], on_answer, lookup);
	if (!lookup->answer)
		close(ends[0]);
}

static bool is_due(const struct nc_host_lookup *lookup, uint64_t now_ns)
{
	bool doubted = !nc_endpoint_has_ip(lookup->endpoint) ||
		       nc_naming_misses(lookup->table->naming, lookup->endpoint);

	return !lookup->asked_ns || lookup->asked_ns + (doubted ? RETRY_NS : REFRESH_NS) <= now_ns;
}

static void tick(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_host_lookups *lookups = context;
	uint64_t now_ns = nc_now_ns();
	struct nc_host_lookup *lookup;

	LIST_FOREACH(lookup, &lookups->all, link) {
		if (*lookup->endpoint->host && !lookup->answer && is_due(lookup, now_ns))
			ask(lookup, now_ns);
	}
}

static int add(void *context, const char *key, struct nc_endpoint *endpoint)
{
	struct nc_host_lookup *lookup = malloc(sizeof(*lookup));
	struct nc_host_lookups *lookups = context;

	if (!lookup)
		return -ENOMEM;
	*lookup = (struct nc_host_lookup){ .table = lookups, .key = key, .endpoint = endpoint };
	LIST_INSERT_HEAD(&lookups->all, lookup, link);
	return 0;
}

static int add_if_named(void *lookups, const char *key, struct nc_endpoint *endpoint)
{
	return *endpoint->host ? add(lookups, key, endpoint) : 0;
}

int nc_host_lookups_open(struct nc_host_lookups *lookups, struct nc_error *error)
{
	int err = nc_config_each_endpoint(lookups->config, add_if_named, lookups)
			  ?: nc_naming_each_endpoint(lookups->naming, add, lookups);

	if (!err && LIST_EMPTY(&lookups->all))
		return 0;
	lookups->tick = err ? NULL : nc_every(lookups->events, TICK_NS, tick, lookups);
	if (!lookups->tick)
		return nc_fail(error, ENOMEM, "no memory for host names");
	nc_host_lookups_hurry(lookups);
	return 0;
}

void nc_host_lookups_close(struct nc_host_lookups *lookups)
{
	for (struct nc_host_lookup *lookup = LIST_FIRST(&lookups->all), *next; lookup;
	     lookup = next) {
		next = LIST_NEXT(lookup, link);
		stop_waiting(lookup);
		free(lookup);
	}
	nc_event_free(lookups->tick);
}

void nc_host_lookups_hurry(struct nc_host_lookups *lookups)
{
	struct nc_host_lookup *lookup;

	LIST_FOREACH(lookup, &lookups->all, link)
		lookup->asked_ns = 0;
	if (lookups->tick)
		event_active(lookups->tick, EV_TIMEOUT, 0);
}
