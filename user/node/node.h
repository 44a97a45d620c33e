/* A running node: the parts of nearcastd, and the loop that drives them. */
#ifndef NC_NODE_NODE_H
#define NC_NODE_NODE_H

#include "node/config/host_lookups.h"
#include "node/content_host.h"
#include "node/counters.h"
#include "node/datapath/fanout.h"
#include "node/datapath/ports.h"
#include "node/datapath/quotas.h"
#include "node/datapath/slow_path.h"
#include "util/events.h"
#include "node/naming.h"
#include "node/netlink/routes.h"
#include "node/status/metrics.h"
#include "node/status/status.h"
#include "node/tree/group.h"
#include "node/tree/repairs.h"

/* Only node.c and main.c see this. Each part is handed the other parts that it uses. */
struct nc_node {
	struct nc_config config;
	const char *config_path;
	struct event_base *events;
	struct event *watches[7];
	struct nc_daemon_counters count;
	struct nc_control control;
	struct nc_routes routes;

	struct nc_datapath datapath;
	struct nc_fanouts fanouts;
	struct nc_quotas quotas;
	struct nc_ports ports;
	struct nc_slow_path slow_path;

	struct nc_host_lookups lookups;
	struct nc_naming *naming;
	struct nc_names *names;
	struct nc_directory *directory;
	struct nc_content_provider content_provider;
	struct nc_content *content;
	struct nc_groups groups;
	struct nc_repairs repairs;
	struct nc_status status;
	struct nc_metrics metrics;
};

/* Starts a node that is zeroed but for its `config`, `config_path` and `control.publishers`. */
int nc_node_open(struct nc_node *node, const struct nc_keyring *ring, struct nc_error *error);

/* Returns after SIGTERM or SIGINT. */
void nc_node_run(struct nc_node *node);

/* XDP goes on forwarding. Safe after a failed open. */
void nc_node_close(struct nc_node *node);

#endif
