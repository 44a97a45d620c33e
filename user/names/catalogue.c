#include "names/catalogue.h"

#include "names/tree.h"

struct successor_search {
	const char *name;
	struct nc_record **found;
};

void nc_catalogue_init(struct nc_catalogue *catalogue)
{
	*catalogue = (struct nc_catalogue){};
	TAILQ_INIT(&catalogue->lingering);
}

struct nc_record *nc_catalogue_find(const struct nc_catalogue *catalogue, const char *name)
{
	return nc_tree_find(&catalogue->index, name, nc_name_compare);
}

/* Nothing is equal, so the search runs to a leaf, and its last left turn is at the successor. */
static int note_left_turn(const void *key, const void *record)
{
	const struct successor_search *search = key;

	if (nc_name_compare(search->name, record) >= 0)
		return 1;
	*search->found = (struct nc_record *)record;
	return -1;
}

struct nc_record *nc_catalogue_after(const struct nc_catalogue *catalogue, const char *name)
{
	struct nc_record *found = NULL;

	tfind(&(struct successor_search){ name, &found }, &catalogue->index, note_left_turn);
	return found;
}

struct nc_record *nc_catalogue_put(struct nc_catalogue *catalogue,
				   const struct nc_publication *publication, uint64_t now_ns)
{
	struct nc_record *record = nc_catalogue_find(catalogue, publication->name);

	if (!record) {
		record = nc_tree_add(&catalogue->index, publication->name, NC_GROUP_BYTES,
				     sizeof(*record), nc_name_compare);
		if (!record)
			return NULL;
		catalogue->count++;
	}
	record->publication = *publication;
	nc_catalogue_linger(catalogue, record, now_ns);
	return record;
}

void nc_catalogue_linger(struct nc_catalogue *catalogue, struct nc_record *record, uint64_t now_ns)
{
	nc_record_move(record, &catalogue->lingering);
	record->expires_ns = MIN(now_ns, NC_NEVER - NC_LINGER_NS) + NC_LINGER_NS;
}

void nc_record_move(struct nc_record *record, struct nc_records *list)
{
	if (record->list)
		TAILQ_REMOVE(record->list, record, link);
	record->list = list;
	TAILQ_INSERT_TAIL(list, record, link);
}

void nc_catalogue_remove(struct nc_catalogue *catalogue, struct nc_record *record)
{
	TAILQ_REMOVE(record->list, record, link);
	nc_tree_free(&catalogue->index, record, nc_name_compare);
	catalogue->count--;
}

bool nc_catalogue_expire_one(struct nc_catalogue *catalogue, uint64_t now_ns)
{
	struct nc_record *oldest = TAILQ_FIRST(&catalogue->lingering);

	if (!oldest || oldest->expires_ns > now_ns)
		return false;
	nc_catalogue_remove(catalogue, oldest);
	return true;
}
