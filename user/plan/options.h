/* A command's flags. Each is declared once, and its default, its check and its help follow. */
#ifndef NC_PLAN_OPTIONS_H
#define NC_PLAN_OPTIONS_H

#include "plan/budget.h"

#define NC_MAX_BLOCK_BYTES (1ULL << 32)
#define NC_HELP_SHOWN	   1

/* What a flag's value is, and the type that @value points to. */
enum nc_option_kind {
	NC_OPTION_FLAG,	    /* bool */
	NC_OPTION_TEXT,	    /* const char * */
	NC_OPTION_CHOICE,   /* int */
	NC_OPTION_REAL,	    /* double */
	NC_OPTION_RATIO,    /* double; 10% or 0.1 */
	NC_OPTION_COUNT,    /* uint64_t, as are all below */
	NC_OPTION_SIZE,	    /* bytes */
	NC_OPTION_RATE,	    /* bits per second */
	NC_OPTION_DURATION, /* nanoseconds */
};

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): the order suits the tables of flags */
struct nc_option {
	const char *name;
	enum nc_option_kind kind;
	void *value;
	const char *placeholder;
	const char *initial; /* NULL leaves it zero */
	const char *help;
	double min, max;
	const char *const *choices;
	bool given;
};

/* What both commands take. */
struct nc_common {
	const char *path;
	struct nc_roles roles;
	struct nc_split split;
	const char *budget;
	uint64_t block_bytes;
	bool json;
};

struct nc_command_line {
	const char *usage;	    /* what follows "nearcast " */
	const char *initial_scheme; /* each command has its own */
	struct nc_option *own;	    /* ends with an option that has no name */
	struct nc_option shared[16];
	struct nc_common common;
};

/* Returns 0, NC_HELP_SHOWN or -EINVAL. */
int nc_options_parse(struct nc_command_line *line, int argc, char **argv, struct nc_error *error);

bool nc_option_given(struct nc_command_line *line, const char *name);

/* Refuses any of the flags @names, a list with spaces, that was given: "--NAME @reason". */
int nc_options_refuse(struct nc_command_line *line, const char *names, const char *reason,
		      struct nc_error *error);

int nc_options_budget(const struct nc_common *common, uint64_t *blocks, struct nc_error *error);

#endif
