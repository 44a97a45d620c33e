/* Makes a call of the library for a command, and shows its result as text or JSON. */
#ifndef NC_CLI_RESULTS_H
#define NC_CLI_RESULTS_H

#include <jansson.h>

#include "cli/command.h"

/* Any part may be NULL. */
struct nc_view {
	const char *subject; /* the JSON field for the command's first word */
	void (*summarise)(const struct nearcast_result *result); /* after a success, unless quiet */
	void (*print)(const struct nearcast_result *result, const struct nc_arguments *arguments);
	void (*add_fields)(json_t *out, const struct nearcast_result *result);
};

/* Returns the exit status. */
int nc_command_call(const struct nc_command *command, struct nc_arguments *arguments,
		    struct nearcast_result *(*call)(const struct nearcast_options *options),
		    const struct nc_view *view);

/* The second half of that: shows @result, frees it, and returns the exit status. */
int nc_command_show(const struct nc_arguments *arguments, const struct nc_view *view,
		    struct nearcast_result *result);

/* For a command that takes one word and -o. Returns 0, or the status for wrong usage. */
int nc_command_check_output(const struct nc_command *command, struct nc_arguments *arguments,
			    const char *ask_for_word);

#define NC_SET_COUNT(object, from, field) \
	json_object_set_new(object, #field, json_integer((from)->field))
#define NC_SET_REAL(object, from, field) \
	json_object_set_new(object, #field, json_real((from)->field))

/* NULL gives null, and a text that is not UTF-8 is escaped. */
json_t *nc_json_text(const char *text);

/* A text, since many readers of JSON round such large numbers; or null for 0. */
json_t *nc_json_version(uint64_t version);

void nc_json_print(const json_t *object);

/* The bytes, files, time and goodput. */
void nc_json_add_totals(json_t *out, const struct nearcast_result *result);
void nc_say_totals(const char *verb, const struct nearcast_result *result);

#endif
