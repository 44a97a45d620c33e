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

/* Keeping chunks to @age leaves room for quota / age of them, and answers the NACKs up to it. */
static uint32_t best_age(const struct nc_retention *retention, double room_chunks)
{
	double nacks = 0, most_hits = 0;
	uint32_t best = 0;

	for (uint32_t bucket = 0; bucket < NC_AGE_BUCKETS; bucket++) {
		uint32_t age = nc_age_limit(bucket);
		double hits;

		nacks += retention->ages[bucket];
		hits = nacks * MIN(room_chunks / age, 1);
		if (hits > most_hits) {
			most_hits = hits;
			best = age;
		}
	}
	return best;
}

void nc_retention_plan(const struct nc_retention *retention, uint32_t quota_chunks,
		       uint32_t keep_chunks[NC_CHUNK_CLASSES])
{
	double demand[NC_CHUNK_CLASSES], greatest = 0, preferred = 0;
	uint32_t age;

	for (int i = 0; i < NC_CHUNK_CLASSES; i++) {
		demand[i] = retention->asked[i] / (retention->chunks[i] + 8);
		greatest = MAX(greatest, demand[i]);
	}
	for (int i = 0; i < NC_CHUNK_CLASSES; i++)
		preferred += demand[i] >= greatest / 2 ? retention->chunks[i] : 0;
	/* The classes that draw NACKs have the quota to themselves, and the rest get what is left.
	 */
	age = best_age(retention, quota_chunks * (sum(retention->chunks, NC_CHUNK_CLASSES) + 1) /
					  (preferred + 1));
	for (int i = 0; i < NC_CHUNK_CLASSES; i++)
		keep_chunks[i] = demand[i] >= greatest / 2 ? age : age + age / 2;
}
