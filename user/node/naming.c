#include "node/naming.h"

#include <errno.h>

#include "names/agent.h"
#include "names/client.h"
#include "names/resolver.h"
#include "names/server.h"
#include "node/node.h"
#include "node/uplink.h"

#define SWEEP_NS (250 * NC_MS)

struct nc_naming {
	struct nc_resolver resolver;
	struct nc_server server;
	struct nc_names_client client;
	struct nc_directory directory;
	struct event *group_sweep;
	struct event *directory_sweep;
	struct event *tick;
	bool woken;
};

static void send_control(void *context, const struct nc_peer *to, const struct nc_message *message)
{
	nc_control_send(&((struct nc_node *)context)->control, to, message);
}

static void sweep_groups(int fd UNUSED, short what UNUSED, void *context)
{
	nc_resolver_expire(context, nc_now_ns());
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

static void wake(void *node)
{
	struct nc_naming *naming = ((struct nc_node *)node)->naming;

	if (!naming->woken)
		nc_timer_set(naming->tick, 0);
	naming->woken = true;
}

/* Any node answers those that name it as their resolver. */
static bool open_servers(struct nc_node *node)
{
	struct nc_naming *naming = node->naming;

	naming->resolver.send = naming->server.send = send_control;
	naming->resolver.owner = naming->server.owner = node;
	naming->resolver.max_leases = node->config.max_name_leases;
	naming->server.max_entries = node->config.max_directory_entries;
	nc_server_init(&naming->server);
	naming->group_sweep = nc_every(node->events, NC_SEC, sweep_groups, &naming->resolver);
	naming->directory_sweep = nc_every(node->events, SWEEP_NS, sweep_directory, naming);
	return naming->group_sweep && naming->directory_sweep;
}

static void open_embedded(struct nc_node *node)
{
	const struct nc_config *config = &node->config;
	struct nc_address self = { nc_ip_from_v4(htonl(INADDR_LOOPBACK)), htons(config->port), 0 };
	struct nc_address gnrs = nc_ip_is_set(&config->resolver.ip) ? config->resolver : self;
	struct nc_naming *naming = node->naming;
	struct nc_carrier carrier = {
		.send = send_control,
		.wake = wake,
		.owner = node,
		.resolvers = { [NC_SCOPE_DOMAIN] = config->enrs, [NC_SCOPE_GLOBAL] = gnrs },
		.advertised = config->address,
		.has_domain = nc_ip_is_set(&config->enrs.ip),
	};

	naming->client.resolver.address = gnrs;
	naming->client.advertised = config->address;
	naming->client.send = send_control;
	naming->client.names.resolved = nc_uplink_on_resolved;
	naming->client.names.owner = node;
	nc_names_client_init(&naming->client);
	nc_directory_init(&naming->directory, &carrier);
}

int nc_naming_open(struct nc_node *node, struct nc_error *error)
{
	struct nc_naming *naming = calloc(1, sizeof(*naming));

	node->naming = naming;
	if (naming)
		naming->tick = evtimer_new(node->events, tick, naming);
	if (!naming || !open_servers(node) || !naming->tick)
		return nc_fail(error, ENOMEM, "no memory for name resolution");
	open_embedded(node);
	node->names = &naming->client.names;
	node->directory = &naming->directory;
	return 0;
}

void nc_naming_close(struct nc_node *node)
{
	struct nc_naming *naming = node->naming;

	if (!naming)
		return;
	nc_event_free(naming->group_sweep);
	nc_event_free(naming->directory_sweep);
	nc_event_free(naming->tick);
	nc_directory_free(&naming->directory);
	nc_resolver_expire(&naming->resolver, NC_NEVER);
	while (nc_server_expire(&naming->server, NC_NEVER))
		;
	free(naming);
}

bool nc_naming_receive(struct nc_node *node, const struct nc_arrival *arrival)
{
	const struct nc_message *message = &arrival->message;
	struct nc_naming *naming = node->naming;

	switch (message->hdr.type) {
	case NC_REGISTER:
	case NC_UNREGISTER:
	case NC_RESOLVE:
		if (nc_control_prove(&node->control, arrival))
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
		return !nc_control_prove(&node->control, arrival) ||
		       nc_server_receive(&naming->server, &arrival->from, message, nc_now_ns());
	case NC_DIRECTORY_ACK:
		nc_directory_receive(&naming->directory, &arrival->from, message, nc_now_ns());
		return true;
	default:
		return false;
	}
}

void nc_naming_describe(struct nc_node *node, json_t *status)
{
	const struct nc_naming *naming = node->naming;

	json_object_set_new(status, "resolver",
			    json_string(nc_address_format(&naming->client.resolver.address).text));
	json_object_set_new(status, "name_leases", json_integer(naming->resolver.leases));
	json_object_set_new(status, "directory_entries",
			    json_integer(nc_server_entries(&naming->server)));
	json_object_set_new(status, "registered",
			    json_boolean(nc_directory_is_settled(&naming->directory)));
	node->count.name_leases_refused = naming->resolver.refused + naming->server.refused;
}
