#include "plan/commands.h"

#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <string.h>

#include "plan/load.h"
#include "plan/options.h"
#include "plan/sim/report.h"
#include "plan/sim/sim.h"

#define MAX_REQUESTS 1e12
#define MAX_REPLICAS 30000000
#define MAX_AHP	     1000

static const char *const baseline_names[] = { "none", "hr-hybrid-sm", "intra-as", "o2cemf", NULL };

struct job {
	struct nc_command_line line;
	struct nc_sim_settings settings;
	int placement, replacement, selection, baseline;
	double cache_ratio;
	uint64_t seed, runs;
	const char *ahp, *off_peak, *trace_path, *written_trace_path;

	struct nc_topology topology;
	struct nc_workload workload;
	bool own_stores; /* the topology's, and no scheme's */
	uint64_t *store_bytes;
};

static int parse_ahp(struct job *job, struct nc_error *error)
{
	char parts[3][32], extra;
	double a[3];
	bool good = sscanf(job->ahp, "%31[^,],%31[^,],%31[^,]%c", parts[0], parts[1], parts[2],
			   &extra) == 3;

	for (int i = 0; i < 3 && good; i++)
		good = nc_text_number(parts[i], &a[i]) && a[i] >= 1.0 / MAX_AHP && a[i] <= MAX_AHP;
	if (!good)
		return nc_fail(error, EINVAL,
			       "--ahp: '%s' is not three numbers from %g to %d, such as 5,9,2",
			       job->ahp, 1.0 / MAX_AHP, MAX_AHP);
	job->settings.weights = nc_ers_weights(a[0], a[1], a[2]);
	return 0;
}

/* Reads HH:MM, and returns what follows it, or NULL. */
static const char *parse_clock(const char *text, uint32_t *second_of_day)
{
	struct tm time = {};

	if (!strncmp(text, "24:00", 5)) {
		*second_of_day = NC_DAY_S;
		return text + 5;
	}
	text = strptime(text, "%H:%M", &time);
	*second_of_day = 3600 * time.tm_hour + 60 * time.tm_min;
	return text;
}

static int parse_off_peak(struct job *job, struct nc_error *error)
{
	struct nc_off_peak *window = &job->settings.off_peak;
	const char *rest = parse_clock(job->off_peak, &window->start_s);

	rest = rest && *rest == '-' ? parse_clock(rest + 1, &window->end_s) : NULL;
	if (rest && !*rest && window->start_s < NC_DAY_S && window->start_s != window->end_s)
		return 0;
	return nc_fail(error, EINVAL, "--off-peak: '%s' is not a window such as 23:00-05:00",
		       job->off_peak);
}

/* A flag that would do nothing is more likely a mistake than a wish. */
static int refuse_idle_flags(struct job *job, struct nc_error *error)
{
	const struct {
		bool applies;
		const char *names, *reason;
	} rules[] = {
		{ job->trace_path, "contents alpha write-trace", "does not go with --trace" },
		{ job->line.common.budget, "cache-ratio", "does not go with --budget" },
		{ job->placement != NC_PLACE_PROB, "probability", "needs --placement prob" },
		{ job->placement != NC_PLACE_PROBCACHE, "time-window",
		  "needs --placement probcache" },
		{ job->selection != NC_SELECT_ERS, "ahp", "needs --selection ers" },
		{ !nc_selection_uses_domain(job->selection), "domain",
		  "needs --selection ers, l2 or random" },
		{ job->selection == NC_SELECT_ON_PATH, "gnrs-delay",
		  "needs a --selection other than on-path" },
		{ job->settings.purge_threshold >= 1, "off-peak", "needs a --purge-to below 1" },
		{ job->baseline == NC_BASELINE_HASH, "placement selection migrate",
		  "does not go with --baseline hr-hybrid-sm" },
		{ job->baseline == NC_BASELINE_INTRA_AS, "placement",
		  "does not go with --baseline intra-as, which is built on LCE" },
		{ job->baseline == NC_BASELINE_O2CEMF, "selection",
		  "does not go with --baseline o2cemf, which is on-path" },
	};
	int err = 0;

	for (size_t i = 0; i < ARRAY_SIZE(rules) && !err; i++) {
		if (rules[i].applies)
			err = nc_options_refuse(&job->line, rules[i].names, rules[i].reason, error);
	}
	return err;
}

static int settle_flags(struct job *job, struct nc_error *error)
{
	struct nc_sim_settings *settings = &job->settings;

	settings->placement.kind =
		job->baseline == NC_BASELINE_HASH ? NC_PLACE_NONE : job->placement;
	settings->replacement = job->replacement;
	settings->selection = job->selection;
	settings->baseline = job->baseline;
	settings->block_bytes = job->line.common.block_bytes;
	if (job->written_trace_path && !strcmp(job->written_trace_path, "-"))
		return nc_fail(error, EINVAL, "--write-trace needs a file; the results use '-'");
	return refuse_idle_flags(job, error) ?: parse_ahp(job, error) ?: parse_off_peak(job, error);
}

/* A trace is played whole, with no warm-up, unless the flags say otherwise. */
static int fit_to_trace(struct job *job, struct nc_error *error)
{
	struct nc_sim_settings *settings = &job->settings;
	size_t count = job->workload.trace_count;

	if (!nc_option_given(&job->line, "warmup"))
		settings->warmup = 0;
	if (!nc_option_given(&job->line, "requests"))
		settings->requests = count > settings->warmup ? count - settings->warmup : 1;
	if (settings->warmup + settings->requests <= count)
		return 0;
	return nc_fail(error, EINVAL,
		       "%s has %zu requests: too few to warm up with %" PRIu64
		       " and measure %" PRIu64,
		       job->trace_path, count, settings->warmup, settings->requests);
}

static int split_budget(struct job *job, struct nc_error *error)
{
	const struct nc_common *common = &job->line.common;
	double catalogue_bytes = 0;
	uint64_t blocks;
	int err;

	for (uint32_t c = 0; c < job->workload.content_count; c++)
		catalogue_bytes += job->workload.contents[c].bytes;
	blocks = MIN(round(job->cache_ratio * catalogue_bytes / common->block_bytes),
		     NC_MAX_BUDGET_BLOCKS);
	err = common->budget ? nc_options_budget(common, &blocks, error) : 0;
	if (!err && blocks)
		err = nc_budget_split(&job->topology, &common->split, blocks, job->store_bytes,
				      error);
	for (uint32_t m = 0; m < job->topology.member_count; m++)
		job->store_bytes[m] *= common->block_bytes;
	return err;
}

static int size_stores(struct job *job, struct nc_error *error)
{
	const struct nc_topology *topology = &job->topology;
	uint64_t most_replicas = 0;
	int err = 0;

	job->own_stores = topology->has_stores && !job->line.common.budget &&
			  !nc_option_given(&job->line, "scheme") &&
			  !nc_option_given(&job->line, "cache-ratio");
	NC_NEW(job->store_bytes, topology->member_count);
	if (!job->own_stores)
		err = split_budget(job, error);
	for (uint32_t m = 0; m < topology->member_count; m++) {
		if (job->own_stores && topology->members[m].kind == NC_NODE)
			job->store_bytes[m] = topology->members[m].store_bytes;
		most_replicas += MIN(job->store_bytes[m] / job->settings.block_bytes,
				     job->workload.content_count);
	}
	if (!err && most_replicas > MAX_REPLICAS)
		err = nc_fail(error, EINVAL,
			      "the stores could hold %" PRIu64 " replicas; the limit is %d",
			      most_replicas, MAX_REPLICAS);
	return err;
}

static json_t *describe_setup(const struct job *job, const struct nc_network *network)
{
	const struct nc_sim_settings *settings = &job->settings;
	const struct {
		const char *key;
		uint64_t value;
	} numbers[] = {
		{ "stores", network->cache_count },
		{ "domains", network->domain_count },
		{ "contents", job->workload.content_count },
		{ "warmup", settings->warmup },
		{ "requests", settings->requests },
		{ "seed", job->seed },
		{ "runs", job->runs },
	};
	bool approximate = job->placement == NC_PLACE_PLABC || job->baseline > NC_BASELINE_HASH;
	json_t *setup = json_pack(
		"{ss ss ss ss sb ss sb}", "scheme",
		job->own_stores ? "topology" : nc_scheme_names[job->line.common.split.scheme],
		"placement", nc_placement_names[settings->placement.kind], "replacement",
		nc_replacement_names[job->replacement], "selection",
		nc_selection_names[job->selection], "migrate", settings->migrate, "baseline",
		baseline_names[job->baseline], "approximation", approximate);

	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
		json_object_set_new(setup, numbers[i].key, json_integer(numbers[i].value));
	return setup;
}

static int simulate(struct job *job, struct nc_error *error)
{
	struct nc_results results = {};
	struct nc_network network;
	int err =
		nc_network_init(&network, &job->topology, &job->settings, job->store_bytes, error);

	NC_NEW(results.members, job->topology.member_count);
	for (uint64_t run = 0; run < job->runs && !err; run++)
		err = nc_sim_run(&network, &job->workload, job->seed + run, &results, error);
	if (!err && job->written_trace_path)
		err = nc_trace_write(&job->workload, job->seed, job->written_trace_path, error);
	if (!err && job->line.common.json)
		nc_report_json(&results, describe_setup(job, &network), &network);
	else if (!err)
		nc_report_table(&results, describe_setup(job, &network));
	free(results.members);
	nc_network_free(&network);
	return err;
}

static int run_job(struct job *job, struct nc_error *error)
{
	const struct nc_common *common = &job->line.common;
	int err = settle_flags(job, error);

	err = err ?: nc_topology_load(&job->topology, common->path, &common->roles, error);
	if (!err)
		err = nc_workload_init(&job->workload, &job->topology, &job->settings,
				       job->trace_path, error);
	if (!err && job->trace_path)
		err = fit_to_trace(job, error);
	err = err ?: size_stores(job, error) ?: simulate(job, error);
	free(job->store_bytes);
	nc_workload_free(&job->workload);
	nc_topology_free(&job->topology);
	return err;
}

int nc_sim_command(int argc, char **argv, struct nc_error *error)
{
	struct job job = {
		.line = { .usage = "sim TOPOLOGY [OPTION...]", .initial_scheme = "uniform" },
		.settings = { .placement.probability = NC_PROB_DEFAULT,
			      .placement.time_window = NC_TIME_WINDOW_DEFAULT,
			      .domain_ns = NC_ERS_DOMAIN_NS,
			      .period_ns = NC_RMBCC_PERIOD_NS },
	};
	struct nc_sim_settings *settings = &job.settings;
	struct nc_option options[] = {
		{ "placement", NC_OPTION_CHOICE, &job.placement, NULL, "lce",
		  "which nodes on the way keep a copy; plabc is an approximation",
		  .choices = nc_placement_names },
		{ "probability", NC_OPTION_RATIO, &settings->placement.probability, "P", NULL,
		  "prob's chance of a copy at each node", .max = 1 },
		{ "time-window", NC_OPTION_REAL, &settings->placement.time_window, "T", NULL,
		  "probcache's T_tw; a larger one makes fewer copies", .min = 0.001, .max = 1e6 },
		{ "replacement", NC_OPTION_CHOICE, &job.replacement, NULL, "lru",
		  "which replica makes room", .choices = nc_replacement_names },
		{ "selection", NC_OPTION_CHOICE, &job.selection, NULL, "on-path",
		  "which replica is asked", .choices = nc_selection_names },
		{ "domain", NC_OPTION_DURATION, &settings->domain_ns, "TIME", NULL,
		  "the greatest one-way delay within an ENRS domain", .max = NC_MAX_DELAY_NS },
		{ "gnrs-delay", NC_OPTION_DURATION, &settings->gnrs_delay_ns, "TIME", NULL,
		  "one way, from the member with the most links to the GNRS",
		  .max = NC_MAX_DELAY_NS },
		{ "ahp", NC_OPTION_TEXT, &job.ahp, "A12,A13,A23", "5,9,2",
		  .help = "ERS's comparisons of hops, outstanding requests and queueing" },
		{ "migrate", NC_OPTION_FLAG, &settings->migrate,
		  .help = "move evicted replicas to less loaded neighbours, by RMBCC" },
		{ "period", NC_OPTION_DURATION, &settings->period_ns, "TIME", NULL,
		  "between measurements and exchanges of load", .min = 10 * NC_MS,
		  .max = 3600 * NC_SEC },
		{ "purge-to", NC_OPTION_RATIO, &settings->purge_threshold, "R", "1",
		  "off peak, empty each store down to this part", .max = 1 },
		{ "off-peak", NC_OPTION_TEXT, &job.off_peak, "HH:MM-HH:MM", "00:00-24:00",
		  .help = "when to purge; the clock starts at 00:00, or follows the trace" },
		{ "baseline", NC_OPTION_CHOICE, &job.baseline, NULL, "none",
		  "a scheme that nodes lack; intra-as and o2cemf are approximations",
		  .choices = baseline_names },
		{ "contents", NC_OPTION_COUNT, &settings->contents, "N", "10000",
		  "the catalogue's size", .min = 1, .max = NC_MAX_CONTENTS },
		{ "alpha", NC_OPTION_REAL, &settings->alpha, "A", "0.8", "Zipf's exponent",
		  .max = 10 },
		{ "trace", NC_OPTION_TEXT, &job.trace_path, "FILE", NULL,
		  .help = "play a CSV file of time,user,content,source,size in place of Zipf" },
		{ "write-trace", NC_OPTION_TEXT, &job.written_trace_path, "FILE", NULL,
		  .help = "save the first run's requests, the warm-up too" },
		{ "warmup", NC_OPTION_COUNT, &settings->warmup, "N", "50000",
		  "requests that are not measured; none in a trace", .max = MAX_REQUESTS },
		{ "requests", NC_OPTION_COUNT, &settings->requests, "N", "100000",
		  "requests that are measured; all the rest in a trace", .min = 1,
		  .max = MAX_REQUESTS },
		{ "rate", NC_OPTION_REAL, &settings->requests_per_s, "N", NULL,
		  "Poisson requests a second, in all; without it, one at a time or by the trace",
		  .min = 0.001, .max = 1e8 },
		{ "link-rate", NC_OPTION_RATE, &settings->link_bits_per_s, "RATE", "1gbit",
		  "of the links to which the topology gives none", .min = 1e3, .max = 1e15 },
		{ "access-rate", NC_OPTION_RATE, &settings->access_bits_per_s, "RATE", NULL,
		  "the same, for users' links alone", .min = 1e3, .max = 1e15 },
		{ "seed", NC_OPTION_COUNT, &job.seed, "N", "1", "of the first run", .max = 0x1p62 },
		{ "runs", NC_OPTION_COUNT, &job.runs, "N", "1",
		  "repeat with the following seeds, and report the mean and its spread", .min = 1,
		  .max = 10000 },
		{ "cache-ratio", NC_OPTION_RATIO, &job.cache_ratio, "R", "0.1",
		  "the budget, as a part of the catalogue", .max = 100 },
		{},
	};

	job.line.own = options;
	return nc_options_parse(&job.line, argc, argv, error) ?: run_job(&job, error);
}
