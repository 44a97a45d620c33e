/* A command of `nearcast`. Its flags are declared once, for both the parser and the help. */
#ifndef NC_CLI_COMMAND_H
#define NC_CLI_COMMAND_H

#include <stdio.h>

#include "nearcast.h"
#include "util/base.h"

enum nc_flag_kind {
	NC_FLAG_SWITCH,	  /* bool */
	NC_FLAG_TEXT,	  /* const char * */
	NC_FLAG_COUNT,	  /* uint32_t, at least 1 */
	NC_FLAG_NUMBER,	  /* uint64_t, at least 1 */
	NC_FLAG_MS,	  /* uint64_t, from a time whose unit is seconds if it has none */
	NC_FLAG_US,	  /* uint64_t, from a time with its unit */
	NC_FLAG_RATE,	  /* uint64_t, in bits a second */
	NC_FLAG_TEXTS,	  /* struct nc_texts, which each use of the flag adds to */
	NC_FLAG_NOT_AUTO, /* bool, which `no` sets and `auto` clears */
};

struct nc_texts {
	const char **list;
	size_t count;
};

struct nc_arguments {
	struct nearcast_options options;
	bool json, quiet;
	struct nc_texts excludes;
	bool follow; /* recv's */
	const char *exec, *state;
	const char *expect;			   /* send's */
	bool add, promote, retire, signer, secret; /* keygen's */
	uint64_t interval_ms;			   /* top's */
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

#define NC_QUESTION_FLAGS                                                  \
	NC_CLI_FLAG("timeout", 0, MS, options.timeout_ms, "SECONDS",       \
		    "the longest wait for the node or its resolver (30)"), \
		NC_COMMON_FLAGS

#define NC_ONLY_FLAG                                       \
	NC_CLI_FLAG("only", 0, TEXT, options.only, "PATH", \
		    "just this file or directory, as `nearcast ls NAME` shows it")

#define NC_SIGN_FLAG \
	NC_CLI_FLAG("sign", 0, TEXT, options.sign_file, "FILE", "sign with this signer's key")

#define NC_SECRET_FLAG                                              \
	NC_CLI_FLAG("secret", 0, TEXT, options.secret_file, "FILE", \
		    "the secret without which content and file names cannot be read")

#define NC_TRUST_FLAG                                             \
	NC_CLI_FLAG("trust", 0, TEXT, options.trust_file, "FILE", \
		    "take only what one of these public keys has signed")

#define NC_SOURCE_FLAGS                                                                            \
	NC_CLI_FLAG("archive", 0, SWITCH, options.archive, NULL,                                   \
		    "keep owners, all mode bits, hard links, attributes and special files"),       \
		NC_CLI_FLAG("exclude", 0, TEXTS, excludes, "PATTERN",                              \
			    "leave out what matches, as rsync does; may be repeated"),             \
		NC_CLI_FLAG("dereference", 0, SWITCH, options.dereference, NULL,                   \
			    "take what each symlink points to, in place of the link"),             \
		NC_CLI_FLAG("compress", 0, NOT_AUTO, options.no_compress, "auto|no",               \
			    "compress blocks for as long as that saves time (auto)"),              \
		NC_CLI_FLAG("version", 0, NUMBER, options.version, "N",                            \
			    "a number that rises with each release (the time, in ns since 1970)"), \
		NC_CLI_FLAG("copies", 0, COUNT, options.copies, "N",                               \
			    "pin what is published at N nodes (1)"),                               \
		NC_SIGN_FLAG, NC_SECRET_FLAG

#define NC_OUTPUT_FLAGS                                                                            \
	NC_CLI_FLAG("output", 'o', TEXT, options.folder, "DIR|DEVICE|-",                           \
		    "the folder or block device to write, or - for standard output"),              \
		NC_CLI_FLAG("archive", 0, SWITCH, options.archive, NULL,                           \
			    "apply owners, all mode bits, attributes and special files, or fail"), \
		NC_CLI_FLAG("delete", 0, SWITCH, options.delete_others, NULL,                      \
			    "remove what the top-level directories have and the sender's lack"),   \
		NC_CLI_FLAG("atomic", 0, SWITCH, options.atomic, NULL,                             \
			    "replace the old tree by the new in one rename"),                      \
		NC_CLI_FLAG("no-sync", 0, SWITCH, options.no_sync, NULL,                           \
			    "do not wait for stable storage"),                                     \
		NC_TRUST_FLAG, NC_SECRET_FLAG

struct nc_command {
	const char *name, *synopsis, *summary;
	const struct nc_cli_flag *flags; /* ends with a NULL name */
	int (*run)(const struct nc_command *command, struct nc_arguments *arguments);
	/* Set in place of `flags` and `run`, for a command that parses its own line. */
	int (*hand_over)(char **argv);
};

extern const struct nc_command nc_send_command, nc_recv_command, nc_publish_command, nc_get_command,
	nc_ls_command, nc_unpublish_command, nc_status_command, nc_top_command, nc_tree_command,
	nc_doctor_command, nc_keygen_command, nc_plan_command, nc_sim_command, nc_warm_command,
	nc_hosts_command, nc_gateway_command;

/* Reads the flags, then runs the command. Returns the exit status. */
int nc_command_run(const struct nc_command *command, int argc, char **argv);

/* Prints the problem, and returns the exit status for wrong usage. @command may be NULL. */
int nc_usage_error(const struct nc_command *command, const char *format, ...)
	__attribute__((format(printf, 2, 3)));

#endif
