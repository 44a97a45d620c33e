/* A running node: the parts of nearcastd, and the loop that drives them. */
#ifndef NC_NODE_NODE_H
#define NC_NODE_NODE_H

#include "names/names.h"
#include "wire/control.h"
#include "node/events.h"
#include "node/datapath/fanout.h"
#include "node/tree/group.h"
#include "node/config/host_lookups.h"
#include "node/naming.h"
#include "node/netlink/own_link.h"
#include "node/datapath/pins.h"
#include "node/datapath/ports.h"
#include "node/datapath/quotas.h"
#include "node/tree/repairs.h"
#include "node/netlink/routes.h"
#include "node/datapath/slow_path.h"
#include "node/status/status.h"

#define NC_DAEMON_COUNTERS(X)                                                             \
	X(repairs_sent, "repairs sent from the cache")                                    \
	X(repairs_evicted, "packets that left the cache between the NACK and the repair") \
	X(nacks_sent, "NACKs that the daemon sent upstream")                              \
	X(transmit_failures, "times that a port had no frame free for the daemon")        \
	X(slow_path_packets, "packets that reached XDP only by way of the daemon")        \
	X(control_malformed, "datagrams at the daemon's socket that made no sense")       \
	X(control_wrong_key, "datagrams with no key, or one that this node lacks")        \
	X(control_forged, "datagrams whose seal was bad")                                 \
	X(control_replayed, "authentic messages that had come before")                    \
	X(sessions_refused, "messages from a new program while max_sessions were known")  \
	X(reloads, "times that SIGHUP changed the configuration")                         \
	X(reloads_refused, "times that it found a bad one")                               \
	X(joins_refused, "joins that were refused")                                       \
	X(leases_expired, "children that fell silent")                                    \
	X(name_leases_refused, "requests that the resolver had no room for")              \
	X(block_requests, "requests for blocks that reached this node or passed it")      \
	X(block_hits, "of those, the ones that the store answered")                       \
	X(block_requests_merged, "and the ones that shared another's fetch")              \
	X(blocks_served, "blocks that were made ready for a host or a node")              \
	X(block_packets_sent, "packets of blocks sent")                                   \
	X(blocks_fetched, "blocks pulled from a node or a publisher")                     \
	X(blocks_copied, "blocks copied through AF_XDP as they passed")                   \
	X(blocks_corrupt, "blocks from the network that failed SHA-256")                  \
	X(reselections, "times that a holder failed or lacked the block")                 \
	X(replicas_stored, "blocks written to the store")                                 \
	X(replicas_evicted, "replicas given up for room")                                 \
	X(replicas_corrupt, "replicas dropped as damaged or unreadable")                  \
	X(store_failures, "blocks that the store could not write")                        \
	X(migrations_out, "evicted replicas offered to a neighbour")                      \
	X(migrations_in, "migrating replicas that this node accepted")                    \
	X(segments_kept, "multicast segments copied from the cache to the store")

struct nc_daemon_counters {
#define X(name, help) uint64_t name;
	NC_DAEMON_COUNTERS(X)
#undef X
};

struct nc_node {
	struct nc_config config;
	const char *config_path;
	uint64_t id;
	struct event_base *events;
	struct event *watches[7];
	struct nc_daemon_counters count;

	struct nc_datapath datapath;
	struct nc_pins pins;
	struct nc_node_port ports[NC_MAX_PORTS];
	uint32_t port_count; /* those of `interfaces`, and then the own host's link if there is room
			      */
	struct event *queue_timer; /* for another try at their AF_XDP sockets */
	struct nc_link_name own_link;
	struct nc_slow_path slow_path;
	uint32_t address_generation;
	struct {
		struct nc_ip ip;
		uint32_t generation, bits;
	} prefix;     /* of the address that was last asked about */
	bool adopted; /* the datapath, from an earlier daemon */
	struct nc_routes routes;
	struct nc_control control;

	struct nc_lookups lookups;
	struct nc_naming *naming;
	struct nc_names *names;
	struct nc_directory *directory;
	struct nc_content *content;

	struct nc_groups groups;
	struct nc_fanouts fanouts;
	struct nc_quotas quotas;
	struct event *period; /* of allocation; it runs while there are groups */
	struct nc_repairs repairs;
	struct nc_status status;
	struct evhttp *http;
};

#define nc_for_each_port(port, node)                                                               \
	for (struct nc_node_port *port = (node)->ports; port < (node)->ports + (node)->port_count; \
	     port++)

/* Starts a node that is zeroed but for its `config` and `config_path`. */
int nc_node_open(struct nc_node *node, const struct nc_keyring *ring, struct nc_error *error);

/* Returns after SIGTERM or SIGINT. */
void nc_node_run(struct nc_node *node);

/* XDP goes on forwarding. Safe after a failed open. */
void nc_node_close(struct nc_node *node);

#endif
