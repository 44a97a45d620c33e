/* `nearcast top`: what changes between one status of a node and the next. */
#include <stdlib.h>

#include "cli/command.h"
#include "cli/console.h"
#include "cli/screen.h"
#include "cli/snapshot.h"
#include "util/text.h"
#include "util/units.h"

#define INTERVAL_MS 1000
#define FIRST_MS    300

struct change {
	const json_t *now, *before;
};

/* How much a counter has grown. One that has fallen was reset, and counts from 0. */
static double gain(struct change change, const char *key)
{
	double now = nc_real_of(change.now, key), before = nc_real_of(change.before, key);

	return now < before ? now : now - before;
}

static struct change part_of(struct change change, const char *key)
{
	return (struct change){ json_object_get(change.now, key),
				json_object_get(change.before, key) };
}

static struct nc_quantity percent(double part, double whole)
{
	struct nc_quantity result = { "-" };

	if (whole)
		snprintf(result.text, sizeof(result.text), "%.1f%%", 100 * part / whole);
	return result;
}

static int busiest_first(const void *a, const void *b)
{
	double first = gain(*(const struct change *)a, "odata_bytes");
	double second = gain(*(const struct change *)b, "odata_bytes");

	return (first < second) - (first > second);
}

static void print_group(FILE *out, struct change group, double seconds)
{
	double lost = gain(group, "lost_packets");

	fprintf(out, "%14s %6s %7.0f %6s %8.0f %5lld %5lld %5zu %5lld  %s\n",
		nc_format_rate(8 * gain(group, "odata_bytes") / seconds).text,
		percent(lost, lost + gain(group, "odata_packets")).text,
		gain(group, "nacks") / seconds,
		percent(gain(group, "nack_hits"), gain(group, "nacks")).text,
		gain(group, "repairs_sent") / seconds, nc_number_of(group.now, "held_chunks"),
		nc_number_of(group.now, "quota_chunks"),
		json_array_size(json_object_get(group.now, "children")),
		nc_number_of(group.now, "depth"), nc_text_of(group.now, "name").text);
}

static void print_groups(FILE *out, struct change groups, double seconds)
{
	size_t count = json_array_size(groups.now), i;
	struct change *rows = calloc(count + 1, sizeof(*rows));
	json_t *earlier = json_object(), *group;

	json_array_foreach(groups.before, i, group)
		json_object_set(earlier, nc_text_of(group, "gumsid").text, group);
	for (i = 0; rows && i < count; i++) {
		rows[i].now = json_array_get(groups.now, i);
		rows[i].before = json_object_get(earlier, nc_text_of(rows[i].now, "gumsid").text);
	}
	if (rows)
		qsort(rows, count, sizeof(*rows), busiest_first);
	fprintf(out, "\n%14s %6s %7s %6s %8s %5s %5s %5s %5s  %s\n", "RATE", "LOSS", "NACK/s",
		"HITS", "REPAIR/s", "HELD", "QUOTA", "CHILD", "DEPTH", "GROUP");
	for (i = 0; rows && i < count; i++)
		print_group(out, rows[i], seconds);
	json_decref(earlier);
	free(rows);
}

static void print_nst(FILE *out, const json_t *nst)
{
	const json_t *row;
	size_t i;

	if (json_array_size(nst))
		fprintf(out, "\n%7s %5s %11s %9s %8s %8s  %s\n", "VALUE", "HOPS", "OUTSTANDING",
			"REQUESTS", "RTT ms", "BASE ms", "HOLDER (NST)");
	json_array_foreach(nst, i, row)
		fprintf(out, "%7.3f %5lld %11lld %9lld %8.2f %8.2f  %s\n", nc_real_of(row, "value"),
			nc_number_of(row, "hops"), nc_number_of(row, "outstanding"),
			nc_number_of(row, "requests"), nc_real_of(row, "rtt_ms"),
			nc_real_of(row, "base_rtt_ms"), nc_text_of(row, "address").text);
}

static void print_node(FILE *out, struct change node, double seconds)
{
	const json_t *cache = json_object_get(node.now, "cache");
	const json_t *store = json_object_get(node.now, "store");
	struct change counters = part_of(node, "counters");

	fprintf(out, "%s XDP, resolver %s\n", nc_text_of(node.now, "mode").text,
		nc_text_of(node.now, "resolver_state").text);
	fprintf(out, "XDP    %.0f packets/s in, %.0f copies/s out\n",
		(gain(counters, "odata_forwarded") + gain(counters, "rdata_forwarded")) / seconds,
		gain(counters, "copies_sent") / seconds);
	fprintf(out, "cache  %lld of %lld chunks, %.0f repairs/s\n",
		nc_number_of(cache, "held_chunks"), nc_number_of(cache, "chunks"),
		gain(counters, "repairs_sent") / seconds);
	fprintf(out, "store  %s of %s, %.0f requests/s, hits %s\n",
		nc_format_size(nc_number_of(store, "used_bytes")).text,
		nc_format_size(nc_number_of(store, "budget_bytes")).text,
		gain(counters, "block_requests") / seconds,
		percent(gain(counters, "block_hits"), gain(counters, "block_requests")).text);
	print_groups(out, part_of(node, "groups"), seconds);
	print_nst(out, json_object_get(node.now, "nst"));
}

static void show(const char *name, struct change node, double seconds, const struct nc_error *error)
{
	char *page, safe[2048];
	size_t bytes;
	FILE *out = open_memstream(&page, &bytes);

	if (!out)
		return;
	fprintf(out, "node %s: ", nc_printable(safe, sizeof(safe), name));
	if (node.now)
		print_node(out, node, seconds);
	else
		fprintf(out, "%s\n", nc_printable(safe, sizeof(safe), error->text));
	if (!fclose(out))
		nc_screen_show(page);
	free(page);
}

static int run(const struct nc_command *command, struct nc_arguments *arguments)
{
	uint64_t interval_ms = arguments->interval_ms ?: INTERVAL_MS, before_ns;
	struct nc_error error;
	json_t *before, *now;
	int status;

	if (arguments->word_count)
		return nc_usage_error(command, "unexpected argument '%s'", arguments->words[0]);
	status = nc_snapshot_take(&before, &arguments->options, &error);
	before_ns = nc_now_ns();
	if (!status)
		nc_screen_open(!arguments->count);
	/* A node that stops answering may be restarting, so that is shown and top goes on. */
	for (uint32_t shown = 0; before && (!arguments->count || shown < arguments->count) &&
				 nc_screen_wait(shown || arguments->count ? interval_ms : FIRST_MS);
	     shown++) {
		status = nc_snapshot_take(&now, &arguments->options, &error);
		show(nc_node_name(&arguments->options), (struct change){ now, before },
		     (nc_now_ns() - before_ns) / 1e9, &error);
		if (now) {
			json_decref(before);
			before = now;
			before_ns = nc_now_ns();
		}
	}
	nc_screen_close();
	json_decref(before);
	if (status)
		nc_say("%s", error.text);
	return status;
}

static const struct nc_cli_flag flags[] = {
	NC_CLI_FLAG("interval", 'd', MS, interval_ms, "SECONDS", "the time between pages (1)"),
	NC_CLI_FLAG("count", 'n', COUNT, count, "N", "print N pages as plain text, and end"),
	NC_NODE_FLAGS,
	{},
};

const struct nc_command nc_top_command = {
	.name = "top",
	.synopsis = "[FLAG...]",
	.summary = "Watch a node's groups, rates, quotas and hit ratios; q ends it.",
	.flags = flags,
	.run = run,
};
