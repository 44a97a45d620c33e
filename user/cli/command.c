#include "cli/command.h"

#include <getopt.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "cli/console.h"
#include "util/text.h"
#include "util/units.h"

#define MAX_FLAGS  40
#define FIRST_CODE 256 /* getopt's code for a flag that has no letter is this plus its index */
#define LEAST_RATE 10000

int nc_usage_error(const struct nc_command *command, const char *format, ...)
{
	char text[1024];
	va_list args;

	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	nc_say("%s; see nearcast %s%s--help", text, command ? command->name : "",
	       command ? " " : "");
	return NEARCAST_INVALID;
}

static void print_help(const struct nc_command *command)
{
	printf("usage: nearcast %s %s\n\n%s\n\n", command->name, command->synopsis,
	       command->summary);
	for (const struct nc_cli_flag *flag = command->flags; flag->name; flag++) {
		char left[64];

		snprintf(left, sizeof(left), "%c%c%c --%s %s", flag->letter ? '-' : ' ',
			 flag->letter ?: ' ', flag->letter ? ',' : ' ', flag->name,
			 flag->value ?: "");
		printf("  %-26s %s\n", left, flag->help);
	}
}

/* Returns what the value should have been, or NULL if it was stored. */
static const char *store(const struct nc_cli_flag *flag, const char *text, void *field)
{
	struct nc_texts *texts = field;
	uint64_t number;

	switch (flag->kind) {
	case NC_FLAG_SWITCH:
		*(bool *)field = true;
		return NULL;
	case NC_FLAG_TEXT:
		*(const char **)field = text;
		return *text ? NULL : "a value";
	case NC_FLAG_COUNT:
		if (!nc_parse_count(text, &number) || !number || number > UINT32_MAX)
			return "a whole number above 0";
		*(uint32_t *)field = number;
		return NULL;
	case NC_FLAG_NUMBER:
		return nc_parse_count(text, field) && *(uint64_t *)field ? NULL
									 : "a whole number above 0";
	case NC_FLAG_MS:
		if (!nc_parse_duration(text, NC_SEC, &number) || !number)
			return "a number of seconds above 0";
		*(uint64_t *)field = (number - 1) / NC_MS + 1;
		return NULL;
	case NC_FLAG_US:
		if (!nc_parse_duration(text, 0, &number) || !number)
			return "a time above 0 with its unit, such as 5ms";
		*(uint64_t *)field = (number - 1) / NC_US + 1;
		return NULL;
	case NC_FLAG_RATE:
		if (!nc_parse_rate(text, field) || *(uint64_t *)field < LEAST_RATE)
			return "a rate of at least 10kbit with its unit, such as 500mbit";
		return NULL;
	case NC_FLAG_TEXTS:
		texts->list[texts->count++] = text;
		return *text ? NULL : "a value";
	case NC_FLAG_NOT_AUTO:
		*(bool *)field = !strcmp(text, "no");
		return *(bool *)field || !strcmp(text, "auto") ? NULL : "auto or no";
	}
	return NULL;
}

static void describe_flags(const struct nc_command *command, struct option *options, char *letters)
{
	*letters++ = ':';
	*letters++ = 'h';
	*options++ = (struct option){ "help", no_argument, NULL, 'h' };
	for (const struct nc_cli_flag *flag = command->flags; flag->name; flag++) {
		int code = flag->letter ?: FIRST_CODE + (int)(flag - command->flags);

		*options++ =
			(struct option){ flag->name, flag->kind != NC_FLAG_SWITCH, NULL, code };
		if (flag->letter)
			*letters++ = flag->letter;
		if (flag->letter && flag->kind != NC_FLAG_SWITCH)
			*letters++ = ':';
	}
}

static const struct nc_cli_flag *find_flag(const struct nc_command *command, int code)
{
	const struct nc_cli_flag *flag = command->flags;

	if (code >= FIRST_CODE)
		return flag + code - FIRST_CODE;
	while (flag->letter != code)
		flag++;
	return flag;
}

static const char *from_environment(const char *name)
{
	const char *value = getenv(name);

	return value && *value ? value : NULL;
}

/* @excludes has room for each of the arguments. */
static int parse_and_run(const struct nc_command *command, int argc, char **argv,
			 const char **excludes)
{
	struct nc_arguments arguments = { .options.size = sizeof(arguments.options),
					  .excludes.list = excludes };
	struct option options[MAX_FLAGS + 2] = {};
	char letters[2 * MAX_FLAGS + 3] = "";
	int code;

	describe_flags(command, options, letters);
	while ((code = getopt_long(argc, argv, letters, options, NULL)) != -1) {
		const struct nc_cli_flag *flag;
		const char *expected;
		struct nc_error error;

		if (code == 'h') {
			print_help(command);
			return NEARCAST_OK;
		}
		if (code == ':')
			return nc_usage_error(command, "%s needs a value", argv[optind - 1]);
		if (code == '?' && optopt && optopt < FIRST_CODE)
			return nc_usage_error(command, "unknown flag -%c", optopt);
		if (code == '?')
			return nc_usage_error(command, "unknown flag %s", argv[optind - 1]);
		flag = find_flag(command, code);
		expected = store(flag, optarg, (char *)&arguments + flag->offset);
		if (expected && nc_check_spaces(optarg, &error))
			return nc_usage_error(command, "--%s: %s", flag->name, error.text);
		if (expected)
			return nc_usage_error(command, "--%s needs %s, not '%s'", flag->name,
					      expected, optarg);
	}
	arguments.words = argv + optind;
	arguments.word_count = argc - optind;
	if (!arguments.options.node && !arguments.options.port)
		arguments.options.node = from_environment("NEARCAST_NODE");
	arguments.options.key_file =
		arguments.options.key_file ?: from_environment("NEARCAST_KEY_FILE");
	arguments.options.excludes = excludes;
	arguments.options.exclude_count = arguments.excludes.count;
	return command->run(command, &arguments);
}

int nc_command_run(const struct nc_command *command, int argc, char **argv)
{
	const char **excludes = calloc(argc, sizeof(*excludes));
	int status = NEARCAST_FAILED;

	if (excludes)
		status = parse_and_run(command, argc, argv, excludes);
	else
		nc_say("out of memory");
	free(excludes);
	return status;
}
