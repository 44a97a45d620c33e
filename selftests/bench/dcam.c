/*
 * The cost of one allocation period in the daemon, on real maps. Every group has traffic and NACKs
 * in every period, and what a group holds beyond its new quota is evicted by the real program.
 */
#include <bpf/bpf.h>

#include "node/datapath/quotas.h"

#define ROUNDS		 15
#define CHUNKS_PER_GROUP 8

struct subject {
	uint32_t groups;
	struct nc_config config;
	struct nc_datapath datapath;
	struct nc_quotas quotas;
	double ms[ROUNDS];
};

static int open_subject(struct subject *subject, struct nc_error *error)
{
	struct nc_config *config = &subject->config;
	int err;

	nc_config_defaults(config);
	config->max_groups = subject->groups;
	config->cache_chunks = (uint64_t)subject->groups * CHUNKS_PER_GROUP;
	config->chunk_packets = 1;
	err = nc_datapath_load(&subject->datapath, config, &(struct nc_port_survey){ .mtu = 1500 },
			       error);
	err = err ?: nc_quotas_open(&subject->quotas, &subject->datapath, config, error);
	for (uint32_t group = 0; !err && group < subject->groups; group++) {
		nc_quotas_begin(&subject->quotas, group);
		nc_quotas_set_depth(&subject->quotas, group, 1 + group % 4);
	}
	if (!err)
		nc_quotas_reallocate(&subject->quotas);
	return err;
}

/* Leaves the maps as a period of traffic would. */
static void add_traffic(struct nc_datapath *datapath, uint32_t group)
{
	struct nc_cache_quota *fifo = &datapath->quotas[group];
	uint32_t nacks = 1 + lrand48() % 20, slot;

	datapath->stats[group].odata_packets += 100 + lrand48() % 900;
	datapath->nacks[group].nacks += nacks;
	datapath->demands[group].nack_ages[lrand48() % 40] += nacks;
	while (fifo->held_chunks < fifo->quota_chunks &&
	       !bpf_map_lookup_and_delete_elem(NC_MAP_FD(datapath, cache_free), NULL, &slot)) {
		struct nc_cache_chunk *chunk = &datapath->chunks[slot];

		chunk->key = (struct nc_chunk_key){ .group = group, .chunk = fifo->chunks_seen++ };
		bpf_map_update_elem(NC_MAP_FD(datapath, cache_index), &chunk->key, &slot, 0);
		*(fifo->held_chunks++ ? &datapath->chunks[fifo->newest_slot].next_slot
				      : &fifo->oldest_slot) = slot;
		fifo->newest_slot = slot;
	}
}

static double time_period(struct subject *subject)
{
	uint64_t start_ns;

	for (uint32_t group = 0; group < subject->groups; group++)
		add_traffic(&subject->datapath, group);
	start_ns = nc_now_ns();
	nc_quotas_reallocate(&subject->quotas);
	return (double)(nc_now_ns() - start_ns) / NC_MS;
}

static int compare(const void *a, const void *b)
{
	return (*(const double *)a > *(const double *)b) -
	       (*(const double *)a < *(const double *)b);
}

static void print_spread(const char *what, double *values)
{
	qsort(values, ROUNDS, sizeof(*values), compare);
	printf("%-22s %.2f (%.2f to %.2f)", what, values[ROUNDS / 2], values[0],
	       values[ROUNDS - 1]);
}

int main(void)
{
	static struct subject subjects[] = { { .groups = 1000 }, { .groups = 10000 } };
	struct nc_error error;
	double ratios[ROUNDS];

	if (open_subject(&subjects[0], &error) || open_subject(&subjects[1], &error)) {
		fprintf(stderr, "%s\n", error.text);
		return 1;
	}
	for (int round = 0; round < ROUNDS; round++) {
		for (int i = 0; i < 2; i++)
			subjects[i].ms[round] = time_period(&subjects[i]);
		ratios[round] = subjects[1].ms[round] / subjects[0].ms[round];
	}
	printf("One DCAM pass; median (range) of %d alternating rounds\n", ROUNDS);
	for (int i = 0; i < 2; i++) {
		struct nc_counters counts;
		char what[32];

		nc_datapath_counters(&subjects[i].datapath, &counts);
		snprintf(what, sizeof(what), "%u groups, ms", subjects[i].groups);
		print_spread(what, subjects[i].ms);
		printf(", evicting %llu chunks\n", counts.chunks_evicted / ROUNDS);
	}
	print_spread("ratio", ratios);
	putchar('\n');
	return 0;
}
