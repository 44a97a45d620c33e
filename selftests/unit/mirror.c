#include "unit/mirror.h"

#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mount.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

struct mirror mirror;

void mirror_start(void)
{
	scratch_enter();
	scratch_mkdir("t");
	mirror.sender = mirror.receiver = (struct nearcast_options){};
}

bool mirror_holds(const char *command)
{
	char *line;
	int status;

	REQUIRE(asprintf(&line, "set -e; PATH=$PATH:/usr/sbin; %s", command) > 0);
	fflush(stdout);
	status = system(line);
	free(line);
	return !status;
}

void mirror_shell(const char *command)
{
	REQUIRE(mirror_holds(command));
}

void mirror_publish(void)
{
	static uint8_t data[NC_STORED_BYTES];
	static struct nc_monitor monitor;
	const struct nc_cutter_input input = { .paths = (const char *[]){ "t" },
					       .path_count = 1,
					       .publishing = true,
					       .monitor = &monitor,
					       .options = &mirror.sender };
	struct nc_cutter *cutter = &mirror.publication.cutter;
	struct nc_cut cut = { .data = data };

	nc_cutter_close(cutter);
	REQUIRE(nc_cutter_open(cutter, &input, &cut.error) == 0);
	do {
		nc_cutter_next(cutter, &cut, tree_job_done);
		tree_await(&cutter->pool);
		REQUIRE(cut.err == 0);
	} while (cut.block.ref.bytes);
	nc_pool_close(&cutter->pool);
	mirror.publication.root = cutter->catalog.refs.root;
}

int mirror_fetch(uint32_t most_blocks)
{
	const struct nc_sink_target target = { .folder = "out",
					       .sync = !mirror.receiver.no_sync,
					       .monitor = &mirror.monitor,
					       .options = &mirror.receiver };
	struct nc_error *error = &mirror.error;
	struct nc_assembly *assembly;
	struct nc_wanted wanted;
	int ret;

	memset(&mirror.monitor, 0, sizeof(mirror.monitor));
	ret = nc_assembly_open(&assembly, &target, "name", &mirror.publication.root, error);
	if (ret)
		return ret;
	while (ret >= 0 && most_blocks && !nc_assembly_progress(assembly).whole) {
		ret = nc_assembly_next(assembly, &wanted, error);
		if (ret != NC_NEXT_FETCH)
			continue;
		ret = nc_assembly_put(assembly, &wanted,
				      tree_block(&mirror.publication, &wanted.ref), error);
		most_blocks--;
	}
	mirror.progress = nc_assembly_progress(assembly);
	nc_assembly_close(assembly);
	return MIN(ret, 0);
}

int mirror_run(void)
{
	mirror_publish();
	return mirror_fetch(UINT32_MAX);
}

/* Lets the traced child go on to the start or the end of a system call. */
static bool advance(pid_t child, int *status)
{
	REQUIRE(!ptrace(PTRACE_SYSCALL, child, NULL, NULL) && waitpid(child, status, 0) == child);
	REQUIRE(WIFEXITED(*status) || WSTOPSIG(*status) == SIGTRAP);
	return !WIFEXITED(*status);
}

int mirror_fetch_stepwise(bool (*go_on)(unsigned int calls))
{
	pid_t child = fork();
	int status;

	if (!child) {
		if (ptrace(PTRACE_TRACEME, 0, NULL, NULL) || raise(SIGSTOP))
			_exit(255);
		_exit(-mirror_fetch(UINT32_MAX));
	}
	REQUIRE(child > 0 && waitpid(child, &status, 0) == child && WIFSTOPPED(status));
	REQUIRE(!ptrace(PTRACE_SETOPTIONS, child, NULL, (void *)PTRACE_O_EXITKILL));
	for (unsigned int stops = 1; advance(child, &status); stops++) {
		if (stops % 2 || go_on(stops / 2))
			continue;
		REQUIRE(!kill(child, SIGKILL) && waitpid(child, &status, 0) == child);
		return 1;
	}
	return -WEXITSTATUS(status);
}

bool mirror_warned(const char *text)
{
	for (int kind = 0; kind < NC_WARNING_KINDS; kind++) {
		if (mirror.monitor.warnings[kind].raised &&
		    strstr(mirror.monitor.warnings[kind].message.text, text))
			return true;
	}
	return false;
}

void mirror_own_mounts(void)
{
	REQUIRE(!unshare(CLONE_NEWNS) && !mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
}
