#include "policy/rmbcc.h"

#include "unit/suite.h"

#define NOW_NS	(100 * NC_SEC)
#define DROPPED (-1)

/* Evicts a replica at node 0 of a line of five. Returns the node at which it ends. */
static int destination(const float loads[5], struct nc_rit_entry *replica)
{
	struct nc_migration request;
	int at = 0;

	if (!nc_migration_start(&request, replica))
		return DROPPED;
	for (;;) {
		struct nc_nit_entry nit[2] = {};
		size_t next = 0;

		if (at > 0)
			nc_nit_hear(&nit[0], loads[at - 1], NC_SEC, NOW_NS);
		if (at < 4)
			nc_nit_hear(&nit[1], loads[at + 1], NC_SEC, NOW_NS);
		switch (nc_migration_step(&request, loads[at], nit, 2, NOW_NS, 0, &next)) {
		case NC_MIGRATION_DROP:
			return DROPPED;
		case NC_MIGRATION_ACCEPT:
			*replica = nc_migration_arrive(&request);
			return at;
		case NC_MIGRATION_FORWARD:
			at += next ? 1 : -1;
			REQUIRE(at >= 0 && at < 5);
		}
	}
}

static const float falling[5] = { 9, 7, 5, 3, 1 };

TEST(a_replica_never_hit_is_dropped)
{
	CU_ASSERT_EQUAL(destination(falling, &(struct nc_rit_entry){ 0, 4 }), DROPPED);
}

TEST(a_replica_travels_one_hop_less_than_its_distance_but_at_least_one)
{
	CU_ASSERT_EQUAL(destination(falling, &(struct nc_rit_entry){ 1, 0 }), DROPPED);
	CU_ASSERT_EQUAL(destination(falling, &(struct nc_rit_entry){ 1, 1 }), 1);
	CU_ASSERT_EQUAL(destination(falling, &(struct nc_rit_entry){ 1, 2 }), 1);
	CU_ASSERT_EQUAL(destination(falling, &(struct nc_rit_entry){ 1, 4 }), 3);
}

TEST(it_moves_only_to_a_strictly_lower_load)
{
	const float level[5] = { 9, 9, 1, 1, 1 }, dip[5] = { 9, 5, 2, 2, 0 };

	CU_ASSERT_EQUAL(destination(level, &(struct nc_rit_entry){ 1, 9 }), DROPPED);
	CU_ASSERT_EQUAL(destination(dip, &(struct nc_rit_entry){ 1, 9 }), 2);
}

TEST(it_arrives_with_its_flag_clear)
{
	struct nc_rit_entry replica = { 1, 4 };

	CU_ASSERT_EQUAL(destination(falling, &replica), 3);
	CU_ASSERT_EQUAL(replica.distance, 3);
	CU_ASSERT_EQUAL(destination(falling, &replica), DROPPED);
}

TEST(the_draw_picks_among_the_least_loaded_that_are_still_heard)
{
	const float loads[] = { 3, 1, 0, 1 };
	struct nc_nit_entry nit[4];

	for (int i = 0; i < 4; i++)
		nc_nit_hear(&nit[i], loads[i], NC_SEC, i == 2 ? NOW_NS - 3 * NC_SEC : NOW_NS);
	for (size_t half = 0; half < 2; half++) {
		struct nc_migration request = { .ttl = 1 };
		size_t next = 0;

		CU_ASSERT_EQUAL(nc_migration_step(&request, 5, nit, 4, NOW_NS, half * 0.5, &next),
				NC_MIGRATION_FORWARD);
		CU_ASSERT_EQUAL(next, 1 + 2 * half);
	}
}

TEST(load_is_the_last_periods_rate)
{
	struct nc_meter meter = { .count = 30, .since_ns = NOW_NS };

	nc_meter_close(&meter, NOW_NS + 4 * NC_SEC);
	CU_ASSERT_DOUBLE_EQUAL(meter.per_s, 7.5, 0);
	nc_meter_close(&meter, NOW_NS + 8 * NC_SEC);
	CU_ASSERT_DOUBLE_EQUAL(meter.per_s, 0, 0);
}

TEST(the_purge_runs_off_peak_alone)
{
	const struct nc_off_peak night = { 23 * 3600, 5 * 3600 }, noon = { 43200, 46800 };
	const struct nc_off_peak never = {};

	CU_ASSERT_EQUAL(nc_purge_limit_bytes(1000, 0.75, &night, 23 * 3600), 750);
	CU_ASSERT_EQUAL(nc_purge_limit_bytes(1000, 0.75, &night, 0), 750);
	CU_ASSERT_EQUAL(nc_purge_limit_bytes(1000, 0.75, &night, 5 * 3600), 1000);
	CU_ASSERT_TRUE(nc_is_off_peak(&noon, 43200));
	CU_ASSERT_FALSE(nc_is_off_peak(&noon, 43199));
	CU_ASSERT_FALSE(nc_is_off_peak(&noon, 46800));
	CU_ASSERT_FALSE(nc_is_off_peak(&never, 0));
}
