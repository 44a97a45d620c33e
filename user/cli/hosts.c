/* `nearcast hosts`. */
#include <inttypes.h>
#include <string.h>

#include "cli/console.h"
#include "cli/results.h"
#include "util/text.h"
#include "util/units.h"

#define ROOT_DIGITS 12

/* It has missed three reports. */
static bool is_away(const struct nearcast_host *host)
{
	return host->silent_ms > 3ULL * NEARCAST_REPORT_HOST_MS;
}

static uint64_t newest_version(const struct nearcast_result *result)
{
	uint64_t newest = 0;

	for (size_t i = 0; i < result->host_count; i++)
		newest = MAX(newest, result->hosts[i]->version);
	return newest;
}

static const char *state_of(const struct nearcast_host *host, uint64_t newest)
{
	if (is_away(host))
		return "away";
	if (host->error)
		return "failed";
	if (host->version < newest)
		return "behind";
	return host->arrived_ns ? "current" : "waiting";
}

static void add_hosts(json_t *out, const struct nearcast_result *result)
{
	uint64_t newest = newest_version(result);
	json_t *list = json_array();

	for (size_t i = 0; i < result->host_count; i++) {
		const struct nearcast_host *host = result->hosts[i];
		json_t *item = json_pack(
			"{s:o, s:s, s:s, s:o, s:o, s:o}", "host", nc_json_text(host->name),
			"address", host->address, "state", state_of(host, newest), "version",
			nc_json_version(host->version), "root", nc_json_text(host->root), "error",
			nc_json_text(host->error));

		NC_SET_COUNT(item, host, arrived_ns);
		NC_SET_COUNT(item, host, silent_ms);
		json_array_append_new(list, item);
	}
	json_object_set_new(out, "hosts", list);
}

static void print_host(const struct nearcast_host *host, uint64_t newest, int width)
{
	char name[4 * 64], version[24] = "-";

	if (host->version)
		snprintf(version, sizeof(version), "%" PRIu64, host->version);
	printf("%-*s  %-7s  %-19s  %-*.*s  %-16s  %5" PRIu64 " s", width,
	       nc_printable(name, sizeof(name), host->name), state_of(host, newest), version,
	       ROOT_DIGITS, ROOT_DIGITS, host->root ?: "-",
	       host->arrived_ns ? nc_format_date(host->arrived_ns / NC_SEC).text : "-",
	       host->silent_ms / 1000);
	if (host->error) {
		fputs("  ", stdout);
		nc_print_text(stdout, host->error);
	}
	putchar('\n');
}

static void print_hosts(const struct nearcast_result *result, const struct nc_arguments *arguments)
{
	uint64_t newest = newest_version(result);
	int width = strlen("HOST");

	if (arguments->json || result->error)
		return;
	if (!result->host_count) {
		nc_say("no host follows '%s'; `nearcast recv --follow` does", arguments->words[0]);
		return;
	}
	for (size_t i = 0; i < result->host_count; i++)
		width = MAX(width, (int)strlen(result->hosts[i]->name));
	printf("%-*s  %-7s  %-19s  %-*s  %-16s  %7s  ERROR\n", width, "HOST", "STATE", "VERSION",
	       ROOT_DIGITS, "ROOT", "ARRIVED", "SILENT");
	for (size_t i = 0; i < result->host_count; i++)
		print_host(result->hosts[i], newest, width);
}

static int run_hosts(const struct nc_command *command, struct nc_arguments *arguments)
{
	static const struct nc_view view = { "group", NULL, print_hosts, add_hosts };

	if (arguments->word_count != 1)
		return nc_usage_error(command, "name one group");
	return nc_command_call(command, arguments, nearcast_hosts, &view);
}

static const struct nc_cli_flag flags[] = { NC_QUESTION_FLAGS, {} };

const struct nc_command nc_hosts_command = {
	.name = "hosts",
	.synopsis = "GROUP [FLAG...]",
	.summary = "List the hosts that follow a group, and the version that each has.",
	.flags = flags,
	.run = run_hosts,
};
