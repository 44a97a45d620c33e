#include "cli/results.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/console.h"
#include "util/text.h"
#include "util/units.h"

json_t *nc_json_text(const char *text)
{
	json_t *json = text ? json_string(text) : json_null();
	size_t room;
	char *safe;

	if (json || !text)
		return json;
	room = 4 * strlen(text) + 1;
	safe = malloc(room);
	json = safe ? json_string(nc_printable(safe, room, text)) : NULL;
	free(safe);
	return json;
}

json_t *nc_json_version(uint64_t version)
{
	return version ? json_sprintf("%" PRIu64, version) : json_null();
}

void nc_json_print(const json_t *object)
{
	json_dumpf(object, stdout, JSON_REAL_PRECISION(6) | JSON_ENSURE_ASCII);
	putchar('\n');
}

static double goodput_bits_per_s(const struct nearcast_result *result)
{
	return result->seconds ? 8 * (result->bytes - result->reused_bytes) / result->seconds : 0;
}

void nc_json_add_totals(json_t *out, const struct nearcast_result *result)
{
	NC_SET_COUNT(out, result, bytes);
	NC_SET_COUNT(out, result, files);
	json_object_set_new(out, "root", nc_json_text(result->root));
	json_object_set_new(out, "version", nc_json_version(result->version));
	json_object_set_new(out, "signer", nc_json_text(result->signer));
	NC_SET_REAL(out, result, seconds);
	json_object_set_new(out, "goodput_bits_per_s", json_integer(goodput_bits_per_s(result)));
	NC_SET_COUNT(out, result, data_packets);
	NC_SET_COUNT(out, result, malformed_packets);
}

void nc_say_totals(const char *verb, const struct nearcast_result *result)
{
	struct nc_quantity rate = nc_format_rate(goodput_bits_per_s(result));
	char files[40] = "", speed[100];

	if (result->files)
		snprintf(files, sizeof(files), " in %" PRIu64 " file%s", result->files,
			 nc_plural(result->files));
	if (!result->reused_bytes)
		snprintf(speed, sizeof(speed), " at %s", rate.text);
	else if (result->reused_bytes < result->bytes)
		snprintf(speed, sizeof(speed), "; %s was already here, and the rest came at %s",
			 nc_format_size(result->reused_bytes).text, rate.text);
	else
		snprintf(speed, sizeof(speed), "; all of it was already here");
	nc_say("%s %s%s, %.2f s%s", verb, nc_format_size(result->bytes).text, files,
	       result->seconds, speed);
}

static void print_json(const struct nc_view *view, const char *subject,
		       const struct nearcast_result *result)
{
	json_t *out =
		json_pack("{s:b, s:o}", "ok", !result->error, "error", nc_json_text(result->error));

	if (view->subject)
		json_object_set_new(out, view->subject, nc_json_text(subject));
	if (view->add_fields)
		view->add_fields(out, result);
	nc_json_print(out);
	json_decref(out);
}

int nc_command_show(const struct nc_arguments *arguments, const struct nc_view *view,
		    struct nearcast_result *result)
{
	int status;

	if (!result) {
		nc_say("out of memory");
		return NEARCAST_FAILED;
	}
	if (result->error)
		nc_say("%s", result->error);
	else if (!arguments->quiet && view->summarise)
		view->summarise(result);
	if (view->print)
		view->print(result, arguments);
	if (arguments->json)
		print_json(view, arguments->options.group, result);
	status = result->status;
	nearcast_result_free(result);
	return status;
}

int nc_command_call(const struct nc_command *command, struct nc_arguments *arguments,
		    struct nearcast_result *(*call)(const struct nearcast_options *options),
		    const struct nc_view *view)
{
	struct nearcast_options *options = &arguments->options;
	bool sending = call == nearcast_send;

	if (!options->node && !sending)
		return nc_usage_error(command,
				      "name this host's node with --node ADDRESS or NEARCAST_NODE");
	options->group = arguments->word_count ? arguments->words[0] : NULL;
	options->fd = sending ? STDIN_FILENO : STDOUT_FILENO;
	nc_console_attach(options, sending, arguments->quiet);
	return nc_command_show(arguments, view, call(options));
}

int nc_command_check_output(const struct nc_command *command, struct nc_arguments *arguments,
			    const char *ask_for_word)
{
	struct nearcast_options *options = &arguments->options;

	if (arguments->word_count > 1)
		return nc_usage_error(command, "unexpected argument '%s'", arguments->words[1]);
	if (!arguments->word_count || !options->folder)
		return nc_usage_error(command, "%s, and -o DIR or -o - for standard output",
				      ask_for_word);
	if (!strcmp(options->folder, "-"))
		options->folder = NULL;
	if (!options->folder && arguments->json)
		return nc_usage_error(command, "--json and -o - cannot share standard output");
	return 0;
}
