/* The NST, and the selections that read it. */
#include "policy/selection.h"

#include "unit/suite.h"

#define START_NS NC_SEC

static struct nc_nst_entry nst[3];

static void learn(int replica, uint32_t hops, int outstanding, uint64_t queueing_ms)
{
	nst[replica] = (struct nc_nst_entry){};
	for (int i = 0; i <= outstanding; i++)
		nc_nst_request(&nst[replica]);
	nc_nst_sample(&nst[replica], hops, 5 * NC_MS);
	nc_nst_sample(&nst[replica], hops, (5 + queueing_ms) * NC_MS);
	nc_nst_finish(&nst[replica]);
}

/* Replica 0 is the nearest, and 2 the farthest. */
static size_t choose(enum nc_selection selection, uint64_t now_ns, double draw)
{
	const struct nc_candidate candidates[] = { { 1, &nst[0] }, { 2, &nst[1] }, { 3, &nst[2] } };
	struct nc_ers_weights weights = nc_ers_weights(5, 9, 2);

	nc_nst_evaluate(nst, ARRAY_SIZE(nst), &weights, now_ns);
	return nc_select(selection, candidates, ARRAY_SIZE(candidates), draw);
}

static void learn_worked_example(void)
{
	learn(0, 2, 8, 30);
	learn(1, 2, 1, 0);
	learn(2, 4, 0, 10);
}

TEST(the_weights_are_the_papers)
{
	struct nc_ers_weights weights = nc_ers_weights(5, 9, 2);

	CU_ASSERT_DOUBLE_EQUAL(weights.hops, 0.757, 0.0005);
	CU_ASSERT_DOUBLE_EQUAL(weights.outstanding, 0.162, 0.0005);
	CU_ASSERT_DOUBLE_EQUAL(weights.queueing, 0.081, 0.0005);
}

TEST(the_worked_example_has_its_values)
{
	learn_worked_example();
	CU_ASSERT_EQUAL(choose(NC_SELECT_ERS, START_NS, 0), 1);
	CU_ASSERT_DOUBLE_EQUAL(nst[0].value_ppm, 243000, 500);
	CU_ASSERT_DOUBLE_EQUAL(nst[1].value_ppm, 20000, 500);
	CU_ASSERT_DOUBLE_EQUAL(nst[2].value_ppm, 784000, 500);
}

TEST(the_baselines_choose_otherwise)
{
	learn_worked_example();
	CU_ASSERT_EQUAL(choose(NC_SELECT_NEAREST, START_NS, 0.9), 0);
	CU_ASSERT_EQUAL(choose(NC_SELECT_L2, START_NS, 0), 2);
	for (size_t i = 0; i < 3; i++)
		CU_ASSERT_EQUAL(choose(NC_SELECT_RANDOM, START_NS, i / 3.0 + 0.3), i);
	nc_nst_finish(&nst[1]);
	CU_ASSERT_EQUAL(choose(NC_SELECT_L2, START_NS, 0), 1);
}

TEST(a_term_in_which_all_are_equal_is_zero)
{
	for (int i = 0; i < 3; i++)
		learn(i, 3, 2, 7);
	CU_ASSERT_EQUAL(choose(NC_SELECT_ERS, START_NS, 0), 0);
	CU_ASSERT_EQUAL(nst[2].value_ppm, 0);
}

TEST(an_untried_replica_gets_one_request_and_another_after_a_refresh)
{
	learn_worked_example();
	nst[2] = (struct nc_nst_entry){};
	CU_ASSERT_EQUAL(choose(NC_SELECT_ERS, START_NS, 0), 2);
	nc_nst_request(&nst[2]);
	CU_ASSERT_EQUAL(choose(NC_SELECT_ERS, START_NS, 0), 1);
	nc_nst_timeout(&nst[2], NC_SEC);
	CU_ASSERT_EQUAL(nst[2].outstanding, 0);
	CU_ASSERT_EQUAL(choose(NC_SELECT_ERS, START_NS + NC_SEC, 0), 1);
	CU_ASSERT_EQUAL(choose(NC_SELECT_ERS, START_NS + NC_ERS_REFRESH_NS, 0), 2);
}

TEST(a_timeout_counts_as_queueing_until_the_refresh)
{
	for (int i = 0; i < 3; i++)
		learn(i, 2, 0, 0);
	nc_nst_request(&nst[0]);
	nc_nst_timeout(&nst[0], NC_SEC);
	CU_ASSERT_EQUAL(choose(NC_SELECT_ERS, START_NS, 0), 1);
	CU_ASSERT_EQUAL(choose(NC_SELECT_ERS, START_NS + NC_ERS_REFRESH_NS - 1, 0), 1);
	CU_ASSERT_EQUAL(choose(NC_SELECT_ERS, START_NS + NC_ERS_REFRESH_NS, 0), 0);
	nc_nst_sample(&nst[0], 2, 6 * NC_MS);
	CU_ASSERT_EQUAL(nst[0].base_rtt_ns, 6 * NC_MS);
}

TEST(hops_come_from_the_ttl)
{
	CU_ASSERT_EQUAL(nc_ers_hops(255), 1);
	CU_ASSERT_EQUAL(nc_ers_hops(252), 4);
}

/*
 * Plays a download of 64 blocks of 1 MiB from two replicas at the same distance, each of which
 * sends one block at a time. It starts with 4 under way and widens to 12, as `get` does. Returns
 * how many replica 0 is asked for.
 */
static int download(const uint64_t block_ms[2], bool measures_pace)
{
	const struct nc_candidate candidates[] = { { 1, &nst[0] }, { 2, &nst[1] } };
	struct nc_ers_weights weights = nc_ers_weights(5, 9, 2);
	uint64_t now_ns = START_NS, spent_ms[2] = {};
	unsigned int width = 4;
	int asked[2] = {};

	learn(0, 2, 0, 0);
	learn(1, 2, 0, 0);
	while (asked[0] + asked[1] < 64) {
		if (nst[0].outstanding + nst[1].outstanding < width) {
			size_t chosen;

			nc_nst_evaluate(nst, 2, &weights, now_ns);
			chosen = nc_select(NC_SELECT_ERS, candidates, 2, 0);
			nc_nst_request(&nst[chosen]);
			asked[chosen]++;
			continue;
		}
		now_ns += NC_MS;
		for (int i = 0; i < 2; i++) {
			if (!nst[i].outstanding || ++spent_ms[i] < block_ms[i])
				continue;
			nc_nst_sample(&nst[i], 2, (5 + block_ms[i]) * NC_MS);
			if (measures_pace)
				nc_nst_sample_pace(&nst[i], 1 << 20, block_ms[i] * NC_MS);
			nc_nst_finish(&nst[i]);
			spent_ms[i] = 0;
			width = MIN(width + 1, 12);
		}
	}
	return asked[0];
}

TEST(one_large_download_shuns_a_congested_replica)
{
	const uint64_t block_ms[] = { 220, 44 };

	CU_ASSERT(download(block_ms, true) < 64 / 5);
	CU_ASSERT(download(block_ms, false) > 64 / 5);
}

/* It has two of the first four, and the next two come when it is as yet no later than the other. */
TEST(a_replica_gets_no_more_once_its_first_block_is_late)
{
	CU_ASSERT_EQUAL(download((uint64_t[]){ 700, 44 }, true), 4);
}

TEST(one_large_download_uses_both_of_two_equal_replicas)
{
	CU_ASSERT_DOUBLE_EQUAL(download((uint64_t[]){ 44, 45 }, true), 32, 4);
}

TEST(outstanding_requests_count_by_their_replicas_pace)
{
	learn(0, 2, 1, 0);
	learn(1, 2, 4, 0);
	learn(2, 2, 0, 0);
	nc_nst_sample_pace(&nst[0], 2 << 20, 400 * NC_MS);
	nc_nst_sample_pace(&nst[1], 1 << 20, 20 * NC_MS);
	nc_nst_sample_pace(&nst[2], 1400, 1);

	/* The backlogs are 400, 100 and 200 ms, as the one with no pace is taken for the slowest.
	 */
	CU_ASSERT_EQUAL(choose(NC_SELECT_ERS, START_NS, 0), 1);
	CU_ASSERT_DOUBLE_EQUAL(nst[0].value_ppm, 162000 * 0.6, 500);
	CU_ASSERT_EQUAL(nst[1].value_ppm, 0);
	CU_ASSERT_DOUBLE_EQUAL(nst[2].value_ppm, 162000 * 0.2, 500);
	CU_ASSERT_EQUAL(choose(NC_SELECT_ERS, START_NS + NC_ERS_REFRESH_NS, 0), 2);
}
