#include "transport/send/branches.h"

#include <stdlib.h>

#define MEMORY_NS (10 * NC_SEC) /* what was learned of a path outlasts a short silence */

void nc_branches_free(struct nc_branches *branches)
{
	for (size_t i = 0; i < branches->count; i++)
		free(branches->list[i]);
	free(branches->list);
}

static struct nc_branch *add(struct nc_branches *branches)
{
	void *larger = branches->count < NC_MAX_RECEIVERS
			       ? reallocarray(branches->list, branches->count + 1, sizeof(void *))
			       : NULL;

	if (!larger)
		return NULL;
	branches->list = larger;
	branches->list[branches->count] = calloc(1, sizeof(**branches->list));
	return branches->list[branches->count] ? branches->list[branches->count++] : NULL;
}

/* When a branch's stripes part or come together, the new summaries replace the old. */
static struct nc_branch *find(struct nc_branches *branches, const struct nc_tally *tally)
{
	struct nc_branch *found = NULL;

	for (size_t i = 0; i < branches->count; i++) {
		struct nc_branch *branch = branches->list[i];

		if (branch->tally.branch != tally->branch)
			continue;
		if (branch->tally.stripes == tally->stripes)
			found = branch;
		else if (branch->tally.stripes & tally->stripes)
			branch->tally.receivers = 0;
	}
	return found;
}

struct nc_branch *nc_branches_on_summary(struct nc_branches *branches,
					 const struct nc_message *message, uint64_t arrived_ns)
{
	struct nc_tally tally = nc_summary_read(message, arrived_ns);
	struct nc_branch *branch = find(branches, &tally);
	uint32_t stamp_us = ntohl(message->hdr.stamp_us);

	/* Stamps wrap, so only one that is a little older counts as overtaken. */
	if (branch && tally.receivers && branch->stamp_us - stamp_us - 1 < NC_MAX_RTT_US)
		return NULL;
	branch = branch ?: tally.receivers ? add(branches) : NULL;
	if (!branch)
		return NULL;
	branch->tally = tally;
	branch->heard_ns = arrived_ns;
	if (!tally.receivers)
		return NULL;
	branch->stamp_us = stamp_us;
	return branch;
}

void nc_branches_expire(struct nc_branches *branches, uint64_t patience_ns, uint64_t now_ns)
{
	for (size_t i = branches->count; i--;) {
		struct nc_branch *branch = branches->list[i];

		if (branch->heard_ns + patience_ns < now_ns)
			branch->tally.receivers = 0;
		if (branch->heard_ns + patience_ns + MEMORY_NS < now_ns) {
			free(branch);
			branches->list[i] = branches->list[--branches->count];
		}
	}
}

struct nc_census nc_branches_census(const struct nc_branches *branches)
{
	struct nc_census fewest = { .receivers = UINT32_MAX };

	for (int stripe = 0; stripe < NC_STRIPES; stripe++) {
		struct nc_census census = { .done_segments = NC_NEVER, .gaining = true };

		for (size_t i = 0; i < branches->count; i++) {
			const struct nc_tally *tally = &branches->list[i]->tally;

			if (!tally->receivers || !(tally->stripes >> stripe & 1))
				continue;
			census.receivers =
				MIN(census.receivers + tally->receivers, NC_MAX_RECEIVERS);
			census.id_sum += tally->id_sum;
			census.done_segments = MIN(census.done_segments, tally->done_segments);
			census.gaining &= tally->worst.kib_per_s != 0;
		}
		if (census.receivers < fewest.receivers)
			fewest = census;
	}
	return fewest;
}

static void add_demand(struct nc_demand *demand, const struct nc_tally *tally, uint64_t segment)
{
	const struct nc_holdings *holdings = &tally->holdings;
	uint64_t index = segment - holdings->table - 1;

	demand->receivers += tally->receivers;
	demand->shared_link |= tally->shared_link;
	demand->reusers += holdings->reusers;
	demand->awaited += holdings->awaited;
	if (index < NC_TABLE_BLOCKS) {
		demand->holders += holdings->holders[index];
		demand->lackers += holdings->lackers[index];
	}
}

struct nc_demand nc_branches_demand(const struct nc_branches *branches, uint64_t segment)
{
	struct nc_demand most = {};

	for (int stripe = 0; stripe < NC_STRIPES; stripe++) {
		struct nc_demand demand = {};

		for (size_t i = 0; i < branches->count; i++) {
			const struct nc_tally *tally = &branches->list[i]->tally;

			if (tally->receivers && tally->stripes >> stripe & 1)
				add_demand(&demand, tally, segment);
		}
		if (demand.receivers > most.receivers)
			most = demand;
	}
	return most;
}
