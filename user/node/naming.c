#include "node/naming.h"

#include <errno.h>

#include "names/client.h"
#include "names/resolver.h"
#include "node/node.h"
#include "node/uplink.h"

struct nc_naming {
	struct nc_resolver resolver;
	struct nc_names_client client;
	struct event *sweep;
};

static void send_control(void *context, const struct nc_peer *to, const struct nc_message *message)
{
	nc_control_send(&((struct nc_node *)context)->control, to, message);
}

static void sweep(int fd UNUSED, short what UNUSED, void *context)
{
	nc_resolver_expire(context, nc_now_ns());
}

int nc_naming_open(struct nc_node *node, struct nc_error *error)
{
	const struct nc_config *config = &node->config;
	struct nc_address self = { nc_ip_from_v4(htonl(INADDR_LOOPBACK)), htons(config->port), 0 };
	struct nc_naming *naming = calloc(1, sizeof(*naming));

	node->naming = naming;
	if (naming)
		naming->sweep = nc_every(node->events, NC_SEC, sweep, &naming->resolver);
	if (!naming || !naming->sweep)
		return nc_fail(error, ENOMEM, "no memory for name resolution");
	naming->resolver.send = send_control;
	naming->resolver.owner = node;
	naming->resolver.max_leases = config->max_name_leases;
	naming->client.resolver.address =
		nc_ip_is_set(&config->resolver.ip) ? config->resolver : self;
	naming->client.advertised = config->address;
	naming->client.send = send_control;
	naming->client.names.resolved = nc_uplink_on_resolved;
	naming->client.names.owner = node;
	nc_names_client_init(&naming->client);
	node->names = &naming->client.names;
	return 0;
}

void nc_naming_close(struct nc_node *node)
{
	if (!node->naming)
		return;
	nc_event_free(node->naming->sweep);
	nc_resolver_expire(&node->naming->resolver, NC_NEVER);
	free(node->naming);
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
		return nc_names_client_receive(&naming->client, &arrival->from, message);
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
	node->count.name_leases_refused = naming->resolver.refused;
}
