#include "plan/factors.h"

#include <errno.h>

#include "plan/memory.h"
#include "plan/table.h"

#define MAX_FACTOR 1e9

enum column {
	SOURCE,
	USER,
	LIKING,
	SENSITIVITY
};

struct factors_reader {
	struct nc_factors *factors;
	const struct nc_topology *topology;
};

static int read_host(const struct nc_topology *topology, const struct nc_row *row,
		     enum column column, uint32_t *host, struct nc_error *error)
{
	const char *name = row->cells[column];

	*host = nc_topology_find(topology, name);
	if (!*name || (*host != NC_NONE && (column == SOURCE ? topology->members[*host].content
							     : topology->members[*host].users) > 0))
		return 0;
	return nc_fail_at(error, row->path, row->line, "'%.80s' is not a host with %s in %s", name,
			  column == SOURCE ? "content" : "users", topology->path);
}

static int on_row(void *context, const struct nc_row *row, struct nc_error *error)
{
	struct factors_reader *reading = context;
	struct nc_factors *factors = reading->factors;
	struct nc_factor factor = { .liking = 1, .sensitivity = 1, .line = row->line };
	int err = read_host(reading->topology, row, SOURCE, &factor.source, error)
			  ?: read_host(reading->topology, row, USER, &factor.user, error);

	if (!err && factor.source == NC_NONE && factor.user == NC_NONE)
		err = nc_fail_at(error, row->path, row->line, "name a source, a user or both");
	if (!err && !*row->cells[LIKING] && !*row->cells[SENSITIVITY])
		err = nc_fail_at(error, row->path, row->line,
				 "give a popularity, a sensitivity or both");
	if (!err && *row->cells[LIKING])
		err = nc_row_number(row, LIKING, "popularity", MAX_FACTOR, &factor.liking, error);
	if (!err && *row->cells[SENSITIVITY])
		err = nc_row_number(row, SENSITIVITY, "sensitivity", MAX_FACTOR,
				    &factor.sensitivity, error);
	if (err)
		return err;
	NC_GROW(factors->rows, factors->room, factors->count + 1);
	factors->rows[factors->count++] = factor;
	return 0;
}

static int by_hosts(const void *left, const void *right)
{
	const struct nc_factor *a = left, *b = right;

	if (a->source != b->source)
		return a->source < b->source ? -1 : 1;
	return (a->user > b->user) - (a->user < b->user);
}

int nc_factors_read(struct nc_factors *factors, const struct nc_topology *topology,
		    const char *path, struct nc_error *error)
{
	static const char *const columns[] = { "source", "user|users", "popularity|preference",
					       "sensitivity", NULL };
	static const unsigned char first_column[] = { SOURCE, SOURCE, SOURCE, SOURCE };
	static const struct nc_table_form form = { columns, first_column, NC_MAX_TOPOLOGY_BYTES,
						   on_row };
	int err = nc_table_read(path, &form, &(struct factors_reader){ factors, topology }, error);

	if (err || !factors->count)
		return err ?: nc_fail(error, EINVAL, "%s: there are no rows of factors", path);
	qsort(factors->rows, factors->count, sizeof(*factors->rows), by_hosts);
	for (const struct nc_factor *a = factors->rows; a + 1 < factors->rows + factors->count;
	     a++) {
		if (!by_hosts(a, a + 1))
			return nc_fail_at(error, path, MAX(a[0].line, a[1].line),
					  "the same source and user as on line %lu",
					  MIN(a[0].line, a[1].line));
	}
	return 0;
}

static const struct nc_factor *find(const struct nc_factors *factors, uint32_t source,
				    uint32_t user)
{
	const struct nc_factor key = { .source = source, .user = user };

	if (!factors->count)
		return NULL;
	return bsearch(&key, factors->rows, factors->count, sizeof(key), by_hosts);
}

const struct nc_factor *nc_factors_find(const struct nc_factors *factors, uint32_t source,
					uint32_t user)
{
	static const struct nc_factor neutral = { .liking = 1, .sensitivity = 1 };

	return find(factors, source, user) ?: find(factors, NC_NONE, user) ?: &neutral;
}
