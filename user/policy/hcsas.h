/*
 * HCSAS (Liu, Han, Future Internet 13:131, 2021) splits a cache budget over content domains, one
 * for each source; a domain's part over its data paths, the shortest ones from users to the source;
 * and a path's part over its nodes.
 */
#ifndef NC_POLICY_HCSAS_H
#define NC_POLICY_HCSAS_H

#include "util/base.h"

#define NC_HCSAS_MAX_BETA   10
#define NC_HCSAS_MAX_STATES (1 << 25)

struct nc_hcsas_vertex {
	bool caches;
	double path_weight; /* of each path that ends here; 0 where there are no users */
	uint32_t first_parent, parent_count;
};

/*
 * The shortest paths from a source, which is vertex 0. A vertex's parents, the vertices just before
 * it on those paths, have lower numbers; every vertex but the source has one at least.
 */
struct nc_hcsas_domain {
	const struct nc_hcsas_vertex *vertices;
	const uint32_t *parents;
	uint32_t count;
};

/*
 * Equation 1 for a domain (@amount is content, @liking popularity) and Equation 3 for a path (users
 * and preference). @mix, 0 to 1, is liking's part against sensitivity. With both factors at 1 these
 * are the simple forms.
 */
double nc_hcsas_weight(double amount, double liking, double sensitivity, double mix);

/*
 * Sets each vertex's share of the domain. The D-th caching node from the source weighs D^@beta on
 * its path. The shares sum to 1, or are all 0 if no path has a caching node.
 *
 * Paths are counted and never listed. A state is a vertex with one number of caching nodes that a
 * path to it can have. Returns 0, -ENOMEM, or -E2BIG past NC_HCSAS_MAX_STATES.
 */
int nc_hcsas_shares(const struct nc_hcsas_domain *domain, double beta, double *shares);

/*
 * Splits @budget (below 2^40) in proportion to @weights, by largest remainder; the first of equals
 * wins. A weight of 0 gets nothing. Returns 0, -ENOMEM, or -EINVAL if all weights are 0.
 */
int nc_apportion(const double *weights, size_t count, uint64_t budget, uint64_t *parts);

#endif
