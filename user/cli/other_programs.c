/*
 * Commands that are other programs', so that this one loads neither igraph for `plan` and `sim`,
 * nor the HTTP libraries for `gateway`.
 */
#include <errno.h>
#include <limits.h>
#include <string.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/console.h"

/* Runs @program from beside this one, or else from PATH. Returns only if it cannot. */
static int hand_over(char **argv, char *program, const char *needs)
{
	char path[PATH_MAX + NAME_MAX] = "", *slash;

	argv[0] = program;
	if (readlink("/proc/self/exe", path, PATH_MAX) > 0 && (slash = strrchr(path, '/'))) {
		snprintf(slash + 1, NAME_MAX, "%s", program);
		execv(path, argv);
	}
	execvp(program, argv);
	if (errno == ENOENT)
		nc_say("%s is not installed; it needs %s: install them (`sudo make deps`), and build again",
		       program, needs);
	else
		nc_say("cannot run %s, which belongs beside this program: %s", program,
		       strerror(errno));
	return NEARCAST_FAILED;
}

static int run_planner(char **argv)
{
	return hand_over(argv, "nearcast-plan", "igraph, libxml2 and libcsv");
}

static int run_gateway(char **argv)
{
	return hand_over(argv, "nearcast-gateway", "libmicrohttpd and libcurl");
}

const struct nc_command nc_gateway_command = {
	.name = "gateway",
	.summary = "Serve published files over HTTP, and mirror container registries.",
	.hand_over = run_gateway,
};

const struct nc_command nc_plan_command = {
	.name = "plan",
	.summary = "Split a storage budget over a topology's nodes.",
	.hand_over = run_planner,
};

const struct nc_command nc_sim_command = {
	.name = "sim",
	.summary = "Simulate a workload on a topology, with the nodes' own policies.",
	.hand_over = run_planner,
};
