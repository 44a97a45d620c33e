/* `nearcast send` and `nearcast recv`. */
#include <string.h>
#include <unistd.h>

#include "cli/console.h"
#include "cli/results.h"

#define TRANSFER_FLAGS                                                                        \
	NC_CLI_FLAG("timeout", 0, MS, options.timeout_ms, "SECONDS",                          \
		    "the longest time without progress (30, but none before the start)"),     \
		NC_CLI_FLAG("quiet", 'q', SWITCH, quiet, NULL, "print only what goes wrong"), \
		NC_COMMON_FLAGS

static int run(const struct nc_command *command, struct nc_arguments *arguments, bool sending)
{
	struct nearcast_options *options = &arguments->options;

	if (!options->node)
		return nc_usage_error(command, NC_NO_NODE);
	options->group = arguments->words[0];
	options->fd = sending ? STDIN_FILENO : STDOUT_FILENO;
	nc_console_attach(options, sending, arguments->quiet);
	return nc_results_show(arguments, (sending ? nearcast_send : nearcast_recv)(options),
			       sending);
}

static int run_send(const struct nc_command *command, struct nc_arguments *arguments)
{
	struct nearcast_options *options = &arguments->options;

	if (arguments->word_count < 2)
		return nc_usage_error(command, "name a group, and what to send or - for a stream");
	options->paths = (const char *const *)arguments->words + 1;
	options->path_count = arguments->word_count - 1;
	for (size_t i = 0; i < options->path_count; i++) {
		if (strcmp(options->paths[i], "-") != 0)
			continue;
		if (options->path_count > 1)
			return nc_usage_error(command,
					      "- (standard input) cannot be sent with files");
		options->path_count = 0;
	}
	return run(command, arguments, true);
}

static int run_recv(const struct nc_command *command, struct nc_arguments *arguments)
{
	struct nearcast_options *options = &arguments->options;

	if (arguments->word_count > 1)
		return nc_usage_error(command, "unexpected argument '%s'", arguments->words[1]);
	if (!arguments->word_count || !options->folder)
		return nc_usage_error(command,
				      "name a group, and -o DIR or -o - for standard output");
	if (!strcmp(options->folder, "-"))
		options->folder = NULL;
	if (!options->folder && arguments->json)
		return nc_usage_error(command, "--json and -o - cannot share standard output");
	return run(command, arguments, false);
}

static const struct nc_cli_flag send_flags[] = {
	NC_CLI_FLAG("min-receivers", 0, COUNT, options.min_receivers, "N",
		    "start once N have joined (otherwise, soon after the first)"),
	NC_CLI_FLAG("max-wait", 0, MS, options.max_wait_ms, "SECONDS",
		    "then start with those that have joined, or fail if none has"),
	NC_CLI_FLAG("rate", 0, RATE, options.rate_bits_per_s, "RATE",
		    "a fixed rate such as 500mbit, in place of congestion control"),
	TRANSFER_FLAGS,
	{},
};

static const struct nc_cli_flag recv_flags[] = {
	NC_CLI_FLAG("output", 'o', TEXT, options.folder, "DIR|-",
		    "the folder to write in, or - for a stream or a single file"),
	NC_CLI_FLAG("no-sync", 0, SWITCH, options.no_sync, NULL,
		    "name files without waiting for stable storage"),
	NC_CLI_FLAG("reorder", 0, US, options.reorder_us, "TIME",
		    "how long a gap inside a chunk waits for its NACK (1ms)"),
	TRANSFER_FLAGS,
	{},
};

const struct nc_command nc_send_command = {
	.name = "send",
	.synopsis = "GROUP PATH...|- [FLAG...]",
	.summary = "Send files, directories or standard input to a group's receivers.",
	.flags = send_flags,
	.run = run_send,
};

const struct nc_command nc_recv_command = {
	.name = "recv",
	.synopsis = "GROUP -o DIR|- [FLAG...]",
	.summary = "Receive and verify one transfer.",
	.flags = recv_flags,
	.run = run_recv,
};
