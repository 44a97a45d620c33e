/* Shares the cache among the groups that are in the MNFT, every period, from XDP's counters. */
#ifndef NC_NODE_DATAPATH_QUOTAS_H
#define NC_NODE_DATAPATH_QUOTAS_H

#include "node/datapath/datapath.h"
#include "policy/retention.h"

struct event_base;

/* The totals as they were when the period began. */
struct nc_account {
	uint32_t group;
	uint32_t chunks;
	uint64_t nacks, packets;
};

/* `claims` and `accounts` have no holes, and the same order. The rest go by group number. */
struct nc_quotas {
	struct nc_datapath *datapath;
	struct nc_allocation_policy policy;
	uint32_t count;
	struct nc_cache_claim *claims;
	struct nc_account *accounts;
	uint32_t *places;
	struct nc_retention *retentions;
	uint32_t *over_quota;
	struct event *timer; /* it runs while there are groups */
	uint64_t period_ns;
};

int nc_quotas_open(struct nc_quotas *quotas, struct nc_datapath *datapath,
		   const struct nc_config *config, struct nc_error *error);
void nc_quotas_set_policy(struct nc_quotas *quotas, const struct nc_config *config);
void nc_quotas_close(struct nc_quotas *quotas);

/* A group gets a share as it enters the MNFT, and returns it as it leaves. */
void nc_quotas_begin(struct nc_quotas *quotas, uint32_t group);
void nc_quotas_end(struct nc_quotas *quotas, uint32_t group);
void nc_quotas_set_depth(struct nc_quotas *quotas, uint32_t group, uint32_t depth);

/* Has @events end each period. Without this call, that is left to the caller. */
int nc_quotas_schedule(struct nc_quotas *quotas, struct event_base *events, struct nc_error *error);

/* Ends a period. */
void nc_quotas_reallocate(struct nc_quotas *quotas);

#endif
