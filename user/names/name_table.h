/* Publications by name: a resolver's, or those that a node remembers. */
#ifndef NC_NAMES_NAME_TABLE_H
#define NC_NAMES_NAME_TABLE_H

#include <sys/queue.h>

#include "names/protocol.h"

struct nc_name_entry {
	struct nc_publication publication; /* first: the index compares its name */
	struct nc_address source;	   /* from which its origin bound it, if that is known */
	struct nc_name_entries *list;	   /* its origin's, or the table's `lingering` */
	TAILQ_ENTRY(nc_name_entry) link;
	uint64_t expires_ns; /* if it lingers */
};

TAILQ_HEAD(nc_name_entries, nc_name_entry);

struct nc_name_table {
	void *index;
	struct nc_name_entries lingering; /* kept by no lease, oldest first */
	size_t count;
};

void nc_name_table_init(struct nc_name_table *table);
struct nc_name_entry *nc_name_table_find(const struct nc_name_table *table, const char *name);

/* The record whose name comes next after @name, or NULL. */
struct nc_name_entry *nc_name_table_after(const struct nc_name_table *table, const char *name);

/* Adds or overwrites, and leaves the record lingering. Returns NULL without memory. */
struct nc_name_entry *nc_name_table_put(struct nc_name_table *table,
					const struct nc_publication *publication, uint64_t now_ns);

/* Keeps the record for NC_LINGER_NS from now. */
void nc_name_table_linger(struct nc_name_table *table, struct nc_name_entry *record,
			  uint64_t now_ns);

/* Moves the record to a lease's @list, where it does not expire. */
void nc_name_entry_move(struct nc_name_entry *record, struct nc_name_entries *list);

void nc_name_table_remove(struct nc_name_table *table, struct nc_name_entry *record);

/* Removes the oldest lingering record if its time is over, and returns whether it did. */
bool nc_name_table_expire_one(struct nc_name_table *table, uint64_t now_ns);

#endif
