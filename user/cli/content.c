/* `nearcast publish`, `get`, `warm` and `unpublish`. */
#include "cli/console.h"
#include "cli/results.h"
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
	nc_say_more("%s from cached replicas and other hosts, %s from the origin",
		    nc_format_size(result->moved_bytes - result->origin_bytes).text,
		    nc_format_size(result->origin_bytes).text);
}

static int run_get(const struct nc_command *command, struct nc_arguments *arguments)
{
	static const struct nc_view view = { "name", summarise_get, NULL, add_get_fields };

	return nc_command_check_output(command, arguments, "give a name")
		       ?: nc_command_call(command, arguments, nearcast_get, &view);
}

static void summarise_warm(const struct nearcast_result *result)
{
	nc_say_totals("the node has", result);
}

static int run_warm(const struct nc_command *command, struct nc_arguments *arguments)
{
	static const struct nc_view view = { "name", summarise_warm, NULL, nc_json_add_totals };

	if (arguments->word_count != 1)
		return nc_usage_error(command, "give one name");
	return nc_command_call(command, arguments, nearcast_warm, &view);
}

static int run_unpublish(const struct nc_command *command, struct nc_arguments *arguments)
{
	static const struct nc_view view = { .subject = "name" };

	if (arguments->word_count != 1)
		return nc_usage_error(command, "give one name");
	return nc_command_call(command, arguments, nearcast_unpublish, &view);
}

static const struct nc_cli_flag publish_flags[] = { NC_SOURCE_FLAGS, NC_TRANSFER_FLAGS, {} };
static const struct nc_cli_flag get_flags[] = {
	NC_OUTPUT_FLAGS,
	NC_ONLY_FLAG,
	NC_CLI_FLAG("no-relay", 0, SWITCH, options.no_relay, NULL,
		    "pass no blocks on to other hosts"),
	NC_CLI_FLAG("relay-port", 0, COUNT, options.relay_port, "PORT",
		    "the UDP port at which other hosts fetch from this one (any)"),
	NC_TRANSFER_FLAGS,
	{},
};
static const struct nc_cli_flag warm_flags[] = {
	NC_ONLY_FLAG, NC_TRUST_FLAG, NC_SECRET_FLAG, NC_TRANSFER_FLAGS, {},
};
static const struct nc_cli_flag unpublish_flags[] = { NC_SIGN_FLAG, NC_QUESTION_FLAGS, {} };

const struct nc_command nc_publish_command = {
	.name = "publish",
	.synopsis = "NAME PATH... [FLAG...]",
	.summary = "Put files or directories on this host's node, under a name.",
	.flags = publish_flags,
	.run = run_publish,
};

const struct nc_command nc_get_command = {
	.name = "get",
	.synopsis = "NAME -o DIR|DEVICE|- [FLAG...]",
	.summary = "Fetch and verify a published name, from the best nearby replicas.",
	.flags = get_flags,
	.run = run_get,
};

const struct nc_command nc_warm_command = {
	.name = "warm",
	.synopsis = "NAME [FLAG...]",
	.summary = "Bring a published name into this host's node, before it is needed.",
	.flags = warm_flags,
	.run = run_warm,
};

const struct nc_command nc_unpublish_command = {
	.name = "unpublish",
	.synopsis = "NAME [FLAG...]",
	.summary = "Withdraw a name, at whichever node it was published.",
	.flags = unpublish_flags,
	.run = run_unpublish,
};
