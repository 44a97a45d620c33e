/* Publications by name: a resolver's, or those that a node remembers. */
#ifndef NC_NAMES_CATALOGUE_H
#define NC_NAMES_CATALOGUE_H

#include <sys/queue.h>

#include "names/protocol.h"

struct nc_record {
	struct nc_publication publication; /* first: the index compares its name */
	struct nc_address source;	   /* from which its origin bound it, if that is known */
	struct nc_records *list;	   /* its origin's, or the catalogue's `lingering` */
	TAILQ_ENTRY(nc_record) link;
	uint64_t expires_ns; /* if it lingers */
};

TAILQ_HEAD(nc_records, nc_record);

struct nc_catalogue {
	void *index;
	struct nc_records lingering; /* kept by no lease, oldest first */
	size_t count;
};

void nc_catalogue_init(struct nc_catalogue *catalogue);
struct nc_record *nc_catalogue_find(const struct nc_catalogue *catalogue, const char *name);

/* The record whose name comes next after @name, or NULL. */
struct nc_record *nc_catalogue_after(const struct nc_catalogue *catalogue, const char *name);

/* Adds or overwrites, and leaves the record lingering. Returns NULL without memory. */
struct nc_record *nc_catalogue_put(struct nc_catalogue *catalogue,
				   const struct nc_publication *publication, uint64_t now_ns);

/* Keeps the record for NC_LINGER_NS from now. */
void nc_catalogue_linger(struct nc_catalogue *catalogue, struct nc_record *record, uint64_t now_ns);

/* Keeps it for as long as it is on @list. */
void nc_record_move(struct nc_record *record, struct nc_records *list);

void nc_catalogue_remove(struct nc_catalogue *catalogue, struct nc_record *record);

/* Removes the oldest lingering record if its time is over, and returns whether it did. */
bool nc_catalogue_expire_one(struct nc_catalogue *catalogue, uint64_t now_ns);

#endif
