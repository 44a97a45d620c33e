/* `nearcast send` and `nearcast recv`. */
#include <inttypes.h>
#include <string.h>

#include "cli/console.h"
#include "cli/follow/follow.h"
#include "cli/hosts_file.h"
#include "util/units.h"
#include "wire/messages.h"

static void add_transfer_fields(json_t *out, const struct nearcast_result *result)
{
	nc_json_add_totals(out, result);
	NC_SET_COUNT(out, result, repair_packets);
	NC_SET_COUNT(out, result, nacks);
}

static void add_sender_fields(json_t *out, const struct nearcast_result *result)
{
	json_t *list = json_array(), *missing = json_array();

	add_transfer_fields(out, result);
	NC_SET_COUNT(out, result, moved_bytes);
	for (size_t i = 0; i < result->receiver_count; i++) {
		const struct nearcast_receiver *receiver = result->receivers[i];
		json_t *item =
			json_pack("{s:o, s:s, s:b, s:o, s:b}", "host", nc_json_text(receiver->host),
				  "address", receiver->address, "ok", !receiver->error, "error",
				  nc_json_text(receiver->error), "caught_up", receiver->caught_up);

		json_object_set_new(item, "note", nc_json_text(receiver->note));
		NC_SET_REAL(item, receiver, seconds);
		NC_SET_REAL(item, receiver, rtt_ms);
		NC_SET_COUNT(item, receiver, lost_packets);
		json_array_append_new(list, item);
	}
	json_object_set_new(out, "receivers", list);
	for (size_t i = 0; i < result->missing_host_count; i++)
		json_array_append_new(missing, nc_json_text(result->missing_hosts[i]));
	json_object_set_new(out, "missing", missing);
}

static void add_receiver_fields(json_t *out, const struct nearcast_result *result)
{
	json_t *list = json_array();

	add_transfer_fields(out, result);
	NC_SET_COUNT(out, result, lost_packets);
	NC_SET_COUNT(out, result, duplicate_packets);
	NC_SET_COUNT(out, result, bad_segments);
	NC_SET_COUNT(out, result, reused_bytes);
	NC_SET_COUNT(out, result, moved_bytes);
	NC_SET_REAL(out, result, recovery_ms);
	NC_SET_REAL(out, result, rtt_ms);
	for (int depth = 0; depth < NEARCAST_REPAIR_ORIGINS; depth++)
		json_array_append_new(list, json_integer(result->repairs_from[depth]));
	json_object_set_new(out, "repairs_by_depth", list);
}

static void print_receivers(const struct nearcast_result *result,
			    const struct nc_arguments *arguments)
{
	for (size_t i = 0; i < result->receiver_count; i++) {
		const struct nearcast_receiver *receiver = result->receivers[i];

		if (receiver->error)
			nc_say_more("%s (%s): FAILED: %s", receiver->address, receiver->host,
				    receiver->error);
		else if (!arguments->quiet)
			nc_say_more("%s (%s): verified after %.2f s, %" PRIu64 " packet%s lost%s",
				    receiver->address, receiver->host, receiver->seconds,
				    receiver->lost_packets, nc_plural(receiver->lost_packets),
				    receiver->caught_up ? ", caught up at its own pace" : "");
		if (receiver->note)
			nc_say_more("%s (%s): %s", receiver->address, receiver->host,
				    receiver->note);
	}
	for (size_t i = 0; i < result->missing_host_count; i++)
		nc_say_more("%s: MISSING", result->missing_hosts[i]);
}

static void summarise_send(const struct nearcast_result *result)
{
	nc_say_totals("sent", result);
}

static void summarise_recv(const struct nearcast_result *result)
{
	nc_say_totals("received and verified", result);
	if (result->repair_packets)
		nc_say_more("%" PRIu64 " repair%s: %" PRIu64
			    " from nodes' caches and relays, %" PRIu64 " from the sender",
			    result->repair_packets, nc_plural(result->repair_packets),
			    result->repair_packets - result->repairs_from[0],
			    result->repairs_from[0]);
	if (result->moved_bytes)
		nc_say_more("%s from nodes' replicas", nc_format_size(result->moved_bytes).text);
}

static int call_sender(const struct nc_command *command, struct nc_arguments *arguments)
{
	static const struct nc_view view = { "group", summarise_send, print_receivers,
					     add_sender_fields };
	struct nc_hosts_file hosts = {};
	struct nc_error error;
	int status;

	if (arguments->expect && nc_hosts_file_read(&hosts, arguments->expect, &error)) {
		status = nc_usage_error(command, "%s", error.text);
	} else {
		arguments->options.expected_hosts = (const char *const *)hosts.names;
		arguments->options.expected_host_count = hosts.count;
		status = nc_command_call(command, arguments, nearcast_send, &view);
	}
	nc_hosts_file_free(&hosts);
	return status;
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
	if (options->no_wait && options->path_count)
		return nc_usage_error(
			command,
			"--no-wait is for a stream; a receiver of files that is slow catches up at its own pace");
	return call_sender(command, arguments);
}

static int run_recv(const struct nc_command *command, struct nc_arguments *arguments)
{
	static const struct nc_view view = { "group", summarise_recv, NULL, add_receiver_fields };
	const char *name = arguments->options.host_name;
	int status = nc_command_check_output(command, arguments, "name a group");
	struct nc_error error;

	if (status)
		return status;
	if (name && nc_host_name_check(name, &error))
		return nc_usage_error(command, "--name: %s", error.text);
	if (arguments->state && !arguments->follow)
		return nc_usage_error(command, "--state goes with --follow");
	if (arguments->follow || arguments->exec)
		return nc_follow(command, arguments, &view);
	return nc_command_call(command, arguments, nearcast_recv, &view);
}

static const struct nc_cli_flag send_flags[] = {
	NC_CLI_FLAG("min-receivers", 0, COUNT, options.min_receivers, "N",
		    "start once N have joined (otherwise, soon after the first)"),
	NC_CLI_FLAG(
		"expect", 0, TEXT, expect, "FILE",
		"wait for the hosts that it names, one on each line, and fail if one is missing"),
	NC_CLI_FLAG("max-wait", 0, MS, options.max_wait_ms, "SECONDS",
		    "then start with those that have joined, or fail if none has"),
	NC_CLI_FLAG("rate", 0, RATE, options.rate_bits_per_s, "RATE",
		    "a fixed rate such as 500mbit, in place of congestion control"),
	NC_CLI_FLAG("no-wait", 0, SWITCH, options.no_wait, NULL,
		    "let a stream go on without a consumer that stalls"),
	NC_CLI_FLAG("port", 0, COUNT, options.port, "PORT",
		    "with no node: the UDP port at which receivers join this host (7390)"),
	NC_CLI_FLAG("publish", 0, TEXT, options.publish, "NAME",
		    "also publish the files under this name, from the same reading"),
	NC_SOURCE_FLAGS,
	NC_TRANSFER_FLAGS,
	{},
};

static const struct nc_cli_flag recv_flags[] = {
	NC_OUTPUT_FLAGS,
	NC_CLI_FLAG("name", 0, TEXT, options.host_name, "HOST",
		    "this host's name for the sender and `nearcast hosts` (the system's)"),
	NC_CLI_FLAG("follow", 0, SWITCH, follow, NULL,
		    "take each transfer once, and catch up with what the group has published"),
	NC_CLI_FLAG("state", 0, TEXT, state, "FILE",
		    "where --follow keeps what it has taken (a hidden file in the folder)"),
	NC_CLI_FLAG("exec", 0, TEXT, exec, "COMMAND",
		    "run this shell command after each arrival; its failure is this host's"),
	NC_CLI_FLAG("from-now", 0, SWITCH, options.from_now, NULL,
		    "join a stream where it is, and not at its start"),
	NC_CLI_FLAG("reorder", 0, US, options.reorder_us, "TIME",
		    "how long a gap inside a chunk waits for its NACK (1ms)"),
	NC_CLI_FLAG("retry", 0, US, options.retry_us, "TIME",
		    "a fixed wait before a NACK is repeated, in place of one that follows the RTT"),
	NC_CLI_FLAG("no-relay", 0, SWITCH, options.no_relay, NULL,
		    "pass no data on to other receivers"),
	NC_CLI_FLAG("relay-port", 0, COUNT, options.relay_port, "PORT",
		    "the UDP port at which other receivers join this one (any)"),
	NC_TRANSFER_FLAGS,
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
	.synopsis = "GROUP -o DIR|DEVICE|- [FLAG...]",
	.summary = "Receive and verify one transfer, or each that comes.",
	.flags = recv_flags,
	.run = run_recv,
};
