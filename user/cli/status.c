/* `nearcast status`. */
#include <jansson.h>
#include <stdlib.h>

#include "cli/command.h"
#include "cli/console.h"
#include "util/text.h"
#include "util/units.h"

struct shown {
	char text[600];
};

static struct shown text_of(const json_t *object, const char *key)
{
	struct shown shown;

	nc_printable(shown.text, sizeof(shown.text),
		     json_string_value(json_object_get(object, key)) ?: "-");
	return shown;
}

static long long number_of(const json_t *object, const char *key)
{
	return json_integer_value(json_object_get(object, key));
}

static void print_group(const json_t *group)
{
	const json_t *child;
	size_t i;

	printf("\ngroup %s: %s", text_of(group, "name").text, text_of(group, "state").text);
	if (number_of(group, "depth")) {
		printf(", parent %s, depth %lld, H %lld\n", text_of(group, "parent").text,
		       number_of(group, "depth"), number_of(group, "height"));
		printf("  cache    %lld chunks held of a quota of %lld; %lld kept of %lld seen\n",
		       number_of(group, "held_chunks"), number_of(group, "quota_chunks"),
		       number_of(group, "chunks_kept"), number_of(group, "chunks_seen"));
		printf("  data     %lld original packets, %lld repairs from upstream\n",
		       number_of(group, "odata_packets"), number_of(group, "rdata_packets"));
		printf("  NACKs    %lld received, %lld hit, %lld sent upstream; %lld repairs from the cache",
		       number_of(group, "nacks"), number_of(group, "nack_hits"),
		       number_of(group, "nacks_upstream"), number_of(group, "repairs_sent"));
	}
	putchar('\n');
	json_array_foreach(json_object_get(group, "children"), i, child)
		printf("  %-8s %s on %s%s\n", text_of(child, "role").text,
		       text_of(child, "address").text, text_of(child, "interface").text,
		       json_is_true(json_object_get(child, "repairs_only")) ? ", repairs only"
		       : json_is_true(json_object_get(child, "multicast"))  ? ", by multicast"
									    : "");
}

static double real_of(const json_t *object, const char *key)
{
	return json_number_value(json_object_get(object, key));
}

static void print_content(const json_t *status)
{
	const json_t *store = json_object_get(status, "store"), *item;
	size_t i;

	printf("  store    %lld replicas, %s of %s; %s pinned by %lld names; %s, %s, %s\n",
	       number_of(store, "replicas"), nc_format_size(number_of(store, "used_bytes")).text,
	       nc_format_size(number_of(store, "budget_bytes")).text,
	       nc_format_size(number_of(store, "pinned_bytes")).text, number_of(store, "names"),
	       text_of(store, "placement").text, text_of(store, "replacement").text,
	       text_of(store, "selection").text);
	json_array_foreach(json_object_get(status, "nst"), i, item)
		printf("  NST      %s: value %.3f; %lld hops, %lld of %lld requests outstanding, RTT %.2f ms, base %.2f ms\n",
		       text_of(item, "address").text, real_of(item, "value"),
		       number_of(item, "hops"), number_of(item, "outstanding"),
		       number_of(item, "requests"), real_of(item, "rtt_ms"),
		       real_of(item, "base_rtt_ms"));
	json_array_foreach(json_object_get(status, "nit"), i, item) {
		if (json_is_number(json_object_get(item, "load")))
			printf("  NIT      %s: %.2f replacements a second, and %.2f here\n",
			       text_of(item, "address").text, real_of(item, "load"),
			       real_of(store, "load"));
	}
}

static void print_status(const char *node, const json_t *status)
{
	const json_t *cache = json_object_get(status, "cache"), *item;
	const json_t *groups = json_object_get(status, "groups");
	struct shown name;
	const char *key;
	size_t i;

	printf("node %s: version %s, %s XDP, %s, resolver %s (%s)\n", node,
	       text_of(status, "version").text, text_of(status, "mode").text,
	       json_array_size(json_object_get(status, "keys")) ? "keyed" : "OPEN",
	       text_of(status, "resolver").text, text_of(status, "resolver_state").text);
	json_array_foreach(json_object_get(status, "interfaces"), i, item)
		printf("  port     %s: %s, MTU %lld, AF_XDP on %lld of %lld queues\n",
		       text_of(item, "name").text,
		       json_is_true(json_object_get(item, "attached")) ? "attached" : "MISSING",
		       number_of(item, "mtu"), number_of(item, "repair_sockets"),
		       number_of(item, "queues"));
	printf("  cache    %lld of %lld chunks held, %s; admission %s, allocation %s\n",
	       number_of(cache, "held_chunks"), number_of(cache, "chunks"),
	       nc_format_size(number_of(cache, "bytes")).text, text_of(cache, "admission").text,
	       text_of(cache, "allocation").text);
	print_content(status);
	json_array_foreach(groups, i, item)
		print_group(item);
	printf("%s\ncounters above 0\n", json_array_size(groups) ? "" : "\nno groups\n");
	json_object_foreach(json_object_get(status, "counters"), key, item) {
		if (json_integer_value(item))
			printf("  %-22s %12lld\n", nc_printable(name.text, sizeof(name.text), key),
			       json_integer_value(item));
	}
}

static int run(const struct nc_command *command, struct nc_arguments *arguments)
{
	const char *node = arguments->options.node;
	json_t *parsed;
	struct nearcast_result *result;
	int status;

	if (arguments->word_count)
		return nc_usage_error(command, "unexpected argument '%s'", arguments->words[0]);
	if (!node)
		return nc_usage_error(command, NC_NO_NODE);
	result = nearcast_node_status(&arguments->options);
	status = result ? result->status : NEARCAST_FAILED;
	parsed = status == NEARCAST_OK ? json_loads(result->json, 0, NULL) : NULL;
	if (status != NEARCAST_OK) {
		nc_say("%s", result ? result->error : "out of memory");
	} else if (!json_is_object(parsed)) {
		nc_say("node %s: its status is not a JSON object", node);
		status = NEARCAST_FAILED;
	} else if (arguments->json) {
		json_dumpf(parsed, stdout, JSON_ENSURE_ASCII | JSON_REAL_PRECISION(6));
		putchar('\n');
	} else {
		print_status(node, parsed);
	}
	json_decref(parsed);
	nearcast_result_free(result);
	return status;
}

static const struct nc_cli_flag flags[] = { NC_COMMON_FLAGS, {} };

const struct nc_command nc_status_command = {
	.name = "status",
	.synopsis = "[FLAG...]",
	.summary = "Show a node's groups, children, cache and counters.",
	.flags = flags,
	.run = run,
};
