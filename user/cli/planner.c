/* `nearcast plan` and `nearcast sim` are another program's, so that this one needs no igraph. */
#include <errno.h>
#include <limits.h>
#include <string.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/console.h"

#define PROGRAM "nearcast-plan"

static int hand_over(char **argv)
{
	char path[PATH_MAX + sizeof(PROGRAM)] = "", *slash;

	argv[0] = PROGRAM;
	if (readlink("/proc/self/exe", path, PATH_MAX) > 0 && (slash = strrchr(path, '/'))) {
		memcpy(slash + 1, PROGRAM, sizeof(PROGRAM));
		execv(path, argv);
	}
	execvp(PROGRAM, argv);
	if (errno == ENOENT)
		nc_say("%s is not installed; it needs igraph, libxml2 and libcsv: install them (`sudo make deps`), and build again",
		       PROGRAM);
	else
		nc_say("cannot run %s, which belongs beside this program: %s", PROGRAM,
		       strerror(errno));
	return NEARCAST_FAILED;
}

const struct nc_command nc_plan_command = {
	.name = "plan",
	.summary = "Split a storage budget over a topology's nodes.",
	.hand_over = hand_over,
};

const struct nc_command nc_sim_command = {
	.name = "sim",
	.summary = "Simulate a workload on a topology, with the nodes' own policies.",
	.hand_over = hand_over,
};
