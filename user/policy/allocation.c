#include "policy/allocation.h"

#define AARM_ROUNDS 32

const char *const nc_allocation_names[] = { "dcam", "aarm", "equal", NULL };

struct sums {
	double nack_average, depth, packets;
};

/* Rounds down, but allows for a whole number that rounding errors have left just short. */
static uint32_t whole(double chunks)
{
	return chunks + 1e-6;
}

/* A term whose sum is 0 contributes 0. */
static double over(double weight, double sum)
{
	return sum > 0 ? weight / sum : 0;
}

static void share_equally(struct nc_cache_claim *claims, size_t count, uint32_t capacity)
{
	for (size_t i = 0; i < count; i++)
		claims[i].quota_chunks = capacity / count;
}

static void dcam(const struct nc_dcam_weights *weights, const struct sums *sums,
		 struct nc_cache_claim *claims, size_t count, uint32_t capacity)
{
	double per_nack = over(weights->nacks, sums->nack_average);
	double per_hop = over(weights->depth, sums->depth);
	double per_packet = over(weights->rate, sums->packets);
	double total =
		per_nack * sums->nack_average + per_hop * sums->depth + per_packet * sums->packets;

	if (!total) {
		share_equally(claims, count, capacity);
		return;
	}
	for (struct nc_cache_claim *claim = claims; claim < claims + count; claim++)
		claim->quota_chunks = whole(capacity / total *
					    (per_nack * claim->nack_average +
					     per_hop * claim->depth + per_packet * claim->packets));
}

/* With no NACKs anywhere, all groups count alike. */
static double aarm_weight(const struct nc_cache_claim *claim, const struct sums *sums)
{
	return sums->nack_average > 0 ? claim->nack_average : 1;
}

/* Each group gets the greater of its arrivals and `scale` times its NACKs, to fill the cache. */
static void aarm(const struct sums *sums, struct nc_cache_claim *claims, size_t count,
		 uint32_t capacity)
{
	double scale = capacity / (sums->nack_average > 0 ? sums->nack_average : count), used = 0;

	for (int round = 0; round < AARM_ROUNDS; round++) {
		double raised = 0, weights = 0;

		for (size_t i = 0; i < count; i++) {
			if (scale * aarm_weight(&claims[i], sums) < claims[i].chunks)
				raised += claims[i].chunks;
			else
				weights += aarm_weight(&claims[i], sums);
		}
		used = raised + scale * weights;
		if (used < capacity + 1e-6 || !scale || round == AARM_ROUNDS - 1)
			break;
		scale = over(MAX(capacity - raised, 0), weights);
	}
	/* If the arrivals alone are too many, they are scaled down together. */
	for (size_t i = 0; i < count; i++)
		claims[i].quota_chunks =
			whole(MAX(scale * aarm_weight(&claims[i], sums), claims[i].chunks) *
			      over(capacity, MAX(used, capacity)));
}

void nc_allocate(const struct nc_allocation_policy *policy, struct nc_cache_claim *claims,
		 size_t count, uint32_t capacity_chunks)
{
	struct sums sums = {};

	for (struct nc_cache_claim *claim = claims; claim < claims + count; claim++) {
		claim->nack_average += policy->theta * (claim->nacks - claim->nack_average);
		/*
		 * The average must reach 0. Otherwise the only group that ever had a NACK would get
		 * the whole NACK term for ever.
		 */
		if (claim->nack_average < 1e-6)
			claim->nack_average = 0;
		sums.nack_average += claim->nack_average;
		sums.depth += claim->depth;
		sums.packets += claim->packets;
	}
	if (policy->kind == NC_ALLOCATE_DCAM)
		dcam(&policy->weights, &sums, claims, count, capacity_chunks);
	else if (policy->kind == NC_ALLOCATE_AARM && count)
		aarm(&sums, claims, count, capacity_chunks);
	else
		share_equally(claims, count, capacity_chunks);
}
