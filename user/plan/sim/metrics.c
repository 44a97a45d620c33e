#include "plan/sim/sim.h"

#include <math.h>

#define STEP_BITS __builtin_ctz(NC_HISTOGRAM_STEPS)

#define FIGURE(name) figures[NC_METRIC_##name]

double nc_moments_stddev(const struct nc_moments *moments)
{
	return moments->count > 0 ? sqrt(moments->squares / moments->count) : 0;
}

void nc_histogram_add(struct nc_histogram *histogram, uint64_t value)
{
	int shift = 63 - __builtin_clzll(value | NC_HISTOGRAM_STEPS) - STEP_BITS;

	histogram->counts[shift * NC_HISTOGRAM_STEPS + (value >> shift)]++;
}

double nc_histogram_quantile(const struct nc_histogram *histogram, double part)
{
	uint64_t total = 0, seen = 0;
	int bucket = 0, shift;

	for (size_t i = 0; i < ARRAY_SIZE(histogram->counts); i++)
		total += histogram->counts[i];
	while ((seen += histogram->counts[bucket]) < part * total)
		bucket++;
	shift = MAX(bucket >> STEP_BITS, 1) - 1;
	return ldexp(bucket - shift * NC_HISTOGRAM_STEPS + (shift ? 0.5 : 0), shift);
}

/* Where requests come at set times, loads are those offered: a backlog's draining is left out. */
static double duration_s(const struct nc_sim *sim)
{
	const struct nc_counts *counts = &sim->counts;
	uint64_t end_ns = counts->last_ns > counts->first_ns ? counts->last_ns : sim->now_ns;

	return (double)MAX(end_ns - counts->first_ns, 1) / NC_SEC;
}

static void conclude_requests(const struct nc_counts *counts, double *figures)
{
	FIGURE(hit_ratio) = counts->hits / counts->latency_ms.count;
	FIGURE(in_domain_ratio) = counts->in_domain / counts->latency_ms.count;
	FIGURE(reselections) = counts->reselections;
	FIGURE(latency_ms) = counts->latency_ms.mean;
	FIGURE(latency_stddev_ms) = nc_moments_stddev(&counts->latency_ms);
	FIGURE(download_ms) = counts->download_ms.mean;
	FIGURE(download_formula_ms) = counts->formula_ms.mean;
	FIGURE(download_stddev_ms) = nc_moments_stddev(&counts->download_ms);
	FIGURE(download_p50_ms) = nc_histogram_quantile(&counts->download_ns, 0.5) / NC_MS;
	FIGURE(download_p99_ms) = nc_histogram_quantile(&counts->download_ns, 0.99) / NC_MS;
}

static void conclude_members(const struct nc_sim *sim, double *figures)
{
	struct nc_moments hit_ratios = {}, fullness = {}, sources = {}, servers = {};

	for (uint32_t m = 0; m < sim->topology->member_count; m++) {
		const struct nc_topology_member *member = &sim->topology->members[m];
		const struct nc_station *station = &sim->stations[m];
		double served = station->counts.served;
		bool source = member->kind == NC_HOST && (member->content > 0 || served > 0);

		if (member->kind == NC_NODE)
			nc_moments_add(&hit_ratios,
				       served / MAX(served + station->counts.passed, 1));
		if (station->store)
			nc_moments_add(&fullness, (double)station->store->evictor.used_bytes /
							  station->store->evictor.capacity_bytes);
		if (source)
			nc_moments_add(&sources, served / FIGURE(duration_s));
		if (source || station->store)
			nc_moments_add(&servers, served / FIGURE(duration_s));
		FIGURE(largest_nst_entries) = MAX(FIGURE(largest_nst_entries), station->nst.count);
	}
	FIGURE(node_hit_ratio) = hit_ratios.mean;
	FIGURE(utilisation) = fullness.mean;
	FIGURE(server_load_per_s) = sources.mean;
	FIGURE(server_load_stddev_per_s) = nc_moments_stddev(&sources);
	FIGURE(replica_load_stddev_per_s) = nc_moments_stddev(&servers);
	FIGURE(replicas) = sim->replica_count;
}

static void conclude_links(const struct nc_sim *sim, double *figures)
{
	struct nc_moments all = {}, used = {};

	for (uint32_t l = 0; l < sim->topology->link_count; l++) {
		double bytes = sim->wires[2 * l].bytes + sim->wires[2 * l + 1].bytes;
		double mbit_per_s = bytes * 8e-6 / FIGURE(duration_s);

		nc_moments_add(&all, mbit_per_s);
		if (bytes > 0)
			nc_moments_add(&used, mbit_per_s);
		FIGURE(link_load_max_mbit_per_s) =
			MAX(FIGURE(link_load_max_mbit_per_s), mbit_per_s);
		FIGURE(traffic_bytes) += bytes;
	}
	FIGURE(link_load_mbit_per_s) = used.mean;
	FIGURE(link_load_stddev_mbit_per_s) = nc_moments_stddev(&all);
	FIGURE(migration_bytes) = sim->counts.migration_bytes;
	FIGURE(migrations) = sim->counts.migrations;
}

static void conclude_control(const struct nc_sim *sim, double *figures)
{
	const struct nc_network *network = sim->network;
	const struct nc_counts *counts = &sim->counts;
	uint64_t busiest = 0, told = 0;

	for (uint32_t d = 0; d < network->domain_count; d++)
		busiest = MAX(busiest, counts->enrs_operations[d]);
	for (uint32_t i = 0; i < network->cache_count && sim->settings->migrate; i++)
		told += network->sites[network->caches[i]].neighbour_count;
	FIGURE(gnrs_lookups_per_s) = counts->gnrs_lookups / FIGURE(duration_s);
	FIGURE(enrs_lookups_per_s) = counts->enrs_lookups / FIGURE(duration_s);
	FIGURE(registrations_per_s) = counts->registrations / FIGURE(duration_s);
	FIGURE(busiest_enrs_per_s) = busiest / FIGURE(duration_s);
	FIGURE(rmbcc_messages_per_s) = counts->rmbcc_messages / FIGURE(duration_s) +
				       (double)told * NC_SEC / sim->settings->period_ns;
}

void nc_sim_conclude(const struct nc_sim *sim, struct nc_results *results)
{
	double figures[NC_METRIC_COUNT] = { [NC_METRIC_duration_s] = duration_s(sim) };

	conclude_requests(&sim->counts, figures);
	conclude_members(sim, figures);
	conclude_links(sim, figures);
	conclude_control(sim, figures);
	for (int i = 0; i < NC_METRIC_COUNT; i++)
		nc_moments_add(&results->metrics[i], figures[i]);
	for (uint32_t m = 0; m < sim->topology->member_count; m++) {
		const struct nc_member_counts *counts = &sim->stations[m].counts;

		results->members[m].served += counts->served;
		results->members[m].passed += counts->passed;
		results->members[m].migrated_in += counts->migrated_in;
		results->members[m].migrated_out += counts->migrated_out;
	}
}
