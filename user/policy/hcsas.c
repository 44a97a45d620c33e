#include "policy/hcsas.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

/*
 * A node's weight on a path depends on its rank there and on how many nodes the path has, so paths
 * are grouped by that number. Path counts overflow any float on a large mesh: they are kept as
 * logarithms, and only their ratios are used.
 */
struct tally {
	double log_paths;
	uint32_t fewest, most; /* caching nodes on a path from the source to here, this one too */
	size_t first_state;
};

struct state {
	double part;  /* of the paths to the vertex, those with this many caching nodes */
	double yield; /* the share that a weight of 1 earns on those paths and all their sequels */
};

struct work {
	const struct nc_hcsas_domain *domain;
	struct tally *tallies;
	struct state *states;
	double *weight; /* [D]: D^beta */
	double *total;	/* [D]: the weights of a path with D nodes */
};

double nc_hcsas_weight(double amount, double liking, double sensitivity, double mix)
{
	return amount * (mix * liking + (1 - mix) * sensitivity);
}

static double log_add(double a, double b)
{
	double high = MAX(a, b), low = MIN(a, b);

	return isinf(low) ? high : high + log1p(exp(low - high));
}

static struct state *state_of(const struct work *work, uint32_t vertex, uint32_t nodes)
{
	const struct tally *tally = &work->tallies[vertex];

	return &work->states[tally->first_state + (nodes - tally->fewest)];
}

/* Returns the number of states. */
static size_t count_paths(const struct work *work)
{
	size_t states = 1;

	for (uint32_t v = 1; v < work->domain->count; v++) {
		const struct nc_hcsas_vertex *vertex = &work->domain->vertices[v];
		const uint32_t *parents = work->domain->parents + vertex->first_parent;
		struct tally own = { -INFINITY, UINT32_MAX, 0, states };

		for (uint32_t i = 0; i < vertex->parent_count; i++) {
			const struct tally *parent = &work->tallies[parents[i]];

			own.log_paths = log_add(own.log_paths, parent->log_paths);
			own.fewest = MIN(own.fewest, parent->fewest + vertex->caches);
			own.most = MAX(own.most, parent->most + vertex->caches);
		}
		work->tallies[v] = own;
		states += own.most - own.fewest + 1;
	}
	return states;
}

/* Carries parts from @v's parents down to it, or else its yields up to them. */
static void carry(const struct work *work, uint32_t v, bool down)
{
	const struct nc_hcsas_vertex *vertex = &work->domain->vertices[v];

	for (uint32_t i = 0; i < vertex->parent_count; i++) {
		uint32_t p = work->domain->parents[vertex->first_parent + i];
		const struct tally *parent = &work->tallies[p];
		double ratio = exp(parent->log_paths - work->tallies[v].log_paths);
		struct state *above = state_of(work, p, parent->fewest);
		struct state *below = state_of(work, v, parent->fewest + vertex->caches);

		for (uint32_t k = 0; k <= parent->most - parent->fewest; k++) {
			if (down)
				below[k].part += ratio * above[k].part;
			else
				above[k].yield += ratio * below[k].yield;
		}
	}
}

/* The logarithm of the weight of all paths that have a node to give it to. */
static double log_domain_weight(const struct work *work)
{
	double sum = -INFINITY;

	for (uint32_t v = 1; v < work->domain->count; v++) {
		const struct tally *tally = &work->tallies[v];
		double weight = work->domain->vertices[v].path_weight, part = 0;

		if (weight <= 0)
			continue;
		for (uint32_t k = MAX(tally->fewest, 1); k <= tally->most; k++)
			part += state_of(work, v, k)->part;
		if (part > 0)
			sum = log_add(sum, tally->log_paths + log(weight * part));
	}
	return sum;
}

static void share_out(const struct work *work, double *shares)
{
	double log_sum = log_domain_weight(work);

	for (uint32_t v = work->domain->count - 1; v && !isinf(log_sum); v--) {
		const struct nc_hcsas_vertex *vertex = &work->domain->vertices[v];
		const struct tally *tally = &work->tallies[v];
		double ending = 0;

		if (vertex->path_weight > 0 && tally->most)
			ending = exp(log(vertex->path_weight) + tally->log_paths - log_sum);
		for (uint32_t k = MAX(tally->fewest, 1); k <= tally->most; k++) {
			struct state *state = state_of(work, v, k);

			if (ending > 0)
				state->yield += ending / work->total[k];
			if (vertex->caches)
				shares[v] += state->part * work->weight[k] * state->yield;
		}
		carry(work, v, false);
	}
}

int nc_hcsas_shares(const struct nc_hcsas_domain *domain, double beta, double *shares)
{
	struct work work = {
		.domain = domain,
		.tallies = calloc(domain->count, sizeof(*work.tallies)),
		.weight = calloc(domain->count, sizeof(*work.weight)),
		.total = calloc(domain->count, sizeof(*work.total)),
	};
	int err = -ENOMEM;
	size_t states;

	if (!work.tallies || !work.weight || !work.total)
		goto out;
	states = count_paths(&work);
	if (states > NC_HCSAS_MAX_STATES) {
		err = -E2BIG;
		goto out;
	}
	work.states = calloc(states, sizeof(*work.states));
	if (!work.states)
		goto out;

	work.states[0].part = 1;
	shares[0] = 0;
	for (uint32_t v = 1; v < domain->count; v++) {
		work.weight[v] = pow(v, beta);
		work.total[v] = work.total[v - 1] + work.weight[v];
		shares[v] = 0;
		carry(&work, v, true);
	}
	share_out(&work, shares);
	err = 0;
out:
	free(work.states);
	free(work.total);
	free(work.weight);
	free(work.tallies);
	return err;
}

struct remainder {
	long millionths; /* rounded, so that arithmetic noise does not break a tie */
	size_t index;
};

static int by_remainder(const void *left, const void *right)
{
	const struct remainder *a = left, *b = right;

	if (a->millionths != b->millionths)
		return a->millionths > b->millionths ? -1 : 1;
	return a->index < b->index ? -1 : 1;
}

int nc_apportion(const double *weights, size_t count, uint64_t budget, uint64_t *parts)
{
	struct remainder *remainders;
	uint64_t given = 0;
	long double sum = 0;
	size_t takers = 0;

	for (size_t i = 0; i < count; i++)
		sum += weights[i];
	if (!count || !(sum > 0))
		return -EINVAL;
	remainders = calloc(count, sizeof(*remainders));
	if (!remainders)
		return -ENOMEM;
	for (size_t i = 0; i < count; i++) {
		long double exact = weights[i] / sum * budget;

		parts[i] = exact;
		given += parts[i];
		if (weights[i] > 0)
			remainders[takers++] =
				(struct remainder){ lroundl((exact - parts[i]) * 1e6), i };
	}
	qsort(remainders, takers, sizeof(*remainders), by_remainder);
	for (size_t i = 0; i < takers && given < budget; i++, given++)
		parts[remainders[i].index]++;
	free(remainders);
	return 0;
}
