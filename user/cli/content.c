/* `nearcast publish`, `get`, `ls` and `unpublish`. */
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#include "cli/console.h"
#include "cli/results.h"
#include "util/text.h"
#include "util/units.h"

static void add_content_fields(json_t *out, const struct nearcast_result *result)
{
	nc_json_add_totals(out, result);
	NC_SET_COUNT(out, result, moved_bytes);
}

static void summarise_publish(const struct nearcast_result *result)
{
	nc_say_totals("published", result);
	nc_say_more("%s went to the node", nc_format_size(result->moved_bytes).text);
}

static int run_publish(const struct nc_command *command, struct nc_arguments *arguments)
{
	static const struct nc_view view = { "name", summarise_publish, NULL, add_content_fields };

	if (arguments->word_count < 2)
		return nc_usage_error(command, "give a name, and a file or directory to publish");
	arguments->options.paths = (const char *const *)arguments->words + 1;
	arguments->options.path_count = arguments->word_count - 1;
	return nc_command_call(command, arguments, nearcast_publish, &view);
}

static void add_get_fields(json_t *out, const struct nearcast_result *result)
{
	add_content_fields(out, result);
	NC_SET_COUNT(out, result, origin_bytes);
	NC_SET_COUNT(out, result, reused_bytes);
	NC_SET_COUNT(out, result, lost_packets);
	json_object_set_new(out, "bad_blocks", json_integer(result->bad_segments));
}

static void summarise_get(const struct nearcast_result *result)
{
	nc_say_totals("fetched and verified", result);
	nc_say_more("%s from cached replicas, %s from the origin, %s already here",
		    nc_format_size(result->moved_bytes - result->origin_bytes).text,
		    nc_format_size(result->origin_bytes).text,
		    nc_format_size(result->reused_bytes).text);
}

static int run_get(const struct nc_command *command, struct nc_arguments *arguments)
{
	static const struct nc_view view = { "name", summarise_get, NULL, add_get_fields };

	return nc_command_check_output(command, arguments, "give a name")
		       ?: nc_command_call(command, arguments, nearcast_get, &view);
}

static void add_names(json_t *out, const struct nearcast_result *result)
{
	json_t *list = json_array();

	for (size_t i = 0; i < result->name_count; i++) {
		const struct nearcast_name *name = result->names[i];
		json_t *item = json_pack("{s:o, s:s, s:s}", "name", nc_json_text(name->name),
					 "origin", name->origin, "root", name->root);

		NC_SET_COUNT(item, name, bytes);
		NC_SET_COUNT(item, name, files);
		NC_SET_COUNT(item, name, published_ns);
		json_array_append_new(list, item);
	}
	json_object_set_new(out, "names", list);
}

static void print_names(const struct nearcast_result *result, const struct nc_arguments *arguments)
{
	for (size_t i = 0; !arguments->json && i < result->name_count; i++) {
		const struct nearcast_name *name = result->names[i];
		time_t seconds = name->published_ns / NC_SEC;
		char safe[600], when[32];
		struct tm local = {};

		localtime_r(&seconds, &local);
		strftime(when, sizeof(when), "%F %R", &local);
		printf("%10s  %7" PRIu64 " file%c  %s  %-15s  %s\n",
		       nc_format_size(name->bytes).text, name->files, name->files == 1 ? ' ' : 's',
		       when, name->origin, nc_printable(safe, sizeof(safe), name->name));
	}
}

static int run_ls(const struct nc_command *command, struct nc_arguments *arguments)
{
	static const struct nc_view view = { NULL, NULL, print_names, add_names };

	if (arguments->word_count)
		return nc_usage_error(command, "unexpected argument '%s'", arguments->words[0]);
	return nc_command_call(command, arguments, nearcast_list, &view);
}

static int run_unpublish(const struct nc_command *command, struct nc_arguments *arguments)
{
	static const struct nc_view view = { .subject = "name" };

	if (arguments->word_count != 1)
		return nc_usage_error(command, "give one name");
	return nc_command_call(command, arguments, nearcast_unpublish, &view);
}

static const struct nc_cli_flag publish_flags[] = { NC_SOURCE_FLAGS, NC_TRANSFER_FLAGS, {} };
static const struct nc_cli_flag get_flags[] = { NC_OUTPUT_FLAGS, NC_TRANSFER_FLAGS, {} };
static const struct nc_cli_flag plain_flags[] = {
	NC_CLI_FLAG("timeout", 0, MS, options.timeout_ms, "SECONDS",
		    "the longest wait for the node or its resolver (30)"),
	NC_COMMON_FLAGS,
	{},
};

const struct nc_command nc_publish_command = {
	.name = "publish",
	.synopsis = "NAME PATH... [FLAG...]",
	.summary = "Put files or directories on this host's node, under a name.",
	.flags = publish_flags,
	.run = run_publish,
};

const struct nc_command nc_get_command = {
	.name = "get",
	.synopsis = "NAME -o DIR|- [FLAG...]",
	.summary = "Fetch and verify a published name, from the best nearby replicas.",
	.flags = get_flags,
	.run = run_get,
};

const struct nc_command nc_ls_command = {
	.name = "ls",
	.synopsis = "[FLAG...]",
	.summary = "List the published names.",
	.flags = plain_flags,
	.run = run_ls,
};

const struct nc_command nc_unpublish_command = {
	.name = "unpublish",
	.synopsis = "NAME [FLAG...]",
	.summary = "Withdraw a name, at whichever node it was published.",
	.flags = plain_flags,
	.run = run_unpublish,
};
