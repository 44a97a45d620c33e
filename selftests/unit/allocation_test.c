/* DCAM, AARM and Equal. */
#include "policy/allocation.h"

#include <stdlib.h>

#include "unit/suite.h"

static struct nc_allocation_policy policy_of(enum nc_allocation kind)
{
	return (struct nc_allocation_policy){ kind, { 0.3, 0.3, 0.4 }, 0.9 };
}

static bool gives(struct nc_allocation_policy policy, struct nc_cache_claim claims[3],
		  uint32_t first, uint32_t second, uint32_t third)
{
	nc_allocate(&policy, claims, 3, 600);
	return claims[0].quota_chunks == first && claims[1].quota_chunks == second &&
	       claims[2].quota_chunks == third;
}

#define CLAIMS(...) ((struct nc_cache_claim[3]){ __VA_ARGS__ })

TEST(dcam_gives_the_worked_values)
{
	struct nc_cache_claim claims[] = {
		{ .nack_average = 20, .nacks = 10, .depth = 4, .packets = 850 },
		{ .nacks = 30, .depth = 4, .packets = 850 },
		{ .depth = 2, .packets = 600 },
	};

	CU_ASSERT(gives(policy_of(NC_ALLOCATE_DCAM), claims, 212, 288, 98));
	CU_ASSERT_DOUBLE_EQUAL(claims[0].nack_average, 11, 1e-9);
	for (int i = 0; i < 3; i++)
		claims[i].nack_average = claims[i].nacks = 0;
	CU_ASSERT(gives(policy_of(NC_ALLOCATE_DCAM), claims, 229, 229, 140));
}

TEST(an_old_nack_is_forgotten)
{
	struct nc_cache_claim claims[] = { { .nack_average = 1, .depth = 1 },
					   { .depth = 1 },
					   { .depth = 1 } };
	int periods = 0;

	while (!gives(policy_of(NC_ALLOCATE_DCAM), claims, 200, 200, 200))
		REQUIRE(++periods < 10);
	CU_ASSERT(periods > 0);
}

TEST(with_nothing_to_weigh_groups_share_equally)
{
	struct nc_allocation_policy only_nacks = { NC_ALLOCATE_DCAM, { 1, 0, 0 }, 0.9 };

	CU_ASSERT(gives(only_nacks, CLAIMS({ .depth = 5 }), 200, 200, 200));
	CU_ASSERT(gives(policy_of(NC_ALLOCATE_AARM), CLAIMS({}), 200, 200, 200));
	CU_ASSERT(gives(policy_of(NC_ALLOCATE_EQUAL), CLAIMS({ .nacks = 9 }), 200, 200, 200));
}

TEST(aarm_raises_groups_to_their_arrivals)
{
	struct nc_allocation_policy aarm = policy_of(NC_ALLOCATE_AARM);

	CU_ASSERT(gives(aarm, CLAIMS({ .nacks = 10 }, { .nacks = 30 }), 150, 450, 0));
	CU_ASSERT(gives(aarm, CLAIMS({ .nacks = 10 }, { .nacks = 30 }, { .chunks = 200 }), 100, 300,
			200));
	/* Raising the third takes the first below its own arrivals. */
	CU_ASSERT(gives(aarm,
			CLAIMS({ .nacks = 10, .chunks = 120 }, { .nacks = 30 }, { .chunks = 200 }),
			120, 280, 200));
	CU_ASSERT(gives(
		aarm, CLAIMS({ .nacks = 50, .chunks = 400 }, { .chunks = 400 }, { .chunks = 400 }),
		200, 200, 200));
}

TEST(quotas_fill_the_cache_and_never_exceed_it)
{
	srand48(3);
	for (int round = 0; round < 3000; round++) {
		struct nc_allocation_policy policy = policy_of(round % 3);
		uint32_t count = 1 + lrand48() % 50, capacity = lrand48() % 5000, sum = 0;
		struct nc_cache_claim claims[50];

		for (uint32_t i = 0; i < count; i++)
			claims[i] = (struct nc_cache_claim){
				.nacks = lrand48() % 2 * (lrand48() % 100),
				.packets = lrand48() % 2000,
				.chunks = lrand48() % 200,
				.depth = 1 + lrand48() % 32,
			};
		nc_allocate(&policy, claims, count, capacity);
		for (uint32_t i = 0; i < count; i++)
			sum += claims[i].quota_chunks;
		REQUIRE(sum <= capacity && sum + count > capacity);
	}
}
