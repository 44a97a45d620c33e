/* What the daemon counts, for its status and metrics. content/host.h has the rest. */
#ifndef NC_NODE_COUNTERS_H
#define NC_NODE_COUNTERS_H

#include "util/base.h"

#define NC_DAEMON_COUNTERS(X)                                                               \
	X(repairs_sent, "repairs sent from the cache")                                      \
	X(repairs_evicted, "packets that left the cache between the NACK and the repair")   \
	X(nacks_paced, "NACKs whose repairs had to wait for a port's queue")                \
	X(nacks_sent, "NACKs that the daemon sent upstream")                                \
	X(transmit_failures, "times that a port had no frame free for the daemon")          \
	X(slow_path_packets, "packets that reached the datapath only by way of the daemon") \
	X(control_malformed, "datagrams at the daemon's socket that made no sense")         \
	X(control_wrong_key, "datagrams with no key, or one that this node lacks")          \
	X(control_forged, "datagrams whose seal was bad")                                   \
	X(control_replayed, "authentic messages that had come before")                      \
	X(control_limited,                                                                  \
	  "datagrams left unchecked, as their address had sent too many bad ones")          \
	X(sessions_refused, "messages from a new program while max_sessions were known")    \
	X(reloads, "times that SIGHUP changed the configuration")                           \
	X(reloads_refused, "times that it found a bad one")                                 \
	X(joins_refused, "joins that were refused")                                         \
	X(relays_failed, "relays that were made leaves, as they had failed a child")        \
	X(leases_expired, "children that fell silent")                                      \
	X(name_leases_refused, "requests that the resolver had no room for")

struct nc_daemon_counters {
#define X(name, help) uint64_t name;
	NC_DAEMON_COUNTERS(X)
#undef X
};

#endif
