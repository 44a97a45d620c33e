#include "plan/commands.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "plan/drawing.h"
#include "plan/labfile.h"
#include "plan/load.h"
#include "plan/memory.h"
#include "plan/options.h"
#include "util/text.h"
#include "util/units.h"

struct storage_plan {
	const struct nc_common *common;
	struct nc_topology topology;
	uint64_t budget_blocks;
	uint64_t *blocks;
	const char *lab_path, *drawing_path;
};

static void print_json(const struct storage_plan *plan)
{
	const struct nc_split *split = &plan->common->split;
	json_t *nodes = json_object(), *all;

	for (uint32_t m = 0; m < plan->topology.member_count; m++) {
		if (plan->topology.members[m].kind == NC_NODE)
			json_object_set_new(nodes, plan->topology.members[m].name,
					    json_integer(plan->blocks[m]));
	}
	all = json_pack("{ss so* sI sI so}", "scheme", nc_scheme_names[split->scheme], "beta",
			split->scheme == NC_SCHEME_HCSAS ? json_real(split->beta) : NULL, "budget",
			(json_int_t)plan->budget_blocks, "block_bytes",
			(json_int_t)plan->common->block_bytes, "nodes", nodes);
	nc_print_json(all);
}

static void print_table(const struct storage_plan *plan)
{
	char shown[4 * NC_MAX_NAME_BYTES + 1];

	printf("%13s %10s %7s  %s\n", "BLOCKS", "STORE", "SHARE", "NODE");
	for (uint32_t m = 0; m < plan->topology.member_count; m++) {
		const struct nc_topology_member *member = &plan->topology.members[m];

		if (member->kind != NC_NODE)
			continue;
		printf("%13" PRIu64 " %10s %6.1f%%  %s", plan->blocks[m],
		       nc_format_size(plan->blocks[m] * plan->common->block_bytes).text,
		       100.0 * plan->blocks[m] / MAX(plan->budget_blocks, 1),
		       nc_printable(shown, sizeof(shown), member->name));
		if (member->label)
			printf(" (%s)", nc_printable(shown, sizeof(shown), member->label));
		putchar('\n');
	}
}

static bool is_standard(const char *path)
{
	return path && !strcmp(path, "-");
}

static int make_plan(struct storage_plan *plan, struct nc_error *error)
{
	const struct nc_topology *topology = &plan->topology;
	int err;

	NC_NEW(plan->blocks, topology->member_count);
	err = nc_budget_split(topology, &plan->common->split, plan->budget_blocks, plan->blocks,
			      error);
	if (!err && plan->drawing_path)
		err = nc_drawing_write(topology, plan->blocks, plan->drawing_path, error);
	if (!err && plan->lab_path)
		err = nc_labfile_write(topology, plan->blocks, plan->common->block_bytes,
				       plan->lab_path, error);
	if (!err && plan->common->json)
		print_json(plan);
	else if (!err && !is_standard(plan->lab_path) && !is_standard(plan->drawing_path))
		print_table(plan);
	free(plan->blocks);
	return err;
}

int nc_plan_command(int argc, char **argv, struct nc_error *error)
{
	struct storage_plan plan = {};
	struct nc_option options[] = {
		{ "lab", NC_OPTION_TEXT, &plan.lab_path, "FILE", NULL,
		  .help = "write a topology for scripts/lab, with each node's store" },
		{ "draw", NC_OPTION_TEXT, &plan.drawing_path, "FILE", NULL,
		  .help = "draw the network and its stores, in SVG" },
		{},
	};
	struct nc_command_line line = { "plan TOPOLOGY --budget N [OPTION...]", "hcsas",
					.own = options };
	int err = nc_options_parse(&line, argc, argv, error);

	if (err)
		return err;
	if (!line.common.budget)
		return nc_fail(error, EINVAL, "give the storage to split, as in --budget 500GiB");
	if (is_standard(plan.lab_path) + is_standard(plan.drawing_path) + line.common.json > 1)
		return nc_fail(error, EINVAL,
			       "only one of --json, --lab and --draw can use standard output");
	plan.common = &line.common;
	err = nc_options_budget(plan.common, &plan.budget_blocks, error);
	err = err ?: nc_topology_load(&plan.topology, line.common.path, &line.common.roles, error);
	err = err ?: make_plan(&plan, error);
	nc_topology_free(&plan.topology);
	return err;
}
