/* `nearcast ls`: the published names, or the files of one. */
#include <inttypes.h>

#include "cli/console.h"
#include "cli/results.h"
#include "util/text.h"
#include "util/units.h"

/* The files so far, for --json. The library's thread adds to it while the call lasts. */
static json_t *entries;

static void add_names(json_t *out, const struct nearcast_result *result)
{
	json_t *list = json_array();

	for (size_t i = 0; i < result->name_count; i++) {
		const struct nearcast_name *name = result->names[i];
		json_t *item = json_pack("{s:o, s:s, s:s, s:o, s:o}", "name",
					 nc_json_text(name->name), "origin", name->origin, "root",
					 name->root, "version", nc_json_version(name->version),
					 "signer", nc_json_text(name->signer));

		NC_SET_COUNT(item, name, bytes);
		NC_SET_COUNT(item, name, files);
		NC_SET_COUNT(item, name, published_ns);
		NC_SET_COUNT(item, name, copies);
		NC_SET_COUNT(item, name, wanted_copies);
		json_array_append_new(list, item);
	}
	json_object_set_new(out, "names", list);
}

/* What is said of a name only if it is unusual comes last, so that the columns stay in place. */
static void print_names(const struct nearcast_result *result, const struct nc_arguments *arguments)
{
	for (size_t i = 0; !arguments->json && i < result->name_count; i++) {
		const struct nearcast_name *name = result->names[i];

		printf("%10s  %7" PRIu64 " file%c  %s  %-15s  ", nc_format_size(name->bytes).text,
		       name->files, name->files == 1 ? ' ' : 's',
		       nc_format_date(name->published_ns / NC_SEC).text, name->origin);
		nc_print_text(stdout, name->name);
		if (name->signer)
			printf("  (signed)");
		if (name->wanted_copies > 1)
			printf("  (%u of %u copies)", name->copies, name->wanted_copies);
		putchar('\n');
	}
}

static const char *const kinds[] = {
	[NEARCAST_FILE] = "file",
	[NEARCAST_DIRECTORY] = "directory",
	[NEARCAST_SYMLINK] = "symlink",
	[NEARCAST_SPECIAL] = "special",
};

static bool collect_entry(void *context UNUSED, const struct nearcast_entry *entry)
{
	json_t *item = json_pack("{s:o, s:s, s:o}", "path", nc_json_text(entry->path), "kind",
				 kinds[entry->kind], "target", nc_json_text(entry->target));

	NC_SET_COUNT(item, entry, mode);
	NC_SET_COUNT(item, entry, bytes);
	NC_SET_COUNT(item, entry, mtime_s);
	return !json_array_append_new(entries, item);
}

static void add_entries(json_t *out, const struct nearcast_result *result)
{
	NC_SET_COUNT(out, result, bytes);
	NC_SET_COUNT(out, result, files);
	json_object_set_new(out, "root", nc_json_text(result->root));
	json_object_set(out, "entries", entries);
}

static bool print_entry(void *context UNUSED, const struct nearcast_entry *entry)
{
	printf("%04o  %10s  %s  ", entry->mode,
	       entry->kind == NEARCAST_FILE ? nc_format_size(entry->bytes).text
					    : kinds[entry->kind],
	       nc_format_date(entry->mtime_s).text);
	nc_print_text(stdout, entry->path);
	if (entry->target) {
		fputs(" -> ", stdout);
		nc_print_text(stdout, entry->target);
	}
	return putchar('\n') != EOF;
}

static int run_ls(const struct nc_command *command, struct nc_arguments *arguments)
{
	static const struct nc_view names = { NULL, NULL, print_names, add_names };
	static const struct nc_view files = { "name", NULL, NULL, add_entries };
	struct nearcast_options *options = &arguments->options;
	int status;

	if (arguments->word_count > 1)
		return nc_usage_error(command, "unexpected argument '%s'", arguments->words[1]);
	if (!arguments->word_count &&
	    (options->only || options->trust_file || options->secret_file))
		return nc_usage_error(command,
				      "--only, --trust and --secret are for one name's files");
	if (!arguments->word_count)
		return nc_command_call(command, arguments, nearcast_list, &names);
	entries = json_array();
	arguments->quiet = true;
	options->on_entry = arguments->json ? collect_entry : print_entry;
	status = nc_command_call(command, arguments, nearcast_list_files, &files);
	json_decref(entries);
	return status;
}

static const struct nc_cli_flag flags[] = {
	NC_ONLY_FLAG, NC_TRUST_FLAG, NC_SECRET_FLAG, NC_QUESTION_FLAGS, {},
};

const struct nc_command nc_ls_command = {
	.name = "ls",
	.synopsis = "[NAME] [FLAG...]",
	.summary = "List the published names, or the files of one.",
	.flags = flags,
	.run = run_ls,
};
