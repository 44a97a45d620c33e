/*
 * The daemon's half of `auto` admission: how long a group's chunks should stay, learned from how
 * old they were when their NACKs came. Age is counted in the group's chunks.
 */
#ifndef NC_POLICY_RETENTION_H
#define NC_POLICY_RETENTION_H

#include "nearcast/maps.h"
#include "util/base.h"

/* Starts as zeros. Recent history, with older counts scaled down. */
struct nc_retention {
	float ages[NC_AGE_BUCKETS];
	float chunks[NC_CHUNK_CLASSES], asked[NC_CHUNK_CLASSES];
};

/* @fresh is what XDP has counted since the last call. */
void nc_retention_learn(struct nc_retention *retention, const struct nc_cache_demand *fresh);

struct nc_retention_plan nc_retention_plan(const struct nc_retention *retention,
					   uint32_t quota_chunks);

#endif
