/*
 * One run of the simulator. Every decision that a node would make is a call into user/policy; the
 * files here only carry requests, blocks and time between those calls.
 *
 *   engine.c     the clock, and blocks crossing links
 *   fetch.c      resolution, selection and the start of a response
 *   stores.c     the replicas, and who holds what
 *   migration.c  RMBCC, and the work of each period
 *   baselines.c  schemes that nodes do not have
 *   metrics.c    the figures at the end
 */
#ifndef NC_PLAN_SIM_SIM_H
#define NC_PLAN_SIM_SIM_H

#include "plan/sim/metrics.h"
#include "plan/sim/network.h"
#include "plan/sim/workload.h"

struct nc_sim_replica {
	struct nc_sim_replica *next_in_bucket;
	uint32_t node, content;
	struct nc_rit_entry rit;
	struct nc_evictor_item item;
	LIST_ENTRY(nc_sim_replica) holder;
};

/* What a resolver knows of one content. */
struct nc_holders {
	LIST_HEAD(, nc_sim_replica) replicas;
	uint32_t count;
};

struct nc_sim_store {
	struct nc_placement_node self;
	struct nc_meter requests, replacements;
	struct nc_nit_entry told; /* what its neighbours last heard from it */
	struct nc_evictor evictor;
};

struct nc_sim_nst {
	struct nc_nst_entry *entries;
	uint32_t *replica_nodes;
	size_t count, entry_room, node_room;
};

struct nc_station {
	struct nc_sim_store *store; /* or NULL */
	struct nc_sim_nst nst;	    /* of an edge */
	struct nc_member_counts counts;
};

/* An arc's transmitter. It sends one block at a time, in the order of their first bytes. */
struct nc_wire {
	uint64_t free_ns;
	struct nc_meter busy_ns;
	double bytes;
	uint32_t flows; /* under way, whose paths have it */
};

enum nc_errand {
	NC_FETCH,
	NC_SIDE_COPY,
	NC_MIGRATE
};

/* What a flow's next event is. */
enum nc_stage {
	NC_CHOOSE,
	NC_REACH_REPLICA,
	NC_CROSS_LINK,
	NC_END
};

/* A request and its response, or a block that travels by itself. */
struct nc_flow {
	enum nc_errand errand;
	enum nc_stage stage;
	bool measured;
	uint32_t content, user, server;
	uint32_t keeper;   /* a node that stores it whatever the placement says, or NC_NONE */
	uint32_t nst_slot; /* at the user's edge, or NC_NONE */
	uint32_t attempts;
	uint32_t crossed; /* arcs of the path */
	uint64_t start_ns, asked_ns, latency_ns;
	uint64_t tail_ns;    /* when its last byte is where its first is now */
	uint64_t slowest_ns; /* the longest that one link took to send it */
	struct nc_trail trail;
	struct nc_rit_entry rit; /* for the keeper */
	/* These two outlast a use of the flow. */
	uint32_t number;
	struct nc_sim_path path;
};

struct nc_counts {
	struct nc_moments latency_ms, download_ms, formula_ms;
	struct nc_histogram download_ns;
	uint64_t hits, in_domain, reselections, migrations, rmbcc_messages;
	uint64_t gnrs_lookups, enrs_lookups, registrations;
	uint64_t *enrs_operations; /* by domain */
	double migration_bytes;
	uint64_t first_ns, last_ns; /* of the measured time */
};

struct nc_sim {
	const struct nc_sim_settings *settings;
	const struct nc_topology *topology;
	struct nc_network *network;
	struct nc_workload *workload;
	struct nc_random random;
	struct nc_station *stations; /* by member */
	struct nc_wire *wires;	     /* by arc */

	uint64_t now_ns;
	bool measuring;
	struct nc_counts counts;
	struct nc_heap events; /* of flows' numbers */
	struct nc_flow **flows, **spare_flows;
	size_t flow_count, flow_room, spare_count, spare_room;
	size_t open_fetches;

	struct nc_holders *holders; /* by content */
	struct nc_sim_replica **buckets, *spare_replicas;
	unsigned int bucket_bits;
	size_t replica_count;

	struct nc_newcomer {
		uint32_t node, content;
	} * newcomers; /* Intra-AS: stored in this period */
	size_t newcomer_count, newcomer_room;

	/* Scratch space. */
	struct nc_sim_path way;
	struct nc_candidate *candidates;
	uint32_t *candidate_nodes, *nst_slot_of;
};

static inline uint64_t nc_sim_bytes(const struct nc_sim *sim, uint32_t content)
{
	return sim->workload->contents[content].bytes;
}

/* The route, in sim->way. Returns its delay. */
static inline uint64_t nc_sim_way(struct nc_sim *sim, uint32_t from, uint32_t to)
{
	sim->way.count = 0;
	return nc_route(&sim->network->routes, from, to, &sim->way);
}

/* engine.c. A run adds its figures to @results. */
int nc_sim_run(struct nc_network *network, struct nc_workload *workload, uint64_t seed,
	       struct nc_results *results, struct nc_error *error);
struct nc_flow *nc_flow_new(struct nc_sim *sim, enum nc_errand errand, uint32_t content);
void nc_flow_schedule(struct nc_sim *sim, struct nc_flow *flow, enum nc_stage stage,
		      uint64_t after_ns);

/* fetch.c */
void nc_fetch_choose(struct nc_sim *sim, struct nc_flow *flow);
void nc_fetch_reach_replica(struct nc_sim *sim, struct nc_flow *flow);
void nc_fetch_sample(struct nc_sim *sim, const struct nc_flow *flow, uint64_t rtt_ns);
void nc_fetch_end(struct nc_sim *sim, const struct nc_flow *flow);

/* Counts flow->server's work. @replica is NULL if that is the source. */
void nc_fetch_serve(struct nc_sim *sim, struct nc_flow *flow, struct nc_sim_replica *replica);

/* stores.c */
void nc_stores_init(struct nc_sim *sim);
void nc_stores_free(struct nc_sim *sim);
struct nc_sim_replica *nc_store_find(const struct nc_sim *sim, uint32_t node, uint32_t content);
void nc_store_put(struct nc_sim *sim, uint32_t node, uint32_t content, struct nc_rit_entry rit);
void nc_store_drop(struct nc_sim *sim, struct nc_sim_replica *replica);
void nc_store_shrink(struct nc_sim *sim, uint32_t node, uint64_t limit_bytes);

/* migration.c. A period returns true if it fell in the off-peak window. */
void nc_migrate(struct nc_sim *sim, const struct nc_sim_replica *evicted);
bool nc_period_end(struct nc_sim *sim);

/* baselines.c */
void nc_hash_routing_fetch(struct nc_sim *sim, struct nc_flow *flow);
void nc_intra_as_drop_duplicates(struct nc_sim *sim);

/* A copy that the nodes on sim->way before @server know of, and that is nearer; or NULL. */
struct nc_sim_replica *nc_baseline_off_path(struct nc_sim *sim, const struct nc_flow *flow,
					    uint32_t server);

/* metrics.c */
void nc_sim_conclude(const struct nc_sim *sim, struct nc_results *results);

#endif
