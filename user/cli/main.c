/* `nearcast`: picks the command. */
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/console.h"

static const struct nc_command *const commands[] = {
	&nc_send_command,    &nc_recv_command,	 &nc_publish_command,	&nc_get_command,
	&nc_warm_command,    &nc_ls_command,	 &nc_unpublish_command, &nc_hosts_command,
	&nc_gateway_command, &nc_status_command, &nc_top_command,	&nc_tree_command,
	&nc_doctor_command,  &nc_keygen_command, &nc_plan_command,	&nc_sim_command,
};

static void print_usage(FILE *out)
{
	fputs("usage: nearcast COMMAND [--help]\n       nearcast --version\n\n", out);
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		fprintf(out, "  %-10s %s\n", commands[i]->name, commands[i]->summary);
	fputs("\nExit status: 0 when all arrived and was verified, 1 for a failure, 2 for wrong usage.\n",
	      out);
}

/* A socket or a file must never take the place of a standard stream that came closed. */
static void hold_standard_streams(void)
{
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
		if (fcntl(fd, F_GETFD) < 0)
			open("/dev/null", fd == STDIN_FILENO ? O_WRONLY : O_RDONLY);
	}
}

static int dispatch(int argc, char **argv)
{
	if (argc < 2) {
		print_usage(stderr);
		return NEARCAST_INVALID;
	}
	if (!strcmp(argv[1], "--help") || !strcmp(argv[1], "-h") || !strcmp(argv[1], "help")) {
		print_usage(stdout);
		return NEARCAST_OK;
	}
	if (!strcmp(argv[1], "--version")) {
		puts("nearcast " NC_VERSION);
		return NEARCAST_OK;
	}
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
		if (!strcmp(argv[1], commands[i]->name))
			return commands[i]->hand_over
				       ? commands[i]->hand_over(argv)
				       : nc_command_run(commands[i], argc - 1, argv + 1);
	}
	return nc_usage_error(NULL, "unknown command '%s'", argv[1]);
}

int main(int argc, char **argv)
{
	int status;

	hold_standard_streams();
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	status = dispatch(argc, argv);
	if (!fflush(stdout) && !ferror(stdout))
		return status;
	nc_say("cannot write to standard output: %s", strerror(errno));
	return status ?: NEARCAST_FAILED;
}
