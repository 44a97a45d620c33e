/* CAPC's fixed-point arithmetic against floating point, ProbCache, and what `auto` learns. */
#include "policy/admission.h"

#include <math.h>
#include <stdlib.h>

#include "policy/retention.h"
#include "unit/suite.h"

static uint32_t cost_at(double queue, double queue_max)
{
	struct nc_port_queue port = { .full_ns = queue_max * 40000, .average_ns = queue * 40000 };

	return nc_capc_cost(nc_queue_fullness(&port));
}

TEST(capc_gives_the_worked_values)
{
	struct nc_chunk_facts chunk = { .cost = cost_at(350, 700), .hops = 3, .height = 4 };

	CU_ASSERT_DOUBLE_EQUAL((double)chunk.cost / NC_ONE, 0.566, 0.0005);
	CU_ASSERT_DOUBLE_EQUAL((double)nc_capc_probability(&chunk) / NC_ONE, 0.424, 0.0005);
	CU_ASSERT(nc_admits(NC_ADMIT_CAPC, 0.4 * NC_ONE, &chunk));
	chunk.hops = 2;
	CU_ASSERT_DOUBLE_EQUAL((double)nc_capc_probability(&chunk) / NC_ONE, 0.283, 0.0005);
	CU_ASSERT(!nc_admits(NC_ADMIT_CAPC, 0.4 * NC_ONE, &chunk));
}

TEST(the_cost_agrees_with_floating_point)
{
	srand48(1);
	for (int i = 0; i < 200000; i++) {
		double most = 1 + floor(pow(10, 8 * drand48())), queue = 1.1 * most * drand48();
		double exact =
			(sqrt(queue) - sqrt(most / 4)) / (sqrt(0.75 * most) - sqrt(most / 4));

		REQUIRE(fabs((double)cost_at(queue, most) / NC_ONE - CLAMP(exact, 0, 1)) < 1e-4);
	}
}

TEST(the_virtual_queue_agrees_with_floating_point)
{
	const double ns_per_byte = 80 / 3.0, most = 700 * 1514 * ns_per_byte;
	struct nc_port_queue port = { .full_ns = most, .ps_per_byte = 1000 * ns_per_byte };
	double backlog = 0, average = 0, fullest = 0;
	uint64_t now_ns = 1;

	srand48(2);
	for (int i = 0; i < 100000; i++) {
		/* Overload and lulls take turns. */
		uint64_t gap_ns = drand48() * (i / 5000 % 2 ? 80000 : 20000);
		uint32_t bytes = 100 + 1414 * drand48();

		now_ns += gap_ns;
		backlog = MAX(backlog - gap_ns, 0);
		average = 0.9 * MIN(backlog, most) + 0.1 * average;
		backlog += backlog < most ? bytes * ns_per_byte : 0;
		nc_queue_add(&port, bytes, now_ns);
		REQUIRE(fabs(nc_queue_fullness(&port) / 0x1p24 - average / most) < 0.003);
		fullest = MAX(fullest, average / most);
	}
	CU_ASSERT(fullest > 0.99);
}

TEST(probcache_favours_the_middle_of_the_path)
{
	static const double expected[] = { 3.0 / 5 / 3, 2.0 / 5 * 2 / 3, 1.0 / 5 };

	for (uint32_t depth = 1; depth <= 3; depth++) {
		struct nc_chunk_facts chunk = { .depth = depth, .height = 3 };

		CU_ASSERT_DOUBLE_EQUAL((double)nc_probcache_probability(&chunk, 5) / NC_ONE,
				       expected[depth - 1], 1e-4);
	}
}

TEST(each_age_lies_in_its_bucket)
{
	for (uint32_t age = 0; age < 1 << 16; age++) {
		uint32_t bucket = nc_age_bucket(age);

		REQUIRE(bucket < NC_AGE_BUCKETS && age < nc_age_limit(bucket));
		REQUIRE(!bucket || age >= nc_age_limit(bucket - 1));
	}
	CU_ASSERT_EQUAL(nc_age_bucket(UINT32_MAX), NC_AGE_BUCKETS - 1);
}

/* Of 1000 NACKs, @early come for chunks 50 old and the rest for chunks 200 old. */
static struct nc_retention_plan plan(uint32_t quota, uint32_t early, struct nc_cache_demand demand)
{
	struct nc_retention retention = {};

	demand.nack_ages[nc_age_bucket(50)] = early;
	demand.nack_ages[nc_age_bucket(200)] = 1000 - early;
	nc_retention_learn(&retention, &demand);
	return nc_retention_plan(&retention, quota);
}

TEST(auto_keeps_chunks_for_as_long_as_pays)
{
	const struct nc_cache_demand random_loss = { .chunks = { 1000 }, .asked = { 400 } };

	CU_ASSERT_EQUAL(plan(1000, 700, random_loss).keep_chunks, 208);
	/* With this much room the last few are answered anyway, and nothing need be turned away. */
	CU_ASSERT_EQUAL(plan(1000, 950, random_loss).keep_chunks, 52);
	/* Waiting for the late tenth would leave room for only a fifth of the chunks. */
	CU_ASSERT_EQUAL(plan(40, 900, random_loss).keep_chunks, 52);
	CU_ASSERT_EQUAL(plan(40, 100, random_loss).keep_chunks, 208);
	CU_ASSERT_EQUAL(nc_retention_plan(&(struct nc_retention){}, 40).keep_chunks, 0);
}

TEST(auto_prefers_the_class_that_draws_nacks)
{
	const struct nc_cache_demand queue_loss = { .chunks = { 900, 100 }, .asked = { 2, 60 } };
	const struct nc_cache_demand random_loss = { .chunks = { 900, 100 }, .asked = { 360, 40 } };

	CU_ASSERT_EQUAL(plan(40, 1000, queue_loss).lesser_kinds,
			1 << NC_CHUNK_CALM | 1 << NC_CHUNK_GAPPED);
	CU_ASSERT_EQUAL(plan(40, 1000, random_loss).lesser_kinds, 1 << NC_CHUNK_GAPPED);
}

/* Of 6000 chunks that are to stay for 60, every sixth is of the preferred class. Counts those kept.
 */
static void pace(uint32_t room, int *preferred, int *lesser)
{
	struct nc_chunk_facts chunk = { .has_victim = true, .victim_age = 60, .keep_chunks = 60 };

	*preferred = *lesser = 0;
	for (int i = 0; i < 6000; i++) {
		chunk.debt = nc_debt_after_passing(chunk.debt, room);
		chunk.lesser = i % 6;
		if (!nc_auto_keeps(&chunk))
			continue;
		chunk.debt = nc_debt_after_taking(chunk.debt, chunk.keep_chunks);
		++*(chunk.lesser ? lesser : preferred);
	}
}

TEST(auto_takes_slots_at_the_pace_that_memory_allows)
{
	int preferred, lesser;

	pace(60, &preferred, &lesser);
	CU_ASSERT(preferred == 1000 && lesser == 5000);
	pace(20, &preferred, &lesser);
	CU_ASSERT(preferred == 1000 && abs(lesser - 1000) < 5);
	pace(5, &preferred, &lesser);
	CU_ASSERT(abs(preferred - 500) < 5 && lesser < 5);
}

#define EVICTS(...)                             \
	nc_auto_keeps(&(struct nc_chunk_facts){ \
		.has_victim = true, .victim_nack_after_us = 50000, __VA_ARGS__ })

TEST(auto_waits_a_round_trip_until_it_has_learned_better)
{
	CU_ASSERT(!EVICTS(.victim_kept_for_us = 49999));
	CU_ASSERT(EVICTS(.victim_kept_for_us = 50000));
	CU_ASSERT(!EVICTS(.keep_chunks = 9, .victim_age = 8));
	CU_ASSERT(EVICTS(.keep_chunks = 9, .victim_age = 9));
}

TEST(auto_holds_a_chunk_that_met_a_full_queue_until_its_nacks_are_due)
{
	CU_ASSERT(EVICTS(.overflowing = true, .keep_chunks = 99));
	CU_ASSERT(!EVICTS(.victim_overflowed = true, .overflowing = true,
			  .victim_kept_for_us = 49999));
	CU_ASSERT(EVICTS(.victim_overflowed = true, .overflowing = true,
			 .victim_kept_for_us = 50000));
	CU_ASSERT(!EVICTS(.victim_overflowed = true, .victim_kept_for_us = 199999));
	CU_ASSERT(EVICTS(.victim_overflowed = true, .victim_kept_for_us = 200000));
}
