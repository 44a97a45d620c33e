/* What a run counts, and the figures that follow. */
#ifndef NC_PLAN_SIM_METRICS_H
#define NC_PLAN_SIM_METRICS_H

#include "util/base.h"

/* Each figure: its name in JSON, and its line in the table. */
#define NC_METRICS(X)                                                                       \
	X(hit_ratio, "Requests served by a node")                                           \
	X(node_hit_ratio, "Hits over the requests that reach a node, mean of nodes")        \
	X(latency_ms, "Link delays, there and back")                                        \
	X(latency_stddev_ms, "  its standard deviation")                                    \
	X(download_ms, "From the request to the last byte")                                 \
	X(download_stddev_ms, "  its standard deviation")                                   \
	X(download_p50_ms, "  its median")                                                  \
	X(download_p99_ms, "  its 99th percentile")                                         \
	X(download_formula_ms, "  its mean by the ERS paper's Equation 1")                  \
	X(utilisation, "The full part of a store at the end, mean of stores")               \
	X(server_load_per_s, "Requests that a source serves, mean of sources")              \
	X(server_load_stddev_per_s, "  its standard deviation")                             \
	X(replica_load_stddev_per_s, "  the same, over sources and stores")                 \
	X(link_load_mbit_per_s, "Both directions of a link, mean of those used")            \
	X(link_load_stddev_mbit_per_s, "  its standard deviation, over all links")          \
	X(link_load_max_mbit_per_s, "  the busiest link")                                   \
	X(traffic_bytes, "Bytes times links crossed, with migrations")                      \
	X(migration_bytes, "  migrations alone")                                            \
	X(migrations, "Replicas moved")                                                     \
	X(in_domain_ratio, "Requests served in the user's ENRS domain")                     \
	X(reselections, "Requests that found their replica gone, and chose again")          \
	X(gnrs_lookups_per_s, "Lookups at the GNRS")                                        \
	X(enrs_lookups_per_s, "Lookups at all ENRS resolvers")                              \
	X(registrations_per_s, "Replicas registered and withdrawn")                         \
	X(busiest_enrs_per_s, "Lookups and registrations at the busiest ENRS resolver")     \
	X(rmbcc_messages_per_s, "Loads told to neighbours, and hops of migration requests") \
	X(largest_nst_entries, "Entries in the largest NST")                                \
	X(replicas, "Replicas in all stores at the end")                                    \
	X(duration_s, "Simulated time, without the warm-up")

enum nc_metric {
#define X(name, text) NC_METRIC_##name,
	NC_METRICS(X)
#undef X
	NC_METRIC_COUNT
};

/* A running mean and spread. Starts as zeros. */
struct nc_moments {
	double count, mean, squares;
};

#define NC_HISTOGRAM_STEPS 64 /* for each doubling, so a percentile is within 1% */

struct nc_histogram {
	uint64_t counts[64 * NC_HISTOGRAM_STEPS];
};

/* Of one member, summed over the runs. */
struct nc_member_counts {
	uint64_t served, passed, migrated_in, migrated_out;
};

struct nc_results {
	struct nc_moments metrics[NC_METRIC_COUNT]; /* over the runs */
	struct nc_member_counts *members;
};

static inline void nc_moments_add(struct nc_moments *moments, double value)
{
	double step = value - moments->mean;

	moments->mean += step / ++moments->count;
	moments->squares += step * (value - moments->mean);
}

double nc_moments_stddev(const struct nc_moments *moments);

void nc_histogram_add(struct nc_histogram *histogram, uint64_t value);

/* The value that @part, 0 to 1, of all are at or below. */
double nc_histogram_quantile(const struct nc_histogram *histogram, double part);

#endif
