#include "policy/rmbcc.h"

#define QUIET_PERIODS 3

void nc_meter_close(struct nc_meter *meter, uint64_t now_ns)
{
	if (now_ns <= meter->since_ns)
		return;
	meter->per_s = (double)meter->count * NC_SEC / (double)(now_ns - meter->since_ns);
	meter->count = 0;
	meter->since_ns = now_ns;
}

void nc_nit_hear(struct nc_nit_entry *entry, float load, uint64_t period_ns, uint64_t now_ns)
{
	entry->load = load;
	entry->expires_ns = now_ns + QUIET_PERIODS * period_ns;
}

bool nc_migration_start(struct nc_migration *request, const struct nc_rit_entry *replica)
{
	/* The first hop is always allowed, or nothing would migrate under LCD. */
	*request = (struct nc_migration){ .ttl = replica->distance - (replica->distance > 1) };
	return replica->hit && request->ttl;
}

static bool is_at(const struct nc_nit_entry *neighbour, float load, uint64_t now_ns)
{
	return now_ns < neighbour->expires_ns && neighbour->load == load;
}

enum nc_migration_step nc_migration_step(struct nc_migration *request, float own_load,
					 const struct nc_nit_entry *nit, size_t count,
					 uint64_t now_ns, double draw, size_t *next)
{
	float least = own_load;
	size_t equals = 0, skip;

	for (size_t i = 0; i < count; i++) {
		if (now_ns < nit[i].expires_ns && nit[i].load < least)
			least = nit[i].load;
	}
	if (!request->ttl || !(least < own_load))
		return request->hops ? NC_MIGRATION_ACCEPT : NC_MIGRATION_DROP;

	/*
	 * Ties are drawn by lot: idle neighbours all report 0, and the first would get every
	 * replica for a whole period.
	 */
	for (size_t i = 0; i < count; i++)
		equals += is_at(&nit[i], least, now_ns);
	skip = MIN((size_t)(draw * equals), equals - 1);
	for (*next = 0; !is_at(&nit[*next], least, now_ns) || skip--;)
		++*next;
	request->ttl--;
	request->hops += request->hops < UINT8_MAX;
	return NC_MIGRATION_FORWARD;
}

struct nc_rit_entry nc_migration_arrive(const struct nc_migration *request)
{
	/* `hit` starts clear, so that a replica which nobody asks for migrates only once. */
	return (struct nc_rit_entry){ .distance = request->hops };
}

bool nc_is_off_peak(const struct nc_off_peak *window, uint32_t second_of_day)
{
	bool started = second_of_day >= window->start_s, ended = second_of_day >= window->end_s;

	return window->start_s <= window->end_s ? started && !ended : started || !ended;
}

uint64_t nc_purge_limit_bytes(uint64_t capacity_bytes, double threshold,
			      const struct nc_off_peak *window, uint32_t second_of_day)
{
	if (threshold >= 1 || !nc_is_off_peak(window, second_of_day))
		return capacity_bytes;
	return (double)capacity_bytes * threshold;
}
