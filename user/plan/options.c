#include "plan/options.h"

#include <errno.h>
#include <getopt.h>
#include <string.h>

#include "policy/hcsas.h"
#include "util/units.h"

#define MAX_OPTIONS 64
#define FIRST_CODE  256 /* of getopt's, clear of its own */

static void list_shared(struct nc_command_line *line)
{
	struct nc_common *common = &line->common;
	const struct nc_option shared[] = {
		{ "budget", NC_OPTION_TEXT, &common->budget, "N", NULL,
		  .help = "storage for all nodes together: blocks, or a size such as 500GiB" },
		{ "scheme", NC_OPTION_CHOICE, &common->split.scheme, NULL, line->initial_scheme,
		  "how the budget is split", .choices = nc_scheme_names },
		{ "beta", NC_OPTION_REAL, &common->split.beta, "B", "0",
		  "HCSAS: above 0 favours the users' end of a path, below 0 the source's",
		  .min = -NC_HCSAS_MAX_BETA, .max = NC_HCSAS_MAX_BETA },
		{ "factors", NC_OPTION_TEXT, &common->split.factors_path, "FILE", NULL,
		  .help = "HCSAS's full forms: a CSV file of source,user,popularity,sensitivity" },
		{ "popularity-mix", NC_OPTION_RATIO, &common->split.popularity_mix, "R", "0.5",
		  "popularity's part, against sensitivity's, in a source's weight", .max = 1 },
		{ "preference-mix", NC_OPTION_RATIO, &common->split.preference_mix, "R", "0.5",
		  "preference's part, against sensitivity's, in a path's weight", .max = 1 },
		{ "block-size", NC_OPTION_SIZE, &common->block_bytes, "SIZE", "2MiB",
		  "the unit of storage, and the size of a content", .min = 1,
		  .max = NC_MAX_BLOCK_BYTES },
		{ "sources", NC_OPTION_TEXT, &common->roles.sources, "NAME[=WEIGHT],...", NULL,
		  .help = "where the content is, in place of the file's sources" },
		{ "users", NC_OPTION_TEXT, &common->roles.users, "NAME[=WEIGHT],...", NULL,
		  .help = "where the users are, in place of the file's" },
		{ "caches", NC_OPTION_TEXT, &common->roles.caches, "NAME,...|all", NULL,
		  .help = "which routers are nodes, in place of the file's" },
		{ "json", NC_OPTION_FLAG, &common->json, .help = "print one JSON object" },
		{},
	};

	_Static_assert(sizeof(shared) <= sizeof(line->shared), "no room for the shared options");
	memcpy(line->shared, shared, sizeof(shared));
}

/* The command's own options and then the shared ones, by one number. NULL past the last. */
static struct nc_option *option_at(struct nc_command_line *line, int index)
{
	int own = 0;

	while (line->own[own].name)
		own++;
	if (index < own)
		return &line->own[index];
	return line->shared[index - own].name ? &line->shared[index - own] : NULL;
}

static const char *join_choices(const struct nc_option *option, char *out, size_t size)
{
	size_t used = 0;

	for (int i = 0; option->choices[i]; i++)
		used += snprintf(out + used, size - used, "%s%s", i ? "|" : "", option->choices[i]);
	return out;
}

static int parse_choice(const struct nc_option *option, const char *text, struct nc_error *error)
{
	char list[200];

	for (int i = 0; option->choices[i]; i++) {
		if (!strcasecmp(text, option->choices[i])) {
			*(int *)option->value = i;
			return 0;
		}
	}
	return nc_fail(error, EINVAL, "--%s: '%s' is not one of %s", option->name, text,
		       join_choices(option, list, sizeof(list)));
}

static int parse_real(const struct nc_option *option, const char *text, struct nc_error *error)
{
	double *value = option->value;
	bool negative = *text == '-';

	if (nc_text_number(text + negative, value) ||
	    (option->kind == NC_OPTION_RATIO && nc_parse_fraction(text + negative, value))) {
		*value = negative ? 0 - *value : *value;
		if (*value >= option->min && *value <= option->max)
			return 0;
	}
	return nc_fail(error, EINVAL, "--%s: '%s' is not a number from %g to %g", option->name,
		       text, option->min, option->max);
}

/* 2e5 is a count too. */
static bool parse_count(const char *text, uint64_t *count)
{
	double real;

	if (nc_parse_count(text, count))
		return true;
	if (!strpbrk(text, "eE") || !nc_text_number(text, &real) || real > 0x1p53)
		return false;
	*count = real;
	return (double)*count == real;
}

static int parse_whole(const struct nc_option *option, const char *text, struct nc_error *error)
{
	uint64_t *value = option->value;
	char expected[100];
	bool good;

	if (option->kind == NC_OPTION_SIZE) {
		good = nc_parse_size(text, value);
		snprintf(expected, sizeof(expected), "a size from %s to %s",
			 nc_format_size(option->min).text, nc_format_size(option->max).text);
	} else if (option->kind == NC_OPTION_RATE) {
		good = nc_parse_rate(text, value);
		snprintf(expected, sizeof(expected), "a rate from %s to %s, such as 1gbit",
			 nc_format_rate(option->min).text, nc_format_rate(option->max).text);
	} else if (option->kind == NC_OPTION_DURATION) {
		good = nc_parse_duration(text, 0, value);
		snprintf(expected, sizeof(expected), "a time from %gms to %gs, with its unit",
			 option->min / NC_MS, option->max / NC_SEC);
	} else {
		good = parse_count(text, value);
		snprintf(expected, sizeof(expected), "a whole number from %.0f to %.0f",
			 option->min, option->max);
	}
	if (good && *value >= option->min && *value <= option->max)
		return 0;
	return nc_fail(error, EINVAL, "--%s: '%s' is not %s", option->name, text, expected);
}

static int parse_value(const struct nc_option *option, const char *text, struct nc_error *error)
{
	switch (option->kind) {
	case NC_OPTION_FLAG:
		*(bool *)option->value = true;
		return 0;
	case NC_OPTION_TEXT:
		*(const char **)option->value = text;
		return 0;
	case NC_OPTION_CHOICE:
		return parse_choice(option, text, error);
	case NC_OPTION_REAL:
	case NC_OPTION_RATIO:
		return parse_real(option, text, error);
	default:
		return parse_whole(option, text, error);
	}
}

/* A default that a policy defines is set by the command, and has no text of its own. */
static void show_default(const struct nc_option *option)
{
	bool real = option->kind == NC_OPTION_REAL || option->kind == NC_OPTION_RATIO;

	if (option->initial)
		printf(" (default %s)", option->initial);
	else if (!option->given && real && *(double *)option->value > 0)
		printf(" (default %g)", *(double *)option->value);
	else if (!option->given && option->kind == NC_OPTION_DURATION)
		printf(" (default %gms)", (double)*(uint64_t *)option->value / NC_MS);
}

static int show_help(struct nc_command_line *line)
{
	const struct nc_option *option;
	char list[200];

	printf("Usage: nearcast %s\n\n", line->usage);
	for (int i = 0; (option = option_at(line, i)); i++) {
		const char *value = option->choices ? join_choices(option, list, sizeof(list))
						    : option->placeholder;

		printf("  --%s%s%s\n      %s", option->name, value ? " " : "", value ?: "",
		       option->help);
		show_default(option);
		putchar('\n');
	}
	return NC_HELP_SHOWN;
}

static int read_arguments(struct nc_command_line *line, const struct option *known, int argc,
			  char **argv, struct nc_error *error)
{
	int code, err = 0;

	while (!err && (code = getopt_long(argc, argv, "-:h", known, NULL)) != -1) {
		struct nc_option *option =
			code >= FIRST_CODE ? option_at(line, code - FIRST_CODE) : NULL;

		if (option) {
			option->given = true;
			err = parse_value(option, optarg, error);
		} else if (code == 1 && !line->common.path) {
			line->common.path = optarg;
		} else if (code == 'h') {
			err = show_help(line);
		} else if (code == ':') {
			err = nc_fail(error, EINVAL, "%s needs a value", argv[optind - 1]);
		} else if (code == '?' && optopt && optopt < FIRST_CODE) {
			err = nc_fail(error, EINVAL, "unknown option -%c; see --help", optopt);
		} else {
			err = nc_fail(error, EINVAL, "%s '%s'; see --help",
				      code == 1 ? "unexpected argument" : "unknown option",
				      argv[optind - 1]);
		}
	}
	if (!err && !line->common.path && optind < argc) /* after "--" */
		line->common.path = argv[optind++];
	if (!err && (!line->common.path || optind < argc))
		err = nc_fail(error, EINVAL, "name one topology: nearcast %s", line->usage);
	return err;
}

int nc_options_parse(struct nc_command_line *line, int argc, char **argv, struct nc_error *error)
{
	struct option known[MAX_OPTIONS] = { { "help", no_argument, NULL, 'h' } };
	const struct nc_option *option;
	int err;

	list_shared(line);
	for (int i = 0; i < MAX_OPTIONS - 2 && (option = option_at(line, i)); i++) {
		known[i + 1] = (struct option){ option->name, option->kind != NC_OPTION_FLAG, NULL,
						FIRST_CODE + i };
		if (option->initial)
			parse_value(option, option->initial, error);
	}
	err = read_arguments(line, known, argc, argv, error);
	if (!err && line->common.split.scheme != NC_SCHEME_HCSAS)
		err = nc_options_refuse(line, "beta factors", "needs --scheme hcsas", error);
	if (!err && !line->common.split.factors_path)
		err = nc_options_refuse(line, "popularity-mix preference-mix", "needs --factors",
					error);
	return err;
}

bool nc_option_given(struct nc_command_line *line, const char *name)
{
	const struct nc_option *option;

	for (int i = 0; (option = option_at(line, i)); i++) {
		if (!strcmp(option->name, name))
			return option->given;
	}
	return false;
}

int nc_options_refuse(struct nc_command_line *line, const char *names, const char *reason,
		      struct nc_error *error)
{
	char name[32];

	for (int bytes; sscanf(names, "%31s%n", name, &bytes) == 1; names += bytes) {
		if (nc_option_given(line, name))
			return nc_fail(error, EINVAL, "--%s %s", name, reason);
	}
	return 0;
}

int nc_options_budget(const struct nc_common *common, uint64_t *blocks, struct nc_error *error)
{
	const char *text = common->budget;
	uint64_t most = MIN(NC_MAX_BUDGET_BLOCKS, (1ULL << 61) / common->block_bytes), bytes;
	bool good = parse_count(text, blocks);
	double bare;

	if (!good && !nc_parse_real(text, &bare) && nc_parse_size(text, &bytes)) {
		/* "10k" could as well mean blocks, so a size must end in B. */
		*blocks = bytes / common->block_bytes;
		good = strchr("bB", text[strlen(text) - 1]);
		if (good && bytes && !*blocks)
			return nc_fail(error, EINVAL, "--budget: %s is less than one block of %s",
				       text, nc_format_size(common->block_bytes).text);
	}
	if (good && *blocks <= most)
		return 0;
	return nc_fail(error, EINVAL,
		       "--budget: '%s' is not a whole number of blocks up to %g, or a size such as "
		       "500GiB",
		       text, (double)most);
}
