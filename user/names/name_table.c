#include "names/name_table.h"

#include "names/binary_tree.h"

struct successor_search {
	const char *name;
	struct nc_name_entry **found;
};

void nc_name_table_init(struct nc_name_table *table)
{
	*table = (struct nc_name_table){};
	TAILQ_INIT(&table->lingering);
}

struct nc_name_entry *nc_name_table_find(const struct nc_name_table *table, const char *name)
{
	return nc_bst_find(&table->index, name, nc_name_compare);
}

/* This never reports a match, so tfind() runs to a leaf. Its last left turn is at the successor. */
static int note_left_turn(const void *key, const void *record)
{
	const struct successor_search *search = key;

	if (nc_name_compare(search->name, record) >= 0)
		return 1;
	*search->found = (struct nc_name_entry *)record;
	return -1;
}

struct nc_name_entry *nc_name_table_after(const struct nc_name_table *table, const char *name)
{
	struct nc_name_entry *found = NULL;

	tfind(&(struct successor_search){ name, &found }, &table->index, note_left_turn);
	return found;
}

struct nc_name_entry *nc_name_table_put(struct nc_name_table *table,
					const struct nc_publication *publication, uint64_t now_ns)
{
	struct nc_name_entry *record = nc_name_table_find(table, publication->name);

	if (!record) {
		record = nc_bst_add(&table->index, publication->name, NC_GROUP_BYTES,
				    sizeof(*record), nc_name_compare);
		if (!record)
			return NULL;
		table->count++;
	}
	record->publication = *publication;
	nc_name_table_linger(table, record, now_ns);
	return record;
}

void nc_name_table_linger(struct nc_name_table *table, struct nc_name_entry *record,
			  uint64_t now_ns)
{
	nc_name_entry_move(record, &table->lingering);
	record->expires_ns = MIN(now_ns, NC_NEVER - NC_LINGER_NS) + NC_LINGER_NS;
}

void nc_name_entry_move(struct nc_name_entry *record, struct nc_name_entries *list)
{
	if (record->list)
		TAILQ_REMOVE(record->list, record, link);
	record->list = list;
	TAILQ_INSERT_TAIL(list, record, link);
}

void nc_name_table_remove(struct nc_name_table *table, struct nc_name_entry *record)
{
	TAILQ_REMOVE(record->list, record, link);
	nc_bst_free(&table->index, record, nc_name_compare);
	table->count--;
}

bool nc_name_table_expire_one(struct nc_name_table *table, uint64_t now_ns)
{
	struct nc_name_entry *oldest = TAILQ_FIRST(&table->lingering);

	if (!oldest || oldest->expires_ns > now_ns)
		return false;
	nc_name_table_remove(table, oldest);
	return true;
}
