#include "plan/budget.h"

#include <errno.h>
#include <string.h>

#include "plan/betweenness.h"
#include "plan/factors.h"
#include "plan/search.h"
#include "policy/hcsas.h"

const char *const nc_scheme_names[] = { "hcsas", "uniform", "degree", "betweenness", NULL };

/* One content domain at a time, with its vertices numbered in the search's order. */
struct domains {
	const struct nc_topology *topology;
	const struct nc_split *split;
	struct nc_factors factors;
	struct nc_search search;
	struct nc_hcsas_vertex *vertices;
	uint32_t *parents, *vertex_of;
	double *shares;
};

static void describe(struct domains *domains, uint32_t source)
{
	const struct nc_topology *topology = domains->topology;
	const uint64_t *distance = domains->search.distance;
	uint32_t used = 0;

	nc_search_by_cost(&domains->search, source, NC_NONE);
	for (uint32_t v = 0; v < topology->member_count; v++) {
		uint32_t m = domains->search.reached[v];
		const struct nc_topology_member *member = &topology->members[m];
		const struct nc_exit *exit = nc_exits(topology, m);
		struct nc_hcsas_vertex vertex = { member->kind == NC_NODE, .first_parent = used };

		if (member->users > 0) {
			const struct nc_factor *factor =
				nc_factors_find(&domains->factors, source, m);

			vertex.path_weight =
				nc_hcsas_weight(member->users, factor->liking, factor->sensitivity,
						domains->split->preference_mix);
		}
		for (uint32_t left = member->degree; left--; exit++) {
			if (distance[exit->to] + topology->links[exit->arc / 2].cost == distance[m])
				domains->parents[used++] = domains->vertex_of[exit->to];
		}
		vertex.parent_count = used - vertex.first_parent;
		domains->vertices[v] = vertex;
		domains->vertex_of[m] = v;
	}
}

static int add_domain(struct domains *domains, uint32_t source, double *weights,
		      struct nc_error *error)
{
	const struct nc_topology *topology = domains->topology;
	const struct nc_topology_member *host = &topology->members[source];
	const struct nc_factor *factor = nc_factors_find(&domains->factors, source, NC_NONE);
	const struct nc_hcsas_domain domain = { domains->vertices, domains->parents,
						topology->member_count };
	double weight = nc_hcsas_weight(host->content, factor->liking, factor->sensitivity,
					domains->split->popularity_mix);
	int err;

	describe(domains, source);
	err = nc_hcsas_shares(&domain, domains->split->beta, domains->shares);
	if (err == -E2BIG)
		return nc_fail_at(error, topology->path, host->line,
				  "the equal paths from %s differ too widely in their numbers of "
				  "nodes; the limit is %d pairs of a member and such a number",
				  host->name, NC_HCSAS_MAX_STATES);
	if (err)
		return nc_fail(error, -err, "%s", strerror(-err));
	for (uint32_t v = 0; v < domain.count; v++)
		weights[domains->search.reached[v]] += weight * domains->shares[v];
	return 0;
}

static int weigh_by_hcsas(const struct nc_topology *topology, const struct nc_split *split,
			  double *weights, struct nc_error *error)
{
	struct domains domains = { .topology = topology, .split = split };
	double sources = 0;
	int err = 0;

	for (uint32_t m = 0; m < topology->member_count; m++)
		sources += topology->members[m].content > 0;
	if (sources * topology->link_count > NC_MAX_SEARCH_WORK)
		return nc_fail(error, EINVAL,
			       "%s: too large for HCSAS: sources times links is above %g",
			       topology->path, NC_MAX_SEARCH_WORK);
	if (split->factors_path)
		err = nc_factors_read(&domains.factors, topology, split->factors_path, error);
	nc_search_init(&domains.search, topology);
	NC_NEW(domains.vertices, topology->member_count);
	NC_NEW(domains.parents, topology->link_count);
	NC_NEW(domains.vertex_of, topology->member_count);
	NC_NEW(domains.shares, topology->member_count);
	for (uint32_t m = 0; m < topology->member_count && !err; m++) {
		if (topology->members[m].content > 0)
			err = add_domain(&domains, m, weights, error);
	}
	free(domains.shares);
	free(domains.vertex_of);
	free(domains.parents);
	free(domains.vertices);
	free(domains.factors.rows);
	nc_search_free(&domains.search);
	return err;
}

static int weigh(const struct nc_topology *topology, const struct nc_split *split, double *weights,
		 struct nc_error *error)
{
	if (split->scheme == NC_SCHEME_HCSAS)
		return weigh_by_hcsas(topology, split, weights, error);
	if (split->scheme == NC_SCHEME_BETWEENNESS)
		return nc_betweenness(topology, weights, error);
	for (uint32_t m = 0; m < topology->member_count; m++)
		weights[m] = split->scheme == NC_SCHEME_DEGREE ? topology->members[m].degree : 1;
	return 0;
}

int nc_budget_split(const struct nc_topology *topology, const struct nc_split *split,
		    uint64_t budget_blocks, uint64_t *blocks, struct nc_error *error)
{
	bool has_node = false;
	double *weights;
	int err;

	NC_NEW(weights, topology->member_count);
	err = weigh(topology, split, weights, error);
	for (uint32_t m = 0; m < topology->member_count; m++) {
		has_node |= topology->members[m].kind == NC_NODE;
		weights[m] *= topology->members[m].kind == NC_NODE;
	}
	if (!err && !has_node)
		err = nc_fail(error, EINVAL,
			      "%s: no member can cache; declare a node, or use --caches",
			      topology->path);
	if (!err) {
		err = nc_apportion(weights, topology->member_count, budget_blocks, blocks);
		if (err == -EINVAL)
			nc_fail(error, EINVAL,
				"%s: %s gives every node a weight of 0, as none is on a path that "
				"counts; use --scheme uniform",
				topology->path, nc_scheme_names[split->scheme]);
		else if (err)
			nc_fail(error, -err, "%s", strerror(-err));
	}
	free(weights);
	return err;
}
