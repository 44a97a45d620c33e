#include "policy/placement.h"

#include "unit/suite.h"

#define NODES 4

/* From the user's end. */
static const struct nc_placement_node even[NODES] = {
	{ .capacity_blocks = 10, .centrality = 1 },
	{ .capacity_blocks = 10, .centrality = 7 },
	{ .capacity_blocks = 10, .centrality = 7 },
	{ .capacity_blocks = 10, .centrality = 3 },
};

/* Returns a bit for each node that keeps a copy; bit 0 is the one next to the user. */
static unsigned int keepers(enum nc_placement kind, const struct nc_placement_node *path,
			    const struct nc_placement_node *server, double draw)
{
	const struct nc_placement_policy policy = { kind, NC_PROB_DEFAULT, NC_TIME_WINDOW_DEFAULT };
	struct nc_trail trail = {};
	unsigned int kept = 0;

	for (int i = 0; i < NODES; i++)
		nc_placement_request(&policy, &trail, &path[i]);
	nc_placement_serve(&policy, &trail, server, draw);
	for (int i = NODES - 1; i >= 0; i--) {
		kept |= nc_placement_response(&policy, &trail, &path[i], draw) << i;
		CU_ASSERT_EQUAL(trail.passed, NODES - i);
	}
	return kept;
}

TEST(lce_copies_everywhere_and_none_nowhere)
{
	CU_ASSERT_EQUAL(keepers(NC_PLACE_LCE, even, NULL, 0.5), 0xf);
	CU_ASSERT_EQUAL(keepers(NC_PLACE_NONE, even, NULL, 0), 0);
}

TEST(lcd_copies_one_node_below_the_server)
{
	CU_ASSERT_EQUAL(keepers(NC_PLACE_LCD, even, NULL, 0.5), 0x8);
}

TEST(cl4m_takes_the_most_central_and_of_equals_the_one_nearer_the_user)
{
	const struct nc_placement_node flat[NODES] = {};

	CU_ASSERT_EQUAL(keepers(NC_PLACE_CL4M, even, NULL, 0.5), 0x2);
	CU_ASSERT_EQUAL(keepers(NC_PLACE_CL4M, flat, NULL, 0.5), 0x1);
}

TEST(random_gives_each_node_an_equal_part_of_the_draw)
{
	for (int i = 0; i < NODES; i++) {
		CU_ASSERT_EQUAL(keepers(NC_PLACE_RANDOM, even, NULL, i * 0.25), 1U << i);
		CU_ASSERT_EQUAL(keepers(NC_PLACE_RANDOM, even, NULL, i * 0.25 + 0.249), 1U << i);
	}
}

TEST(prob_compares_the_draw_with_its_probability)
{
	CU_ASSERT_EQUAL(keepers(NC_PLACE_PROB, even, NULL, 0.19), 0xf);
	CU_ASSERT_EQUAL(keepers(NC_PLACE_PROB, even, NULL, 0.2), 0);
}

TEST(probcache_grows_likelier_towards_the_user)
{
	/* From the origin down: 0.4 (1/4)^4, 0.4 (2/4)^4, 0.3 (3/4)^4 and 0.2. */
	const double chance[NODES] = { 0.2, 0.094921875, 0.025, 0.0015625 };

	for (int i = 0; i < NODES; i++) {
		CU_ASSERT_EQUAL(keepers(NC_PLACE_PROBCACHE, even, NULL, chance[i] * 0.999),
				(2U << i) - 1);
		CU_ASSERT_EQUAL(keepers(NC_PLACE_PROBCACHE, even, NULL, chance[i] * 1.001),
				(1U << i) - 1);
	}
}

TEST(probcache_counts_a_serving_store_into_the_path)
{
	/* The last node's chance is 0.2 (4/5)^5 = 0.0655. */
	CU_ASSERT_EQUAL(keepers(NC_PLACE_PROBCACHE, even, even, 0.065), 0x1);
	CU_ASSERT_EQUAL(keepers(NC_PLACE_PROBCACHE, even, even, 0.066), 0);
}

TEST(plabc_weighs_links_spared_against_a_copys_chances)
{
	struct nc_placement_node path[NODES];

	for (int i = 0; i < NODES; i++)
		path[i] = (struct nc_placement_node){ 100, 0, 10, 1, 0 };
	CU_ASSERT_EQUAL(keepers(NC_PLACE_PLABC, path, NULL, 0), 0x1);
	path[1].requests_per_s = 15; /* 3 links x 15 beat 4 x 10 */
	CU_ASSERT_EQUAL(keepers(NC_PLACE_PLABC, path, NULL, 0), 0x2);
	path[0].upstream_load = 1; /* but not 5 x 10 */
	CU_ASSERT_EQUAL(keepers(NC_PLACE_PLABC, path, NULL, 0), 0x1);
	path[0].replacements_per_s = 4;
	CU_ASSERT_EQUAL(keepers(NC_PLACE_PLABC, path, NULL, 0), 0x2);
}

TEST(a_path_longer_than_the_trail_counts_still_gets_one_copy)
{
	static const enum nc_placement kinds[] = { NC_PLACE_LCD, NC_PLACE_CL4M, NC_PLACE_RANDOM,
						   NC_PLACE_PLABC };

	for (size_t k = 0; k < ARRAY_SIZE(kinds); k++) {
		const struct nc_placement_policy policy = { .kind = kinds[k] };
		struct nc_trail trail = {};
		int copies = 0;

		for (int i = 0; i < 300; i++)
			nc_placement_request(&policy, &trail, even);
		nc_placement_serve(&policy, &trail, NULL, 0.999);
		for (int i = 0; i < 300; i++)
			copies += nc_placement_response(&policy, &trail, even, 0);
		CU_ASSERT_EQUAL(copies, 1);
	}
}
