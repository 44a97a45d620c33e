#include "node/datapath/quotas.h"

#include <errno.h>

#include "util/events.h"

/* A count that XDP adds between the copy and the clearing is lost, which does no harm. */
static void learn_retention(struct nc_quotas *quotas, uint32_t group)
{
	struct nc_cache_demand *demand = &quotas->datapath->demands[group], fresh = *demand;
	struct nc_cache_quota *fifo = &quotas->datapath->quotas[group];

	*demand = (struct nc_cache_demand){};
	nc_retention_learn(&quotas->retentions[group], &fresh);
	fifo->plan = nc_retention_plan(&quotas->retentions[group], fifo->quota_chunks);
}

static void read_claim(const struct nc_datapath *datapath, struct nc_account *account,
		       struct nc_cache_claim *claim)
{
	const volatile struct nc_group_stats *stats = &datapath->stats[account->group];
	const volatile struct nc_cache_quota *fifo = &datapath->quotas[account->group];

	claim->nacks = nc_datapath_nacks(datapath, account->group).nacks - account->nacks;
	claim->packets = stats->odata_packets - account->packets;
	claim->chunks = fifo->chunks_seen - account->chunks;
	account->nacks += claim->nacks;
	account->packets += claim->packets;
	account->chunks += claim->chunks;
}

void nc_quotas_reallocate(struct nc_quotas *quotas)
{
	struct nc_datapath *datapath = quotas->datapath;
	size_t over = 0;

	for (uint32_t i = 0; i < quotas->count; i++)
		read_claim(datapath, &quotas->accounts[i], &quotas->claims[i]);
	nc_allocate(&quotas->policy, quotas->claims, quotas->count, datapath->slots);
	for (uint32_t i = 0; i < quotas->count; i++) {
		const struct nc_cache_claim *claim = &quotas->claims[i];
		uint32_t group = quotas->accounts[i].group;
		volatile struct nc_cache_quota *fifo = &datapath->quotas[group];

		fifo->quota_chunks = claim->quota_chunks;
		if (fifo->held_chunks > claim->quota_chunks)
			quotas->over_quota[over++] = group;
		if (claim->nacks && datapath->settings.admission == NC_ADMIT_AUTO)
			learn_retention(quotas, group);
	}
	nc_datapath_trim(datapath, quotas->over_quota, over);
}

void nc_quotas_begin(struct nc_quotas *quotas, uint32_t group)
{
	struct nc_datapath *datapath = quotas->datapath;
	struct nc_cache_quota *fifo = &datapath->quotas[group];
	uint32_t place = quotas->count++;

	if (!place && quotas->timer)
		nc_timer_set(quotas->timer, quotas->period_ns);
	quotas->places[group] = place;
	quotas->claims[place] = (struct nc_cache_claim){};
	quotas->accounts[place] = (struct nc_account){ .group = group };
	quotas->retentions[group] = (struct nc_retention){};
	nc_datapath_clear_stats(datapath, group);
	datapath->demands[group] = (struct nc_cache_demand){};
	fifo->chunks_seen = fifo->chunks_kept = fifo->debt = fifo->passed_last = 0;
	fifo->plan = (struct nc_retention_plan){};
	nc_datapath_set_quota(datapath, group, datapath->slots / quotas->count);
}

void nc_quotas_end(struct nc_quotas *quotas, uint32_t group)
{
	uint32_t place = quotas->places[group], last = --quotas->count;

	nc_datapath_set_quota(quotas->datapath, group, 0);
	quotas->claims[place] = quotas->claims[last];
	quotas->accounts[place] = quotas->accounts[last];
	quotas->places[quotas->accounts[place].group] = place;
	if (!quotas->count && quotas->timer)
		event_del(quotas->timer);
}

void nc_quotas_set_depth(struct nc_quotas *quotas, uint32_t group, uint32_t depth)
{
	quotas->claims[quotas->places[group]].depth = depth;
}

void nc_quotas_set_policy(struct nc_quotas *quotas, const struct nc_config *config)
{
	quotas->policy = (struct nc_allocation_policy){ config->allocation, config->dcam_weights,
							config->dcam_theta };
	quotas->period_ns = config->dcam_period_ns;
	if (quotas->count && quotas->timer)
		nc_timer_set(quotas->timer, quotas->period_ns);
}

static void end_period(int fd UNUSED, short what UNUSED, void *quotas)
{
	nc_quotas_reallocate(quotas);
}

int nc_quotas_schedule(struct nc_quotas *quotas, struct event_base *events, struct nc_error *error)
{
	quotas->timer = event_new(events, -1, EV_PERSIST, end_period, quotas);
	return quotas->timer ? 0 : nc_fail(error, ENOMEM, "no memory for the event loop");
}

int nc_quotas_open(struct nc_quotas *quotas, struct nc_datapath *datapath,
		   const struct nc_config *config, struct nc_error *error)
{
	size_t groups = config->max_groups;

	*quotas = (struct nc_quotas){
		.datapath = datapath,
		.claims = calloc(groups, sizeof(*quotas->claims)),
		.accounts = calloc(groups, sizeof(*quotas->accounts)),
		.places = calloc(groups, sizeof(*quotas->places)),
		.retentions = calloc(groups, sizeof(*quotas->retentions)),
		.over_quota = calloc(groups, sizeof(*quotas->over_quota)),
	};
	nc_quotas_set_policy(quotas, config);
	if (quotas->claims && quotas->accounts && quotas->places && quotas->retentions &&
	    quotas->over_quota)
		return 0;
	return nc_fail(error, ENOMEM, "max_groups: no memory for so many");
}

void nc_quotas_close(struct nc_quotas *quotas)
{
	nc_event_free(quotas->timer);
	free(quotas->claims);
	free(quotas->accounts);
	free(quotas->places);
	free(quotas->retentions);
	free(quotas->over_quota);
}
