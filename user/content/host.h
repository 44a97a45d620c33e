/*
 * All that named content needs of the node that it runs in. node/content_host.c provides it. The
 * calls are made from the event loop, unless they say otherwise.
 */
#ifndef NC_CONTENT_HOST_H
#define NC_CONTENT_HOST_H

#include <stdlib.h>

#include "nearcast/frame.h"
#include "nearcast/maps.h"
#include "policy/placement.h"
#include "policy/replacement.h"
#include "policy/rmbcc.h"
#include "policy/selection.h"
#include "util/events.h"
#include "wire/control.h"
#include "wire/endpoint.h"

#define NC_CONTENT_COUNTERS(X)                                                              \
	X(block_requests, "requests for blocks that reached this node or passed it")        \
	X(block_hits, "of those, the ones that the store answered")                         \
	X(block_requests_merged, "and the ones that shared another's fetch")                \
	X(block_requests_directed, "requests that were sent on to another host of a crowd") \
	X(crowd_hosts_barred, "hosts of crowds that failed others, and were passed over")   \
	X(blocks_served, "blocks that were made ready for a host or a node")                \
	X(block_packets_sent, "packets of blocks sent")                                     \
	X(blocks_fetched, "blocks pulled from a node or a publisher")                       \
	X(blocks_copied, "blocks copied as they passed")                                    \
	X(blocks_corrupt, "blocks from the network that failed SHA-256")                    \
	X(reselections, "times that a holder failed or lacked the block")                   \
	X(replicas_stored, "blocks written to the store")                                   \
	X(replicas_evicted, "replicas given up for room")                                   \
	X(replicas_corrupt, "replicas dropped as damaged or unreadable")                    \
	X(store_failures, "blocks that the store could not write")                          \
	X(migrations_out, "evicted replicas offered to a neighbour")                        \
	X(migrations_in, "migrating replicas that this node accepted")                      \
	X(segments_kept, "multicast segments copied from the cache to the store")

struct nc_content_counters {
#define X(name, help) uint64_t name;
	NC_CONTENT_COUNTERS(X)
#undef X
};

/* docs/tasks/content.md describes them. Those that SIGHUP reloads may change between two events. */
struct nc_content_settings {
	uint64_t store_bytes;
	const char *store_dir;
	uint64_t block_memory;
	enum nc_replacement replacement;
	enum nc_placement placement;
	enum nc_selection selection;
	double placement_probability;
	uint64_t centrality;
	const double *ers_judgements; /* three of them */
	uint32_t keep_depth; /* pushed blocks are kept down to this depth of a tree; the root's is 1
			      */
	bool migrates, migrates_off_peak_only;
	const struct nc_endpoint *neighbours; /* their addresses follow their host names */
	unsigned int neighbour_count;
	uint64_t migration_period_ns;
	struct nc_off_peak off_peak;
	double purge_threshold;
};

/* What XDP has done with a group's packets so far. */
struct nc_group_progress {
	uint64_t packets;   /* data and repairs */
	uint32_t open_slot; /* of the chunk cache: where the latest ODATA went */
};

struct nc_content_host;

struct nc_content_ops {
	void (*log)(const char *format, ...) __attribute__((format(printf, 1, 2)));
	void (*on_thread_start)(void); /* on each thread of the pool */

	bool (*is_local)(struct nc_content_host *host, const struct nc_ip *ip);
	/* The index of the interface that leads to @peer; 0 for this machine, or without a route.
	 */
	uint32_t (*port_towards)(struct nc_content_host *host, const struct nc_peer *peer);
	uint64_t (*fastest_port_bits_per_s)(struct nc_content_host *host);

	/* Writes a row of the pinned map `nst`, or deletes it if @row is NULL. */
	void (*set_nst_row)(struct nc_content_host *host, const struct nc_nst_key *key,
			    const struct nc_nst_row *row);

	/*
	 * While a pull is tapped, nc_content_on_tapped() gets a copy of each of its packets. Fails
	 * if packets of @mtu are too large for that.
	 */
	bool (*add_tap)(struct nc_content_host *host, __be64 pull, const struct nc_ip *asker,
			uint32_t mtu);
	void (*delete_tap)(struct nc_content_host *host, __be64 pull);

	/* The chunk cache's slots. XDP writes them at any time. */
	const volatile struct nc_cache_chunk *(*chunks)(struct nc_content_host *host,
							uint32_t *count);
	struct nc_group_progress (*group_progress)(struct nc_content_host *host, uint32_t group);
	bool (*find_chunk)(struct nc_content_host *host, const struct nc_chunk_key *key,
			   uint32_t *slot);
	/* From any thread. Copies a packet, or returns false if @slot no longer holds it. */
	bool (*read_packet)(struct nc_content_host *host, uint32_t slot,
			    const struct nc_chunk_key *key, unsigned int index,
			    struct nc_datagram *datagram, void *payload);
};

struct nc_content_host {
	const struct nc_content_ops *ops;
	struct nc_content_settings settings;
	struct nc_content_counters count;
	struct event_base *events;
	struct nc_control *control;
	struct nc_directory *directory;
};

#endif
