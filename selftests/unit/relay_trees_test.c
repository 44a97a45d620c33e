/* The plan of who relays to whom: its load, its depth, its racks, and how little a change moves. */
#include "policy/trees.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "unit/suite.h"

#define MOST  1024
#define RACKS 40

static struct nc_trees trees;
static struct nc_tree_member pool[MOST];
static bool present[MOST];

/* In stripes, of which two make a copy. */
struct figures {
	unsigned int source_load, most_load, depth;
	unsigned int most_entering, most_leaving; /* any one rack */
};

static void reset(void)
{
	while (trees.count)
		nc_trees_remove(&trees, trees.members[0]);
	memset(present, 0, sizeof(present));
	srand48(1);
}

static void add(size_t index, uint8_t rack, bool relays)
{
	pool[index] = (struct nc_tree_member){ .rack = { rack }, .relays = relays };
	present[index] = true;
	REQUIRE(nc_trees_add(&trees, &pool[index]));
	nc_trees_plan(&trees);
}

static void drop(size_t index)
{
	present[index] = false;
	nc_trees_remove(&trees, &pool[index]);
	nc_trees_plan(&trees);
}

/* Also fails on a loop, and on a parent that is absent or does not relay. */
static struct figures measure(void)
{
	unsigned int loads[MOST] = {}, entering[RACKS] = {}, leaving[RACKS] = {};
	struct figures figures = {};

	for (size_t i = 0; i < trees.count * NC_STRIPES; i++) {
		const struct nc_tree_member *member = trees.members[i / NC_STRIPES];
		const struct nc_tree_member *parent = nc_tree_parent(member, i % NC_STRIPES);
		unsigned int depth = 1, from = parent ? parent->rack[0] : 0;

		REQUIRE(!parent || (present[parent - pool] && parent->relays));
		figures.source_load += !parent;
		if (parent && ++loads[parent - pool] > figures.most_load)
			figures.most_load++;
		if (from != member->rack[0] && ++entering[member->rack[0]] > figures.most_entering)
			figures.most_entering++;
		if (from != member->rack[0] && ++leaving[from] > figures.most_leaving)
			figures.most_leaving++;
		for (; parent; parent = nc_tree_parent(parent, i % NC_STRIPES))
			REQUIRE(depth++ <= trees.count);
		figures.depth = MAX(figures.depth, depth);
	}
	return figures;
}

static void expect_one_copy_each(unsigned int most_depth)
{
	struct figures figures = measure();

	REQUIRE(figures.source_load == (trees.count ? NC_STRIPES : 0));
	REQUIRE(figures.most_load <= NC_STRIPES);
	REQUIRE(figures.most_entering <= NC_STRIPES && figures.most_leaving <= NC_STRIPES);
	REQUIRE(figures.depth <= most_depth);
}

/* Adds or drops one member, and returns how many parents of the others have changed. */
static unsigned int toggle(size_t index, uint8_t rack)
{
	static struct nc_tree_member before[MOST];
	unsigned int moved = 0;

	memcpy(before, pool, sizeof(pool));
	if (present[index])
		drop(index);
	else
		add(index, rack, true);
	for (size_t i = 0; i < MOST; i++) {
		for (int stripe = 0; i != index && present[i] && stripe < NC_STRIPES; stripe++)
			moved += nc_tree_parent(&before[i], stripe) !=
				 nc_tree_parent(&pool[i], stripe);
	}
	return moved;
}

TEST(everyone_sends_one_copy_at_a_logarithmic_depth)
{
	reset();
	for (size_t count = 1; count <= MOST; count++) {
		add(count - 1, 0, true);
		expect_one_copy_each(log2(count) + 1);
	}
}

TEST(a_member_that_comes_or_goes_moves_only_a_few)
{
	reset();
	for (int i = 0; i < 3000; i++) {
		REQUIRE(toggle(lrand48() % 400, 0) <= 10);
		expect_one_copy_each(log2(MAX(trees.count, 1)) + 1);
	}
}

TEST(a_stripe_enters_and_leaves_each_rack_once)
{
	static const struct {
		unsigned int racks, hosts, first_rack;
	} cases[] = { { 3, 12, 0 }, { 3, 12, 1 }, { 7, 20, 0 }, { 30, 60, 1 }, { 32, MOST, 0 } };

	for (size_t c = 0; c < ARRAY_SIZE(cases); c++) {
		reset();
		for (int i = 0; i < 2000; i++) {
			size_t index = lrand48() % cases[c].hosts;

			toggle(index, cases[c].first_rack + index % cases[c].racks);
			expect_one_copy_each(3 * log2(MAX(trees.count, 1)) + 1);
		}
	}
}

TEST(one_member_that_does_not_relay_costs_nothing)
{
	for (size_t count = 1; count < 30; count++) {
		for (size_t leaf = 0; leaf < count; leaf++) {
			reset();
			for (size_t i = 0; i < count; i++)
				add(i, 0, i != leaf);
			expect_one_copy_each(log2(count) + 2);
		}
	}
}

TEST(all_share_the_load_of_many_that_do_not_relay)
{
	struct figures figures;

	reset();
	for (size_t i = 0; i < 24; i++)
		add(i, 0, i >= 12);
	figures = measure();
	CU_ASSERT_EQUAL(MAX(figures.source_load, figures.most_load), howmany(24 * NC_STRIPES, 13));
	for (size_t i = 12; i < 24; i++)
		pool[i].relays = false;
	nc_trees_plan(&trees);
	CU_ASSERT_EQUAL(measure().source_load, 24 * NC_STRIPES);
}

TEST(any_mix_of_racks_and_leaves_has_no_loop)
{
	reset();
	for (int i = 0; i < 5000; i++) {
		size_t index = lrand48() % 40;

		if (!present[index]) {
			add(index, lrand48() % 6, lrand48() % 2);
		} else if (lrand48() % 2) {
			drop(index);
		} else {
			pool[index].relays = !pool[index].relays;
			nc_trees_plan(&trees);
		}
		REQUIRE(measure().source_load >= (trees.count ? NC_STRIPES : 0));
	}
}
