#include "policy/retention.h"

#include "policy/admission.h"

#define NACK_MEMORY  1024
#define CHUNK_MEMORY 2048

static float sum(const float *values, size_t count)
{
	float total = 0;

	while (count--)
		total += values[count];
	return total;
}

static void blend(float *history, const __u32 *fresh, size_t count, float kept)
{
	for (size_t i = 0; i < count; i++)
		history[i] = history[i] * kept + fresh[i];
}

void nc_retention_learn(struct nc_retention *retention, const struct nc_cache_demand *fresh)
{
	float chunks = sum(retention->chunks, NC_CHUNK_CLASSES);
	float nacks = sum(retention->ages, NC_AGE_BUCKETS);
	float kept = CHUNK_MEMORY / MAX(chunks, CHUNK_MEMORY);

	blend(retention->chunks, fresh->chunks, NC_CHUNK_CLASSES, kept);
	blend(retention->asked, fresh->asked, NC_CHUNK_CLASSES, kept);
	blend(retention->ages, fresh->nack_ages, NC_AGE_BUCKETS,
	      NACK_MEMORY / MAX(nacks, NACK_MEMORY));
}

/*
 * The age up to which chunks should stay. Keeping them longer answers later NACKs, but leaves room
 * for only quota / age of them. A longer age must give over a tenth more hits to be chosen, as
 * chunks stay longer anyway where there is room to spare.
 */
static uint32_t best_age(const struct nc_retention *retention, double room_chunks)
{
	double nacks = 0, most_hits = 0, hits[NC_AGE_BUCKETS];
	uint32_t bucket;

	for (bucket = 0; bucket < NC_AGE_BUCKETS; bucket++) {
		nacks += retention->ages[bucket];
		hits[bucket] = nacks * MIN(room_chunks / nc_age_limit(bucket), 1);
		most_hits = MAX(most_hits, hits[bucket]);
	}
	for (bucket = 0; hits[bucket] < 0.9 * most_hits; bucket++)
		;
	return most_hits > 0 ? nc_age_limit(bucket) : 0;
}

struct nc_retention_plan nc_retention_plan(const struct nc_retention *retention,
					   uint32_t quota_chunks)
{
	uint32_t room = MAX(quota_chunks, 1) - 1; /* one slot is for the chunk that is arriving */
	struct nc_retention_plan plan = { .keep_chunks = best_age(retention, room) };
	double demand[NC_CHUNK_CLASSES], greatest = 0;

	for (int i = 0; i < NC_CHUNK_CLASSES; i++) {
		demand[i] = retention->asked[i] / (retention->chunks[i] + 8);
		greatest = MAX(greatest, demand[i]);
	}
	for (int i = 0; i < NC_CHUNK_CLASSES; i++)
		plan.lesser_kinds |= (demand[i] < greatest / 2) << i;
	return plan;
}
