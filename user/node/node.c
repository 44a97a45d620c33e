#include "node/node.h"

#include <errno.h>
#include <signal.h>
#include <sys/resource.h>

#include "content/content.h"
#include "node/config/reload.h"
#include "node/log.h"
#include "node/privileges.h"
#include "node/tree/adopt.h"
#include "node/tree/joins.h"
#include "node/tree/mnft.h"
#include "node/tree/second_sender.h"
#include "node/tree/stripes.h"
#include "node/tree/uplink.h"
#include "util/units.h"

#define HEARTBEAT_NS  (100 * NC_MS)
#define ALIVE_NS      (4 * HEARTBEAT_NS)
#define CONTROL_BATCH 16 /* between turns of the loop, so that repairs do not wait */

static void answer_probe(struct nc_node *node, const struct nc_arrival *arrival)
{
	struct nc_message reply;

	nc_message_reply(&reply, NC_PROBE_ACK, &arrival->message.hdr, 0);
	reply.hdr.hops = arrival->routers;
	reply.hdr.hears_sender =
		nc_second_sender_hears_first(nc_group_find(&node->groups, &reply.hdr.gumsid));
	reply.hdr.token = nc_content_own_load(node->content);
	nc_control_cookie(&node->control, &arrival->from.address, &reply.hdr.cookie);
	nc_control_send(&node->control, &arrival->from, &reply);
}

static void dispatch(struct nc_node *node, const struct nc_arrival *arrival)
{
	const struct nc_message *message = &arrival->message;

	switch (message->hdr.type) {
	case NC_PROBE:
		answer_probe(node, arrival);
		break;
	case NC_JOIN:
		if (nc_control_prove(&node->control, arrival))
			nc_joins_on_join(&node->groups, arrival);
		break;
	case NC_REFUSED:
		nc_log("%s says of this node's messages: %s",
		       nc_address_format(&arrival->from.address).text,
		       nc_refusal_text(message->hdr.hops) ?: "it refuses them");
		break;
	case NC_LEAVE:
		nc_joins_on_leave(&node->groups, arrival);
		break;
	case NC_SUMMARY:
		nc_stripes_on_summary(&node->groups, arrival);
		break;
	case NC_STATUS:
		if (nc_control_prove(&node->control, arrival))
			nc_status_on_request(&node->status, arrival);
		break;
	case NC_CHALLENGE:
	case NC_JOIN_ACK:
	case NC_PROBE_ACK:
		nc_uplink_on_answer(&node->groups, arrival);
		break;
	default:
		node->count.control_malformed++;
	}
}

static void on_datagram(void *context, struct nc_arrival *arrival, const uint8_t *datagram,
			size_t bytes)
{
	struct nc_node *node = context;

	if (nc_datagram_type(datagram, bytes) == NC_BLOCK) {
		nc_content_on_block(node->content, datagram, bytes, arrival->routers);
	} else if (!nc_message_parse(&arrival->message, datagram, bytes)) {
		node->count.control_malformed++;
	} else if (!nc_naming_receive(node->naming, arrival) &&
		   !nc_content_receive(node->content, arrival)) {
		dispatch(node, arrival);
	}
}

/* These are packets that XDP could not take, and summaries that it leaves to the daemon to merge.
 */
static void on_tree_packets(void *context, const struct nc_peer *from,
			    const struct iovec *datagrams, unsigned int count)
{
	struct nc_node *node = context;
	struct nc_arrival arrival;

	for (const struct iovec *datagram = datagrams; datagram < datagrams + count; datagram++) {
		size_t bytes = datagram->iov_len;
		const struct nc_group *group;
		struct nc_hdr hdr;

		memcpy(&hdr, datagram->iov_base, sizeof(hdr));
		group = nc_group_find(&node->groups, &hdr.gumsid);
		arrival.from = *from;
		arrival.routers = 0;
		if (!group)
			node->count.control_malformed++;
		else if (hdr.type != NC_SUMMARY || !(group->entry.flags & NC_GROUP_MERGES))
			nc_slow_path_push(&node->slow_path, from, datagram);
		else if (nc_control_open_datagram(&node->control, &arrival.from, datagram->iov_base,
						  &bytes))
			on_datagram(node, &arrival, datagram->iov_base, bytes);
	}
}

static void on_control(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_node *node = context;

	for (int i = 0; i < CONTROL_BATCH && nc_control_receive(&node->control, on_datagram, node);
	     i++)
		;
	nc_slow_path_flush(&node->slow_path);
}

static void on_netlink(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_node *node = context;

	if (nc_routes_follow(&node->routes))
		nc_ports_refresh(&node->ports);
}

static void beat(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_node *node = context;

	node->datapath.state->daemon_alive_until_ns = nc_now_ns() + ALIVE_NS;
}

static void sweep(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_node *node = context;

	nc_datapath_sweep(&node->datapath, nc_now_ns());
	nc_replay_expire(&node->control.sealer.replay, nc_now_ns());
}

static void on_reloaded(void *context, const struct nc_keyring *ring,
			const struct nc_publishers *publishers)
{
	struct nc_node *node = context;

	nc_publishers_free(&node->control.publishers);
	node->control.publishers = *publishers;
	node->control.publishers_generation++;
	node->control.sealer.ring = *ring;
	node->control.sealer.replay.most = node->config.max_sessions;
	nc_quotas_set_policy(&node->quotas, &node->config);
	nc_content_provider_configure(&node->content_provider);
	nc_uplink_review_senders(&node->groups);
	nc_ports_refresh(&node->ports);
	nc_host_lookups_hurry(&node->lookups);
}

static void on_signal(int signal_number, short what UNUSED, void *context)
{
	struct nc_node *node = context;

	if (signal_number != SIGHUP)
		event_base_loopbreak(node->events);
	else if (nc_reload(&node->config, node->config_path, on_reloaded, node))
		node->count.reloads++;
	else
		node->count.reloads_refused++;
}

static struct event *watch_signal(struct nc_node *node, int signal_number)
{
	struct event *event = evsignal_new(node->events, signal_number, on_signal, node);

	if (event)
		event_add(event, NULL);
	return event;
}

static int watch(struct nc_node *node, struct nc_error *error)
{
	struct event *watches[ARRAY_SIZE(node->watches)] = {
		nc_watch(node->events, node->control.outlet.fd, on_control, node),
		nc_watch(node->events, nc_routes_fd(&node->routes), on_netlink, node),
		nc_every(node->events, HEARTBEAT_NS, beat, node),
		nc_every(node->events, NC_SEC, sweep, node),
		watch_signal(node, SIGTERM),
		watch_signal(node, SIGINT),
		watch_signal(node, SIGHUP),
	};

	memcpy(node->watches, watches, sizeof(watches));
	for (size_t i = 0; i < ARRAY_SIZE(watches); i++) {
		if (!watches[i])
			return nc_fail(error, ENOMEM, "no memory for the event loop");
	}
	beat(-1, 0, node);
	return 0;
}

/* Each group may have a devmap, and each queue has a socket. */
static void raise_descriptor_limit(void)
{
	struct rlimit limit;

	if (!getrlimit(RLIMIT_NOFILE, &limit)) {
		limit.rlim_cur = limit.rlim_max;
		setrlimit(RLIMIT_NOFILE, &limit);
	}
}

static struct event_base *new_loop(void)
{
	struct event_config *config = event_config_new();
	struct event_base *events;

	if (!config)
		return NULL;
	event_config_set_flag(config, EVENT_BASE_FLAG_PRECISE_TIMER);
	events = event_base_new_with_config(config);
	event_config_free(config);
	return events;
}

static int open_naming(struct nc_node *node, struct nc_error *error)
{
	struct nc_naming_host host = {
		.config = &node->config,
		.events = node->events,
		.control = &node->control,
		.address_generation = &node->ports.address_generation,
		.resolved = nc_uplink_on_resolved,
		.owner = &node->groups,
	};
	int err = nc_naming_open(&node->naming, &host, error);

	if (err)
		return err;
	node->names = nc_naming_names(node->naming);
	node->directory = nc_naming_directory(node->naming);
	return 0;
}

static void on_listing(void *context, struct nc_group *group)
{
	struct nc_node *node = context;

	nc_content_follow_group(node->content, group->entry.group,
				group->listed ? group->entry.depth : 0);
}

static int open_groups(struct nc_node *node, uint64_t node_id, struct nc_error *error)
{
	struct nc_tree_host host = {
		.config = &node->config,
		.node_id = node_id,
		.events = node->events,
		.counters = &node->count,
		.control = &node->control,
		.names = node->names,
		.routes = &node->routes,
		.datapath = &node->datapath,
		.fanouts = &node->fanouts,
		.quotas = &node->quotas,
		.ports = &node->ports,
		.slow_path = &node->slow_path,
		.on_listing = on_listing,
		.owner = node,
	};

	return nc_groups_open(&node->groups, &host, error);
}

static void on_port_attached(void *context)
{
	struct nc_node *node = context;

	nc_mnft_rewrite_all(&node->groups);
}

static void on_frames(void *context, struct nc_xsk *xsk)
{
	struct nc_node *node = context;

	nc_repairs_take_jobs(&node->repairs, xsk);
}

static int open_ports(struct nc_node *node, struct nc_error *error)
{
	struct nc_ports *ports = &node->ports;

	ports->config = &node->config;
	ports->events = node->events;
	ports->counters = &node->count;
	ports->datapath = &node->datapath;
	ports->fanouts = &node->fanouts;
	ports->on_attached = on_port_attached;
	ports->on_frames = on_frames;
	ports->owner = node;
	node->slow_path.ports = ports;
	return nc_ports_open(ports, error);
}

static int open_content(struct nc_node *node, struct nc_error *error)
{
	node->content_provider = (struct nc_content_provider){
		.host = { .events = node->events,
			  .control = &node->control,
			  .directory = node->directory },
		.config = &node->config,
		.datapath = &node->datapath,
		.ports = &node->ports,
		.routes = &node->routes,
		.content = &node->content,
	};
	nc_content_provider_configure(&node->content_provider);
	return nc_content_open(&node->content, &node->content_provider.host, error);
}

static int open_repairs(struct nc_node *node, struct nc_error *error)
{
	node->repairs = (struct nc_repairs){
		.config = &node->config,
		.events = node->events,
		.counters = &node->count,
		.datapath = &node->datapath,
		.ports = &node->ports,
		.groups = &node->groups,
	};
	return nc_repairs_open(&node->repairs, error);
}

static void on_host_moved(void *context, const struct nc_endpoint *endpoint)
{
	struct nc_node *node = context;

	nc_naming_follow(node->naming);
	if (endpoint == &node->config.metrics) {
		nc_metrics_close(&node->metrics);
		nc_metrics_open(&node->metrics);
	}
}

static int open_lookups(struct nc_node *node, struct nc_error *error)
{
	node->lookups = (struct nc_host_lookups){
		.config = &node->config,
		.events = node->events,
		.naming = node->naming,
		.on_moved = on_host_moved,
		.owner = node,
	};
	return nc_host_lookups_open(&node->lookups, error);
}

static void open_status(struct nc_node *node)
{
	node->status = (struct nc_status){
		.config = &node->config,
		.counters = &node->count,
		.control = &node->control,
		.datapath = &node->datapath,
		.ports = &node->ports,
		.groups = &node->groups,
		.naming = node->naming,
		.content = node->content,
	};
	node->metrics = (struct nc_metrics){
		.endpoint = &node->config.metrics,
		.family = node->control.outlet.family,
		.events = node->events,
		.status = &node->status,
	};
	nc_metrics_open(&node->metrics);
}

int nc_node_open(struct nc_node *node, const struct nc_keyring *ring, struct nc_error *error)
{
	uint64_t node_id = nc_random_id();
	int err;

	raise_descriptor_limit();
	srand48(node_id);
	node->events = new_loop();
	if (!node->events)
		return nc_fail(error, ENOMEM, "no memory to start with");
	/* The socket comes first: it fails, and harms nothing, if a daemon is already running. */
	err = nc_control_open(&node->control, node->config.port, ring, node->config.max_sessions,
			      error);
	node->control.relay = on_tree_packets;
	err = err ?: open_naming(node, error);
	err = err ?: open_groups(node, node_id, error);
	err = err ?: nc_routes_open(&node->routes, &node->control, error);
	err = err ?: nc_quotas_open(&node->quotas, &node->datapath, &node->config, error);
	err = err ?: nc_quotas_schedule(&node->quotas, node->events, error);
	err = err ?: open_content(node, error);
	err = err ?: open_ports(node, error);
	err = err ?: open_repairs(node, error);
	err = err ?: open_lookups(node, error);
	err = err ?: watch(node, error);
	if (!err)
		open_status(node);
	if (!err && node->ports.adopted)
		nc_adopt_groups(&node->groups);
	return err ?: nc_privileges_drop(error);
}

void nc_node_run(struct nc_node *node)
{
	nc_log("%s on %u interface%s, a cache of %u chunks, maps in %s: ready",
	       node->datapath.settings.generic ? "generic mode (tc)" : "native XDP",
	       node->config.interfaces.count, nc_plural(node->config.interfaces.count),
	       node->datapath.slots, node->config.pin_dir);
	event_base_dispatch(node->events);
	nc_log("stopping; XDP goes on forwarding until `nearcastd --config FILE --detach`");
}

void nc_node_close(struct nc_node *node)
{
	if (node->datapath.state)
		node->datapath.state->daemon_alive_until_ns = 0;
	nc_groups_close(&node->groups);
	for (size_t i = 0; i < ARRAY_SIZE(node->watches); i++)
		nc_event_free(node->watches[i]);
	nc_host_lookups_close(&node->lookups);
	nc_metrics_close(&node->metrics);
	nc_content_close(node->content);
	nc_content_provider_close(&node->content_provider);
	nc_status_close(&node->status);
	nc_naming_close(node->naming);
	nc_fanouts_close(&node->fanouts);
	nc_repairs_close(&node->repairs);
	nc_slow_path_close(&node->slow_path);
	nc_ports_close(&node->ports);
	nc_quotas_close(&node->quotas);
	nc_routes_close(&node->routes);
	nc_control_close(&node->control);
	if (node->events)
		event_base_free(node->events);
}
