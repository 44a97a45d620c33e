/* `nearcast status`. */
#include <string.h>

#include "cli/console.h"
#include "cli/results.h"
#include "cli/snapshot.h"
#include "util/text.h"
#include "util/units.h"

static void print_group(const json_t *group)
{
	const json_t *child;
	size_t i;

	printf("\ngroup %s: %s", nc_text_of(group, "name").text, nc_text_of(group, "state").text);
	if (nc_number_of(group, "depth")) {
		printf(", parent %s, depth %lld, H %lld\n", nc_text_of(group, "parent").text,
		       nc_number_of(group, "depth"), nc_number_of(group, "height"));
		printf("  cache    %lld chunks held of a quota of %lld; %lld kept of %lld seen\n",
		       nc_number_of(group, "held_chunks"), nc_number_of(group, "quota_chunks"),
		       nc_number_of(group, "chunks_kept"), nc_number_of(group, "chunks_seen"));
		printf("  data     %lld original packets, %lld repairs from upstream\n",
		       nc_number_of(group, "odata_packets"), nc_number_of(group, "rdata_packets"));
		printf("  NACKs    %lld received, %lld hit, %lld sent upstream; %lld repairs from the cache",
		       nc_number_of(group, "nacks"), nc_number_of(group, "nack_hits"),
		       nc_number_of(group, "nacks_upstream"), nc_number_of(group, "repairs_sent"));
	}
	putchar('\n');
	json_array_foreach(json_object_get(group, "children"), i, child)
		printf("  %-8s %s on %s%s\n", nc_text_of(child, "role").text,
		       nc_text_of(child, "address").text, nc_text_of(child, "interface").text,
		       nc_flag_of(child, "repairs_only") ? ", repairs only"
		       : nc_flag_of(child, "multicast")	 ? ", by multicast"
							 : "");
}

static void print_content(const json_t *status)
{
	const json_t *store = json_object_get(status, "store"), *item;
	size_t i;

	printf("  store    %lld replicas, %s of %s; %s pinned by %lld names; %s, %s, %s\n",
	       nc_number_of(store, "replicas"),
	       nc_format_size(nc_number_of(store, "used_bytes")).text,
	       nc_format_size(nc_number_of(store, "budget_bytes")).text,
	       nc_format_size(nc_number_of(store, "pinned_bytes")).text,
	       nc_number_of(store, "names"), nc_text_of(store, "placement").text,
	       nc_text_of(store, "replacement").text, nc_text_of(store, "selection").text);
	json_array_foreach(json_object_get(status, "nst"), i, item)
		printf("  NST      %s: value %.3f; %lld hop%s, %lld of %lld requests outstanding, RTT %.2f ms, base %.2f ms\n",
		       nc_text_of(item, "address").text, nc_real_of(item, "value"),
		       nc_number_of(item, "hops"), nc_plural(nc_number_of(item, "hops")),
		       nc_number_of(item, "outstanding"), nc_number_of(item, "requests"),
		       nc_real_of(item, "rtt_ms"), nc_real_of(item, "base_rtt_ms"));
	json_array_foreach(json_object_get(status, "nit"), i, item) {
		if (json_is_number(json_object_get(item, "load")))
			printf("  NIT      %s: %.2f replacements a second, and %.2f here\n",
			       nc_text_of(item, "address").text, nc_real_of(item, "load"),
			       nc_real_of(store, "load"));
	}
}

static void print_status(const char *node, const json_t *status)
{
	const json_t *cache = json_object_get(status, "cache"), *item;
	const json_t *groups = json_object_get(status, "groups");
	struct nc_shown name;
	const char *key;
	size_t i;

	printf("node %s: version %s, %s, %s, resolver %s (%s)\n", node,
	       nc_text_of(status, "version").text,
	       strcmp(nc_text_of(status, "mode").text, "generic") ? "native XDP"
								  : "generic mode (tc)",
	       json_array_size(json_object_get(status, "keys")) ? "keyed" : "OPEN",
	       nc_text_of(status, "resolver").text, nc_text_of(status, "resolver_state").text);
	json_array_foreach(json_object_get(status, "interfaces"), i, item)
		printf("  port     %s: %s, MTU %lld, AF_XDP on %lld of %lld queues\n",
		       nc_text_of(item, "name").text,
		       nc_flag_of(item, "attached") ? "attached" : "MISSING",
		       nc_number_of(item, "mtu"), nc_number_of(item, "repair_sockets"),
		       nc_number_of(item, "queues"));
	printf("  cache    %lld of %lld chunks held, %s; admission %s, allocation %s\n",
	       nc_number_of(cache, "held_chunks"), nc_number_of(cache, "chunks"),
	       nc_format_size(nc_number_of(cache, "bytes")).text,
	       nc_text_of(cache, "admission").text, nc_text_of(cache, "allocation").text);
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
	struct nc_error error;
	json_t *snapshot;
	int status;

	if (arguments->word_count)
		return nc_usage_error(command, "unexpected argument '%s'", arguments->words[0]);
	status = nc_snapshot_take(&snapshot, &arguments->options, &error);
	if (status)
		nc_say("%s", error.text);
	else if (arguments->json)
		nc_json_print(snapshot);
	else
		print_status(nc_node_name(&arguments->options), snapshot);
	json_decref(snapshot);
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
