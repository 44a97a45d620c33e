/* A command of `nearcast`. Its flags are declared once, for both the parser and the help. */
#ifndef NC_CLI_COMMAND_H
#define NC_CLI_COMMAND_H

#include <stdio.h>

#include "nearcast.h"
#include "util/base.h"

enum nc_flag_kind {
	NC_FLAG_SWITCH, /* bool */
	NC_FLAG_TEXT,	/* const char * */
	NC_FLAG_COUNT,	/* uint32_t, at least 1 */
	NC_FLAG_MS,	/* uint64_t, from a time whose unit is seconds if it has none */
	NC_FLAG_US,	/* uint64_t, from a time with its unit */
	NC_FLAG_RATE,	/* uint64_t, in bits a second */
};

struct nc_arguments {
	struct nearcast_options options;
	bool json, quiet;
	bool add, promote, retire; /* keygen's */
	uint64_t interval_ms;	   /* top's */
	uint32_t count;
	const char *config; /* doctor's */
	char **words;	    /* what is left after the flags */
	int word_count;
};

struct nc_cli_flag {
	const char *name;
	char letter;
	enum nc_flag_kind kind;
	size_t offset; /* in struct nc_arguments */
	const char *value, *help;
};

#define NC_CLI_FLAG(name, letter, kind, field, value, help)                                     \
	{                                                                                       \
		name, letter, NC_FLAG_##kind, offsetof(struct nc_arguments, field), value, help \
	}

#define NC_NODE_FLAGS                                                      \
	NC_CLI_FLAG("node", 0, TEXT, options.node, "ADDRESS",              \
		    "this host's node; or set NEARCAST_NODE"),             \
		NC_CLI_FLAG("key-file", 0, TEXT, options.key_file, "FILE", \
			    "the network's key; or set NEARCAST_KEY_FILE")

#define NC_COMMON_FLAGS \
	NC_NODE_FLAGS,  \
		NC_CLI_FLAG("json", 0, SWITCH, json, NULL, "print the result as one JSON object")

#define NC_TRANSFER_FLAGS                                                                     \
	NC_CLI_FLAG("timeout", 0, MS, options.timeout_ms, "SECONDS",                          \
		    "the longest time without progress (30, but none before the start)"),     \
		NC_CLI_FLAG("quiet", 'q', SWITCH, quiet, NULL, "print only what goes wrong"), \
		NC_COMMON_FLAGS

#define NC_SOURCE_FLAGS                                                  \
	NC_CLI_FLAG("dereference", 0, SWITCH, options.dereference, NULL, \
		    "take what each symlink points to, in place of the link")

#define NC_OUTPUT_FLAGS                                                  \
	NC_CLI_FLAG("output", 'o', TEXT, options.folder, "DIR|-",        \
		    "the folder to write in, or - for standard output"), \
		NC_CLI_FLAG("no-sync", 0, SWITCH, options.no_sync, NULL, \
			    "do not wait for stable storage")

struct nc_command {
	const char *name, *synopsis, *summary;
	const struct nc_cli_flag *flags; /* ends with a NULL name */
	int (*run)(const struct nc_command *command, struct nc_arguments *arguments);
	/* Set in place of `flags` and `run`, for a command that parses its own line. */
	int (*hand_over)(char **argv);
};

extern const struct nc_command nc_send_command, nc_recv_command, nc_publish_command, nc_get_command,
	nc_ls_command, nc_unpublish_command, nc_status_command, nc_top_command, nc_tree_command,
	nc_doctor_command, nc_keygen_command, nc_plan_command, nc_sim_command;

/* Reads the flags, then runs the command. Returns the exit status. */
int nc_command_run(const struct nc_command *command, int argc, char **argv);

/* Prints the problem, and returns the exit status for wrong usage. @command may be NULL. */
int nc_usage_error(const struct nc_command *command, const char *format, ...)
	__attribute__((format(printf, 2, 3)));

#endif
