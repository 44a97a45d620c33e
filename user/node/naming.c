#include "node/naming.h"

#include <errno.h>

#include "names/redis/backend.h"
#include "names/server/group_resolver.h"
#include "names/server/directory_server.h"
#include "util/events.h"
#include "node/host_reports.h"
#include "node/log.h"
#include "node/netlink/advertised.h"
#include "setup/addresses.h"
#include "util/text.h"

#define SWEEP_NS (250 * NC_MS)

struct nc_naming {
	struct nc_naming_host host;
	struct nc_advertised advertised;
	uint32_t next_survey; /* the node's address_generation that calls for one */
	struct nc_guard guard;
	struct nc_resolver resolver;
	struct nc_server server;
	struct nc_names_client client;
	struct nc_directory directory;
	struct nc_redis redis;
	struct nc_host_reports hosts;
	struct event *redis_tick;
	struct event *second;
	struct event *directory_sweep;
	struct event *tick;
	bool woken;
};

static void send_control(void *context, const struct nc_peer *to, const struct nc_message *message)
{
	if (nc_ip_is_set(&to->address.ip))
		nc_control_send(((struct nc_naming *)context)->host.control, to, message);
}

static struct nc_ip own_ip(void *naming, const struct nc_ip *local)
{
	return nc_advertised_for(&((struct nc_naming *)naming)->advertised, local);
}

/* Zeros leave it to the resolver, which sees @source or what NAT has made of it. */
static struct nc_address advertise(struct nc_naming *naming, const struct nc_ip *source)
{
	struct nc_address address = { own_ip(naming, source), htons(naming->host.config->port), 0 };

	if (nc_endpoint_has_ip(&naming->host.config->address))
		return naming->host.config->address.address;
	return nc_ip_equal(&address.ip, source) ? (struct nc_address){} : address;
}

static void follow_embedded(struct nc_naming *naming, enum nc_scope scope,
			    struct nc_address resolver)
{
	struct nc_address advertised = naming->directory.carrier.advertised[scope];
	struct nc_ip source = {};

	/* A route that is gone for a moment is no cause to register everything again. */
	if (nc_endpoint_has_ip(&naming->host.config->address) ||
	    (nc_ip_is_set(&resolver.ip) && nc_address_source(&resolver, &source)))
		advertised = advertise(naming, &source);
	nc_directory_readdress(&naming->directory, scope, &resolver, &advertised);
	if (scope == NC_SCOPE_GLOBAL) {
		naming->client.resolver.address = resolver;
		naming->client.advertised = advertised;
	}
}

void nc_naming_follow(struct nc_naming *naming)
{
	const struct nc_config *config = naming->host.config;
	struct nc_address self = { nc_ip_from_v4(htonl(INADDR_LOOPBACK)), htons(config->port), 0 };

	if (*naming->host.address_generation >= naming->next_survey &&
	    nc_advertised_survey(&naming->advertised, &config->interfaces))
		naming->next_survey = *naming->host.address_generation + 1;
	if (!*config->redis) {
		follow_embedded(naming, NC_SCOPE_DOMAIN, config->enrs.address);
		follow_embedded(naming, NC_SCOPE_GLOBAL,
				nc_endpoint_is_set(&config->resolver) ? config->resolver.address
								      : self);
	} else if (nc_redis_link_identify(&naming->redis.link)) {
		nc_directory_reconnect(&naming->directory, nc_now_ns());
	}
}

static void each_second(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_naming *naming = context;

	nc_resolver_expire(&naming->resolver, nc_now_ns());
	nc_naming_follow(naming);
}

static void sweep_directory(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_naming *naming = context;

	nc_timer_set(naming->directory_sweep,
		     nc_server_expire(&naming->server, nc_now_ns()) ? NC_US : SWEEP_NS);
}

static void tick(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_naming *naming = context;
	uint64_t now_ns = nc_now_ns(), next_ns;

	naming->woken = false;
	next_ns = nc_directory_tick(&naming->directory, now_ns);
	if (!naming->woken)
		nc_timer_set(naming->tick, MAX(next_ns, now_ns) - now_ns);
}

static void wake(void *context)
{
	struct nc_naming *naming = context;

	if (!naming->woken)
		nc_timer_set(naming->tick, 0);
	naming->woken = true;
}

/* Any node answers those that name it as their resolver. */
static bool open_servers(struct nc_naming *naming)
{
	naming->resolver.send = naming->server.send = send_control;
	naming->resolver.own_ip = naming->server.own_ip = own_ip;
	naming->resolver.owner = naming->server.owner = naming;
	naming->resolver.publishers = &naming->host.control->publishers;
	naming->resolver.max_leases = naming->host.config->max_name_leases;
	naming->server.guard = &naming->guard;
	naming->server.max_entries = naming->host.config->max_directory_entries;
	nc_server_init(&naming->server);
	naming->second = nc_every(naming->host.events, NC_SEC, each_second, naming);
	naming->directory_sweep = nc_every(naming->host.events, SWEEP_NS, sweep_directory, naming);
	return naming->second && naming->directory_sweep;
}

static void on_resolved(void *context, const struct nc_gumsid *gumsid,
			const struct nc_resolved *answer)
{
	const struct nc_naming *naming = context;

	naming->host.resolved(naming->host.owner, gumsid, answer);
}

/* @carrier has the back end's own fields. */
static void open_clients(struct nc_naming *naming, struct nc_carrier carrier)
{
	carrier.wake = wake;
	carrier.owner = naming->client.names.owner = naming;
	naming->client.send = carrier.send;
	naming->client.names.resolved = on_resolved;
	nc_names_client_init(&naming->client);
	nc_directory_init(&naming->directory, &carrier);
	naming->directory.guard = &naming->guard;
	nc_naming_follow(naming);
}

static void open_embedded(struct nc_naming *naming)
{
	const struct nc_config *config = naming->host.config;
	struct nc_carrier carrier = {
		.send = send_control,
		.has_domain = nc_endpoint_is_set(&config->enrs),
	};

	if (*config->domain && !carrier.has_domain)
		nc_log("domain has no effect without `redis`; set `enrs`");
	open_clients(naming, carrier);
}

static void send_redis(void *naming, const struct nc_peer *to UNUSED,
		       const struct nc_message *message)
{
	nc_redis_send(&((struct nc_naming *)naming)->redis, message);
}

/*
 * Other nodes replace a loopback address with the one at which they reach Redis, which may be on a
 * link outside `interfaces`. So a node with one interface gives that one's address instead.
 */
static struct nc_address advertise_to_redis(struct nc_redis_link *link, const struct nc_ip *source)
{
	struct nc_naming *naming = container_of(link, struct nc_naming, redis.link);
	const struct nc_config *config = naming->host.config;
	struct nc_address address = advertise(naming, source);

	if (address.port)
		return address;
	address = (struct nc_address){ *source, htons(config->port), 0 };
	if (nc_ip_is_loopback(source) && naming->advertised.outside_count &&
	    config->interfaces.count == 1)
		address.ip = nc_advertised_inside(&naming->advertised, source);
	return address;
}

static void tick_redis(int fd UNUSED, short what UNUSED, void *link)
{
	nc_redis_link_tick(link, nc_now_ns());
}

static int open_redis(struct nc_naming *naming, struct nc_error *error)
{
	const struct nc_config *config = naming->host.config;
	struct nc_redis *redis = &naming->redis;
	struct nc_carrier carrier = { .send = send_redis,
				      .has_domain = *config->domain,
				      .reliable = true };
	int err;

	redis->client = &naming->client;
	redis->directory = &naming->directory;
	redis->link.log = nc_log;
	redis->link.advertise = advertise_to_redis;
	redis->link.settings = nc_config_redis(config);
	err = nc_redis_open(redis, naming->host.events, error);
	if (err)
		return err;
	naming->redis_tick =
		nc_every(naming->host.events, NC_REDIS_TICK_NS, tick_redis, &redis->link);
	if (!naming->redis_tick)
		return nc_fail(error, ENOMEM, "no memory for Redis");
	event_active(naming->redis_tick, EV_TIMEOUT, 0);
	if (nc_endpoint_is_set(&config->enrs) && !carrier.has_domain)
		nc_log("enrs has no effect with `redis`; set `domain`");
	open_clients(naming, carrier);
	return 0;
}

int nc_naming_open(struct nc_naming **opened, const struct nc_naming_host *host,
		   struct nc_error *error)
{
	struct nc_naming *naming = calloc(1, sizeof(*naming));

	*opened = naming;
	if (naming) {
		naming->host = *host;
		naming->hosts.control = host->control;
		naming->hosts.resolver = &naming->client.resolver;
		naming->hosts.redis = *host->config->redis ? &naming->redis.link : NULL;
		naming->tick = evtimer_new(host->events, tick, naming);
	}
	if (!naming || !open_servers(naming) || !naming->tick)
		return nc_fail(error, ENOMEM, "no memory for name resolution");
	naming->guard = (struct nc_guard){
		.publishers = &host->control->publishers,
		.generation = &host->control->publishers_generation,
		.versions = { .folder = host->config->store_dir, .log = nc_log },
	};
	if (nc_guard_is_on(&naming->guard) && nc_version_log_open(&naming->guard.versions, error))
		return -EIO;
	if (*host->config->redis)
		return open_redis(naming, error);
	open_embedded(naming);
	return 0;
}

struct nc_names *nc_naming_names(struct nc_naming *naming)
{
	return &naming->client.names;
}

struct nc_directory *nc_naming_directory(struct nc_naming *naming)
{
	return &naming->directory;
}

void nc_naming_close(struct nc_naming *naming)
{
	if (!naming)
		return;
	nc_host_reports_free(&naming->hosts);
	nc_redis_link_close(&naming->redis.link);
	nc_event_free(naming->redis_tick);
	nc_event_free(naming->second);
	nc_event_free(naming->directory_sweep);
	nc_event_free(naming->tick);
	nc_directory_free(&naming->directory);
	nc_resolver_expire(&naming->resolver, NC_NEVER);
	while (nc_server_expire(&naming->server, NC_NEVER))
		;
	nc_version_log_close(&naming->guard.versions);
	nc_advertised_free(&naming->advertised);
	free(naming);
}

int nc_naming_each_endpoint(struct nc_naming *naming, nc_endpoint_fn *visit, void *owner)
{
	struct nc_redis_link *link = &naming->redis.link;
	int err = *naming->host.config->redis_master
			  ? visit(owner, "redis_master", &link->named_master)
			  : 0;

	for (unsigned int i = 0; !err && i < link->settings.endpoint_count; i++) {
		if (*link->settings.endpoints[i].host)
			err = visit(owner, "redis", &link->settings.endpoints[i]);
	}
	return err;
}

bool nc_naming_misses(const struct nc_naming *naming, const struct nc_endpoint *endpoint)
{
	const struct nc_session *sessions = naming->directory.sessions;
	const struct nc_redis_link *link = &naming->redis.link;
	bool is_redis = endpoint == &link->named_master;

	for (unsigned int i = 0; i < link->settings.endpoint_count; i++)
		is_redis |= endpoint == &link->settings.endpoints[i];
	if (is_redis)
		return !nc_redis_link_is_up(link) ||
		       (*link->settings.master && !link->sentinel.context);
	return (endpoint == &naming->host.config->resolver && sessions[NC_SCOPE_GLOBAL].trouble) ||
	       (endpoint == &naming->host.config->enrs && sessions[NC_SCOPE_DOMAIN].trouble);
}

bool nc_naming_receive(struct nc_naming *naming, const struct nc_arrival *arrival)
{
	const struct nc_message *message = &arrival->message;

	if (nc_host_reports_receive(&naming->hosts, arrival))
		return true;
	switch (message->hdr.type) {
	case NC_REGISTER:
	case NC_UNREGISTER:
	case NC_RESOLVE:
		if (nc_control_prove(naming->host.control, arrival))
			nc_resolver_receive(&naming->resolver, &arrival->from, message,
					    nc_now_ns());
		return true;
	case NC_RESOLVED:
		nc_names_client_receive(&naming->client, &arrival->from, message);
		return true;
	case NC_CHALLENGE:
		return nc_names_client_receive(&naming->client, &arrival->from, message) ||
		       nc_directory_receive(&naming->directory, &arrival->from, message,
					    nc_now_ns());
	case NC_DIRECTORY:
		return !nc_control_prove(naming->host.control, arrival) ||
		       nc_server_receive(&naming->server, &arrival->from, message, nc_now_ns());
	case NC_DIRECTORY_ACK:
		nc_directory_receive(&naming->directory, &arrival->from, message, nc_now_ns());
		return true;
	default:
		return false;
	}
}

static const char *state_of(const struct nc_session *session)
{
	if (session->trouble)
		return session->trouble == -EACCES ? "denied" : "silent";
	if (session->refused != session->offered_again)
		return session->has_forbidden ? "refused" : "full";
	return nc_session_is_settled(session) ? "registered" : "registering";
}

static void set_text(json_t *status, const char *key, const char *text)
{
	json_object_set_new(status, key, text ? json_string(text) : json_null());
}

/* The host name that has no address, and so keeps the node from its resolver; or NULL. */
static const char *unresolved_name(const struct nc_naming *naming)
{
	const struct nc_redis_link *link = &naming->redis.link;
	const struct nc_endpoint *endpoint = &naming->host.config->resolver;

	if (*naming->host.config->redis)
		endpoint = nc_endpoint_is_set(&link->named_master) ? &link->named_master
								   : link->settings.endpoints;
	return *endpoint->host && !nc_endpoint_has_ip(endpoint) ? endpoint->host : NULL;
}

void nc_naming_describe(const struct nc_naming *naming, json_t *status,
			struct nc_daemon_counters *counters)
{
	const struct nc_config *config = naming->host.config;
	const struct nc_session *sessions = naming->directory.sessions;
	const struct nc_redis_link *link = &naming->redis.link;
	bool has_domain = nc_directory_has_domain(&naming->directory), redis = *config->redis;
	const struct nc_address *gnrs =
		redis ? &link->master_address : &naming->client.resolver.address;
	struct nc_address_text resolver = nc_address_format(gnrs);
	struct nc_endpoint_text enrs = nc_endpoint_format(&config->enrs);
	char reason[sizeof(link->problem)], problem[4 * sizeof(reason)], domain[4 * sizeof(enrs)];
	const char *unresolved = unresolved_name(naming);

	if (unresolved)
		snprintf(reason, sizeof(reason), "cannot resolve '%s'", unresolved);
	nc_printable(problem, sizeof(problem), unresolved ? reason : link->problem);
	nc_printable(domain, sizeof(domain), redis ? config->domain : enrs.text);
	set_text(status, "resolver", nc_ip_is_set(&gnrs->ip) ? resolver.text : "unknown");
	set_text(status, "resolver_kind", redis ? "redis" : "embedded");
	set_text(status, "resolver_state", state_of(&sessions[NC_SCOPE_GLOBAL]));
	set_text(status, "resolver_problem",
		 *problem && !nc_redis_link_is_up(link) ? problem : NULL);
	set_text(status, "domain", has_domain ? domain : NULL);
	set_text(status, "domain_state", has_domain ? state_of(&sessions[NC_SCOPE_DOMAIN]) : NULL);
	json_object_set_new(status, "name_leases", json_integer(naming->resolver.leases));
	json_object_set_new(status, "directory_entries",
			    json_integer(nc_server_entries(&naming->server)));
	counters->name_leases_refused = naming->resolver.refused + naming->server.refused;
	/* Redis has no counters of its own, so each node counts what it was refused. */
	for (int scope = 0; redis && scope < NC_SCOPES; scope++)
		counters->name_leases_refused += sessions[scope].ever_refused;
}
