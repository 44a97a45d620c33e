#include "plan/sim/report.h"

#include <math.h>

#include "plan/commands.h"

static const struct {
	const char *name, *text;
} metrics[] = {
#define X(name, text) { #name, text },
	NC_METRICS(X)
#undef X
};

static double run_count(const struct nc_results *results)
{
	return results->metrics[0].count;
}

/* The runs are a sample of all seeds. */
static double spread(const struct nc_moments *runs)
{
	return runs->count > 1 ? sqrt(runs->squares / (runs->count - 1)) : 0;
}

static int decimals(double value)
{
	return value == floor(value) || value >= 1000 ? 0 : value >= 1 ? 2 : 4;
}

void nc_report_table(const struct nc_results *results, json_t *setup)
{
	const char *key;
	json_t *value;

	json_object_foreach(setup, key, value) {
		if (json_is_string(value))
			printf("%-28s %14s\n", key, json_string_value(value));
		else if (json_is_boolean(value))
			printf("%-28s %14s\n", key, json_is_true(value) ? "yes" : "no");
		else
			printf("%-28s %14.0f\n", key, json_number_value(value));
	}
	putchar('\n');
	for (int i = 0; i < NC_METRIC_COUNT; i++) {
		const struct nc_moments *runs = &results->metrics[i];

		printf("%-28s %14.*f", metrics[i].name, decimals(runs->mean), runs->mean);
		if (run_count(results) > 1)
			printf(" +- %-12.*f", decimals(runs->mean), spread(runs));
		printf("  %s\n", metrics[i].text);
	}
	json_decref(setup);
}

static json_t *describe_node(const struct nc_site *site, const struct nc_member_counts *counts,
			     double runs)
{
	return json_pack("{sI so* sf sf sf sf}", "store_bytes", (json_int_t)site->store_bytes,
			 "domain", site->domain == NC_NONE ? NULL : json_integer(site->domain),
			 "hits", counts->served / runs, "passed", counts->passed / runs,
			 "migrated_in", counts->migrated_in / runs, "migrated_out",
			 counts->migrated_out / runs);
}

void nc_report_json(const struct nc_results *results, json_t *setup,
		    const struct nc_network *network)
{
	json_t *all = json_object(), *spreads = json_object();
	json_t *nodes = json_object(), *sources = json_object();

	for (int i = 0; i < NC_METRIC_COUNT; i++) {
		json_object_set_new(all, metrics[i].name, json_real(results->metrics[i].mean));
		json_object_set_new(spreads, metrics[i].name,
				    json_real(spread(&results->metrics[i])));
	}
	for (uint32_t m = 0; m < network->topology->member_count; m++) {
		const struct nc_topology_member *member = &network->topology->members[m];
		const struct nc_member_counts *counts = &results->members[m];

		if (member->kind == NC_NODE)
			json_object_set_new(
				nodes, member->name,
				describe_node(&network->sites[m], counts, run_count(results)));
		else if (member->content > 0 || counts->served)
			json_object_set_new(sources, member->name,
					    json_real(counts->served / run_count(results)));
	}
	json_object_set_new(all, "setup", setup);
	json_object_set_new(all, "stddev_over_runs", spreads);
	json_object_set_new(all, "nodes", nodes);
	json_object_set_new(all, "sources", sources);
	nc_print_json(all);
}
