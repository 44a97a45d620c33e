/* `nearcast plan` and `nearcast sim`, in a program of their own so that no other needs igraph. */
#include <errno.h>
#include <string.h>

#include "plan/commands.h"
#include "plan/files.h"
#include "plan/memory.h"
#include "util/text.h"

void nc_print_json(json_t *object)
{
	json_dumpf(nc_must(object), stdout,
		   JSON_INDENT(2) | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(8));
	putchar('\n');
	json_decref(object);
}

/* Jansson's callers then need not check each insertion. */
static void *allocate(size_t bytes)
{
	return nc_must(malloc(bytes));
}

int main(int argc, char **argv)
{
	const char *name = argc > 1 ? argv[1] : "";
	struct nc_error error;
	char shown[2 * sizeof(error.text)];
	int err;

	json_set_alloc_funcs(allocate, free);
	if (!strcmp(name, "plan")) {
		err = nc_plan_command(argc - 1, argv + 1, &error);
	} else if (!strcmp(name, "sim")) {
		err = nc_sim_command(argc - 1, argv + 1, &error);
	} else {
		fputs("Usage: nearcast plan|sim TOPOLOGY [OPTION...]; each has --help\n", stderr);
		return 2;
	}
	if (err >= 0)
		err = nc_result_close(stdout, "-", &error);
	if (!err)
		return 0;
	fprintf(stderr, "nearcast %s: %s\n", name, nc_printable(shown, sizeof(shown), error.text));
	return err == -EINVAL ? 2 : 1;
}
