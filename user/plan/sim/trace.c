/* Request traces in CSV. */
#include "plan/sim/workload.h"

#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <string.h>

#include "plan/memory.h"
#include "plan/table.h"
#include "util/units.h"

#define MAX_TRACE_BYTES	   (1 << 30)
#define MAX_TRACE_REQUESTS 50000000
#define MAX_TIME_S	   1e10 /* Unix time fits, in seconds; in milliseconds it does not */

enum column {
	TIME,
	USER,
	CONTENT,
	SOURCE,
	SIZE
};

struct trace_reader {
	struct nc_workload *workload;
	json_t *content_of; /* by name */
	size_t content_room, trace_room;
	double first_day_s, last_s;
};

static int read_time(struct trace_reader *reading, const struct nc_row *row, uint64_t *time_ns,
		     struct nc_error *error)
{
	const struct nc_workload *workload = reading->workload;
	bool timed = *row->cells[TIME];
	double time_s;
	int err;

	*time_ns = NC_WHEN_IDLE;
	if (workload->trace_count && timed != (workload->trace[0].time_ns != NC_WHEN_IDLE))
		return nc_fail_at(error, row->path, row->line,
				  "give a time in every row, or in none");
	if (!timed)
		return 0;
	err = nc_row_number(row, TIME, "the time in seconds", MAX_TIME_S, &time_s, error);
	if (err)
		return err;
	if (time_s < reading->last_s)
		return nc_fail_at(error, row->path, row->line,
				  "the time %s is before the last row's; sort the trace by time",
				  row->cells[TIME]);
	/* Whole days alone are taken off, since the off-peak window needs the time of day. */
	if (!workload->trace_count)
		reading->first_day_s = time_s - fmod(time_s, NC_DAY_S);
	reading->last_s = time_s;
	*time_ns = round((time_s - reading->first_day_s) * NC_SEC);
	return 0;
}

/* A member that the planner gave a host, NAME-host, may go by its own name. */
static int read_host(const struct nc_topology *topology, const struct nc_row *row,
		     enum column column, uint32_t *host, struct nc_error *error)
{
	const char *name = row->cells[column];
	char longer[NC_MAX_NAME_BYTES + 8];

	*host = nc_topology_find(topology, name);
	if (*host != NC_NONE && topology->members[*host].kind != NC_HOST) {
		snprintf(longer, sizeof(longer), "%s-host", name);
		*host = nc_topology_find(topology, longer);
	}
	if (!*name || (*host != NC_NONE && topology->members[*host].kind == NC_HOST))
		return 0;
	return nc_fail_at(error, row->path, row->line, "the %s '%.80s' is not a host in %s",
			  column == USER ? "user" : "source", name, topology->path);
}

static int add_content(struct trace_reader *reading, const struct nc_row *row,
		       struct nc_error *error)
{
	struct nc_workload *workload = reading->workload;
	const char *name = row->cells[CONTENT];
	const json_t *known = json_object_get(reading->content_of, name);

	if (known)
		return json_integer_value(known);
	if (!*name)
		return nc_fail_at(error, row->path, row->line, "the content has no name");
	if (workload->content_count == NC_MAX_CONTENTS)
		return nc_fail_at(error, row->path, row->line, "too many contents; the limit is %d",
				  NC_MAX_CONTENTS);
	NC_GROW(workload->contents, reading->content_room, workload->content_count + 1);
	workload->contents[workload->content_count] = (struct nc_sim_content){};
	json_object_set_new_nocheck(reading->content_of, name,
				    json_integer(workload->content_count));
	return workload->content_count++;
}

static int describe_content(const struct nc_topology *topology, const struct nc_row *row,
			    struct nc_sim_content *content, struct nc_error *error)
{
	const char *size = row->cells[SIZE];
	uint64_t bytes = content->bytes;
	uint32_t source;
	int err = read_host(topology, row, SOURCE, &source, error);

	if (err)
		return err;
	if (*size && (!nc_parse_size(size, &bytes) || !bytes || bytes > NC_MAX_CONTENT_BYTES))
		return nc_fail_at(error, row->path, row->line,
				  "'%.80s' is not a size from 1 B to %s", size,
				  nc_format_size(NC_MAX_CONTENT_BYTES).text);
	if ((content->bytes && bytes != content->bytes) ||
	    (content->source_given && source != NC_NONE && source != content->source))
		return nc_fail_at(error, row->path, row->line,
				  "'%.80s' had another %s in an earlier row", row->cells[CONTENT],
				  content->bytes && bytes != content->bytes ? "size" : "source");
	content->bytes = bytes;
	if (source != NC_NONE) {
		content->source = source;
		content->source_given = true;
	}
	return 0;
}

static int on_row(void *context, const struct nc_row *row, struct nc_error *error)
{
	struct trace_reader *reading = context;
	struct nc_workload *workload = reading->workload;
	struct nc_sim_request request;
	int err = read_time(reading, row, &request.time_ns, error)
			  ?: read_host(workload->topology, row, USER, &request.user, error);
	int content = err ?: add_content(reading, row, error);

	if (content < 0)
		return content;
	if (workload->trace_count == MAX_TRACE_REQUESTS)
		return nc_fail_at(error, row->path, row->line, "too many requests; the limit is %d",
				  MAX_TRACE_REQUESTS);
	request.content = content;
	NC_GROW(workload->trace, reading->trace_room, workload->trace_count + 1);
	workload->trace[workload->trace_count++] = request;
	return describe_content(workload->topology, row, &workload->contents[content], error);
}

int nc_trace_read(struct nc_workload *workload, const char *path, struct nc_error *error)
{
	static const char *const columns[] = {
		"time|times|timestamp|seconds|ts",
		"user|userid|host|client|receiver",
		"content|contentid|name|block|object|item|file|url",
		"source|origin|server",
		"size|bytes|sizebytes",
		NULL,
	};
	static const unsigned char first_column[] = { CONTENT, USER, TIME, TIME, TIME };
	static const struct nc_table_form form = { columns, first_column, MAX_TRACE_BYTES, on_row };
	struct trace_reader reading = { workload, .content_of = json_object() };
	int err = nc_table_read(path, &form, &reading, error);

	json_decref(reading.content_of);
	for (uint32_t c = 0; c < workload->content_count; c++)
		workload->contents[c].bytes =
			workload->contents[c].bytes ?: workload->settings->block_bytes;
	if (!err && !workload->trace_count)
		return nc_fail(error, EINVAL, "%s: the trace has no requests", path);
	return err;
}

int nc_trace_write(struct nc_workload *workload, uint64_t seed, const char *path,
		   struct nc_error *error)
{
	const struct nc_topology_member *members = workload->topology->members;
	struct nc_sim_request request;
	FILE *out;
	int err = nc_result_open(&out, path, error);

	if (err)
		return err;
	nc_workload_start(workload, seed);
	fputs("time,user,content,source,size\n", out);
	while ((request = nc_workload_next(workload)).time_ns != NC_NEVER && !ferror(out)) {
		const struct nc_sim_content *content = &workload->contents[request.content];

		if (request.time_ns != NC_WHEN_IDLE)
			fprintf(out, "%llu.%09llu", request.time_ns / NC_SEC,
				request.time_ns % NC_SEC);
		fputc(',', out);
		nc_cell_write(out, members[request.user].name);
		fprintf(out, ",%u,", request.content + 1);
		nc_cell_write(out, members[content->source].name);
		fprintf(out, ",%" PRIu64 "\n", content->bytes);
	}
	return nc_result_close(out, path, error);
}
