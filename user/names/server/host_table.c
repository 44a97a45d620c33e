#include "names/server/host_table.h"

#include <stdlib.h>

struct nc_host_row {
	struct nc_gumsid group;
	struct nc_host_record host;
	uint64_t heard_ns;
	TAILQ_ENTRY(nc_host_row) link;
};

static int compare(const struct nc_host_row *row, const struct nc_gumsid *group, const char *name)
{
	return memcmp(&row->group, group, sizeof(*group)) ?: strcmp(row->host.name, name);
}

/* The index of the first row that comes after this host. */
static size_t after(const struct nc_host_table *table, const struct nc_gumsid *group,
		    const char *name)
{
	size_t low = 0, high = table->count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (compare(table->rows[middle], group, name) <= 0)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static void remove_oldest(struct nc_host_table *table)
{
	struct nc_host_row *row = TAILQ_FIRST(&table->by_age);
	size_t next = after(table, &row->group, row->host.name);

	memmove(table->rows + next - 1, table->rows + next,
		(table->count-- - next) * sizeof(void *));
	TAILQ_REMOVE(&table->by_age, row, link);
	free(row);
}

static bool report(struct nc_host_table *table, const struct nc_gumsid *group,
		   const struct nc_host_record *host, uint64_t now_ns)
{
	size_t at = after(table, group, host->name);
	struct nc_host_row *row;

	if (at && !compare(table->rows[at - 1], group, host->name)) {
		row = table->rows[at - 1];
		TAILQ_REMOVE(&table->by_age, row, link);
	} else {
		row = malloc(sizeof(*row));
		if (!row)
			return false;
		memmove(table->rows + at + 1, table->rows + at,
			(table->count++ - at) * sizeof(void *));
		table->rows[at] = row;
	}
	*row = (struct nc_host_row){ .group = *group, .host = *host, .heard_ns = now_ns };
	TAILQ_INSERT_TAIL(&table->by_age, row, link);
	if (table->count > NC_MAX_HOSTS)
		remove_oldest(table);
	return true;
}

static void list(const struct nc_host_table *table, const struct nc_gumsid *group, size_t at,
		 struct nc_hosts_message *page, uint64_t now_ns)
{
	for (; at < table->count && nc_gumsid_equal(&table->rows[at]->group, group); at++) {
		const struct nc_host_row *row = table->rows[at];

		page->more = page->count == NC_LISTED_HOSTS;
		if (page->more)
			return;
		page->hosts[page->count] = row->host;
		page->hosts[page->count++].silent_ms = htobe64((now_ns - row->heard_ns) / NC_MS);
	}
}

bool nc_host_table_answer(struct nc_host_table *table, const struct nc_gumsid *group,
			  struct nc_hosts_message *message, uint64_t now_ns)
{
	struct nc_host_record host = message->hosts[0];

	if (!table->rows) {
		table->rows = calloc(NC_MAX_HOSTS + 1, sizeof(void *));
		TAILQ_INIT(&table->by_age);
	}
	if (!table->rows)
		return false;
	while (table->count && TAILQ_FIRST(&table->by_age)->heard_ns + NC_HOST_LINGER_NS <= now_ns)
		remove_oldest(table);
	*message = (struct nc_hosts_message){ .operation = message->operation };
	if (message->operation == NC_HOSTS_REPORT)
		return report(table, group, &host, now_ns);
	list(table, group, after(table, group, host.name), message, now_ns);
	return true;
}

void nc_host_table_free(struct nc_host_table *table)
{
	for (size_t i = 0; i < table->count; i++)
		free(table->rows[i]);
	free(table->rows);
	*table = (struct nc_host_table){};
}
