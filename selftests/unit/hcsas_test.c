#include "policy/hcsas.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

#include "unit/suite.h"

#define MOST 16384

static struct nc_hcsas_vertex vertices[MOST];
static uint32_t parents[2 * MOST];
static double shares[MOST];
static struct nc_hcsas_domain domain = { vertices, parents, 0 };

/* Adds a vertex whose parents are the @count from @first on. The source has none. */
static uint32_t add(bool caches, double users, uint32_t first, uint32_t count)
{
	static uint32_t used;

	if (!count)
		domain.count = used = 0;
	vertices[domain.count] = (struct nc_hcsas_vertex){ caches, users, used, count };
	for (uint32_t i = 0; i < count; i++)
		parents[used++] = first + i;
	return domain.count++;
}

static void share_line(uint32_t nodes, double beta)
{
	add(false, 0, 0, 0);
	for (uint32_t i = 0; i <= nodes; i++)
		add(i < nodes, i == nodes, i, 1);
	REQUIRE(nc_hcsas_shares(&domain, beta, shares) == 0);
}

/* a - r1 - r2 - r3 - user, with b on r2; a has three times b's content. */
static void check_worked_example(double beta, uint64_t r1, uint64_t r2, uint64_t r3)
{
	double weights[3];
	uint64_t parts[3];

	share_line(3, beta);
	for (int i = 0; i < 3; i++)
		weights[i] = nc_hcsas_weight(3, 1, 1, 0.5) * shares[i + 1];
	share_line(2, beta);
	for (int i = 1; i < 3; i++)
		weights[i] += nc_hcsas_weight(1, 1, 1, 0.5) * shares[i];
	REQUIRE(nc_apportion(weights, 3, 120, parts) == 0);
	CU_ASSERT(parts[0] == r1 && parts[1] == r2 && parts[2] == r3);
}

TEST(the_worked_example_has_its_values)
{
	check_worked_example(0, 30, 45, 45);
	check_worked_example(1, 15, 40, 65);
}

TEST(the_full_forms_mix_liking_and_sensitivity)
{
	CU_ASSERT_DOUBLE_EQUAL(nc_hcsas_weight(10, 2, 6, 0.75), 30, 1e-12);
}

/* The definition, path by path. @nodes holds the caching vertices found so far, user first. */
static void list_paths(uint32_t v, double users, double beta, uint32_t *nodes, int count,
		       double *expected)
{
	double total = 0;

	if (vertices[v].caches)
		nodes[count++] = v;
	for (uint32_t i = 0; i < vertices[v].parent_count; i++)
		list_paths(parents[vertices[v].first_parent + i], users, beta, nodes, count,
			   expected);
	for (int d = 1; !v && d <= count; d++)
		total += pow(d, beta);
	for (int d = 1; !v && d <= count; d++)
		expected[nodes[count - d]] += users * pow(d, beta) / total;
}

TEST(counting_paths_gives_what_listing_them_does)
{
	unsigned int seed = 1;

	for (int round = 0; round < 200; round++) {
		double expected[14] = {}, sum = 0, beta = round % 5 - 2;
		uint32_t nodes[14];

		add(false, 0, 0, 0);
		for (uint32_t v = 1; v < 14; v++) {
			uint32_t count = 1 + rand_r(&seed) % MIN(v, 3);
			uint32_t first = rand_r(&seed) % (v - count + 1);
			bool caches = rand_r(&seed) % 3;

			add(caches, rand_r(&seed) % 3, first, count);
			list_paths(v, vertices[v].path_weight, beta, nodes, 0, expected);
		}
		REQUIRE(nc_hcsas_shares(&domain, beta, shares) == 0);
		for (int v = 0; v < 14; v++)
			sum += expected[v];
		for (int v = 0; v < 14; v++)
			CU_ASSERT_DOUBLE_EQUAL(shares[v], expected[v] / sum, 1e-12);
	}
}

/* Layers of two vertices, each joined to both of the layer before. */
static void add_ladder(uint32_t layers, bool both_cache)
{
	add(false, 0, 0, 0);
	for (uint32_t layer = 0; layer < layers; layer++) {
		uint32_t first = layer ? 2 * layer - 1 : 0;

		add(true, 0, first, layer ? 2 : 1);
		add(both_cache, 0, first, layer ? 2 : 1);
	}
	add(false, 1, 2 * layers - 1, 2);
}

TEST(more_paths_than_a_double_can_count_are_shared_evenly)
{
	add_ladder(5000, true);
	REQUIRE(nc_hcsas_shares(&domain, 0, shares) == 0);
	CU_ASSERT_DOUBLE_EQUAL(shares[1], 1e-4, 1e-11);
	CU_ASSERT_DOUBLE_EQUAL(shares[10000], 1e-4, 1e-11);
}

TEST(too_many_states_are_refused)
{
	add_ladder(8000, false);
	CU_ASSERT_EQUAL(nc_hcsas_shares(&domain, 0, shares), -E2BIG);
}

TEST(a_domain_with_no_node_on_its_paths_shares_nothing)
{
	add(false, 0, 0, 0);
	add(false, 1, 0, 1);
	add(true, 0, 0, 1);
	REQUIRE(nc_hcsas_shares(&domain, 1, shares) == 0);
	CU_ASSERT(shares[1] == 0 && shares[2] == 0);
}

TEST(apportioning_meets_the_budget_exactly)
{
	const double equal[] = { 0, 1, 1, 1 }, uneven[] = { 1, 2, 4, 0 }, none[] = { 0, 0 };
	uint64_t parts[4];

	REQUIRE(nc_apportion(equal, 4, 5, parts) == 0);
	CU_ASSERT(parts[0] == 0 && parts[1] == 2 && parts[2] == 2 && parts[3] == 1);
	REQUIRE(nc_apportion(uneven, 4, 10, parts) == 0);
	CU_ASSERT(parts[0] == 1 && parts[1] == 3 && parts[2] == 6 && parts[3] == 0);
	CU_ASSERT_EQUAL(nc_apportion(none, 2, 10, parts), -EINVAL);
}
