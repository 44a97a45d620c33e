/*
 * RMBCC (Chao, Ni, Han, Electronics 13:2636, 2024). An evicted replica that was ever hit moves to a
 * less loaded node nearby. A node's load is its replacements per second. It keeps a replica
 * information table (RIT), and its neighbours' loads in a neighbour information table (NIT).
 */
#ifndef NC_POLICY_RMBCC_H
#define NC_POLICY_RMBCC_H

#include "util/base.h"

#define NC_RMBCC_PERIOD_NS (5 * NC_SEC) /* between exchanges of load; the paper names none */
#define NC_DAY_S	   86400

/* The third column of the paper's RIT, the size, is in the replica's nc_evictor_item. */
struct nc_rit_entry {
	uint8_t hit;	  /* set it when the replica serves a request */
	uint8_t distance; /* in nodes, from the one that served it */
};

struct nc_nit_entry {
	float load;
	uint64_t expires_ns; /* a neighbour that has gone quiet is sent nothing */
};

/* Counts events, such as replacements, and gives their rate in the last period. */
struct nc_meter {
	uint64_t count;
	uint64_t since_ns;
	float per_s;
};

/* Travels hop by hop until a node keeps it. That node then fetches the replica. */
struct nc_migration {
	uint8_t ttl;
	uint8_t hops;
};

enum nc_migration_step {
	NC_MIGRATION_DROP,    /* it never left the node that evicted it */
	NC_MIGRATION_FORWARD, /* to the neighbour *@next */
	NC_MIGRATION_ACCEPT,  /* this node is the destination */
};

/* From @start_s up to @end_s, in seconds of the day. It may span midnight; equal ends are none. */
struct nc_off_peak {
	uint32_t start_s, end_s;
};

/* Ends a period. */
void nc_meter_close(struct nc_meter *meter, uint64_t now_ns);

void nc_nit_hear(struct nc_nit_entry *entry, float load, uint64_t period_ns, uint64_t now_ns);

/* Fills @request for an evicted replica. Returns false if the replica is simply to be dropped. */
bool nc_migration_start(struct nc_migration *request, const struct nc_rit_entry *replica);

/* At each node, the evicting one first. @draw, uniform in [0, 1), picks among equal loads. */
enum nc_migration_step nc_migration_step(struct nc_migration *request, float own_load,
					 const struct nc_nit_entry *nit, size_t count,
					 uint64_t now_ns, double draw, size_t *next);

/* The replica's entry at its destination. */
struct nc_rit_entry nc_migration_arrive(const struct nc_migration *request);

bool nc_is_off_peak(const struct nc_off_peak *window, uint32_t second_of_day);

/* What a store may hold now: @threshold (0 to 1) of its capacity off peak, and else all of it. */
uint64_t nc_purge_limit_bytes(uint64_t capacity_bytes, double threshold,
			      const struct nc_off_peak *window, uint32_t second_of_day);

#endif
