/* The names whose origin this node is. Each pins its blocks, and is bound at the resolvers. */
#ifndef NC_CONTENT_PUBLICATIONS_H
#define NC_CONTENT_PUBLICATIONS_H

#include "content/v1_adapter.h"

#define NC_MAX_PUBLICATIONS 65536

/* @record is NULL if the name has gone. Otherwise it lasts until the next call for that name. */
typedef void nc_publication_fn(void *owner, const char *key, const struct nc_disk_record *record);

struct nc_publications {
	struct nc_content_host *host;
	struct nc_scheduler *scheduler;
	struct nc_store *store;
	struct nc_v1_adapter *v1;

	void *index;
	size_t count;
	LIST_HEAD(, nc_record_write) writes;
	LIST_HEAD(, nc_erasure) erasures;
	struct event *expiry; /* of withdrawals */
	nc_publication_fn *changed;
	void *watcher;
};

/* A name's new record, on its way to the disk. Its owner embeds it and sets the first two fields.
 */
struct nc_record_write {
	struct nc_disk_record *record; /* its refs are pinned */
	void (*ended)(struct nc_record_write *write, const char *failure);

	struct nc_publications *publications;
	LIST_ENTRY(nc_record_write) link;
	struct nc_job job;
	struct nc_v1_map *v1_map;
	struct nc_error error;
	int err;
};

/* The first four fields are set. Takes up the names that the store has on disk. */
int nc_publications_open(struct nc_publications *publications, struct nc_error *error);
void nc_publications_close(struct nc_publications *publications);

const struct nc_publication *nc_publications_find(struct nc_publications *publications,
						  const char *name);

/* Whether this node's record of that name is that very publication. */
bool nc_publications_has(struct nc_publications *publications,
			 const struct nc_publication *publication);

/* Tells @changed of every name that there is, and from then on of each change. */
void nc_publications_watch(struct nc_publications *publications, nc_publication_fn *changed,
			   void *watcher);

/* Unbinds the name and releases its blocks. @winner, unless it is NULL, has replaced it. */
void nc_publications_give_up(struct nc_publications *publications, const char *key,
			     const struct nc_publication *winner);

/*
 * Waits until the record's blocks are written, puts them and it on stable storage, and then
 * replaces the name's record with it, taking over its refs and their pins. `ended` is called from
 * the event loop, with NULL for success. The caller then binds the name.
 */
void nc_publications_write(struct nc_publications *publications, struct nc_record_write *write);

/* Once the pool has stopped, and before the owners of unfinished writes free them. */
void nc_publications_abandon_writes(struct nc_publications *publications);

/* Unpins the record's refs, and frees them. */
void nc_publications_release(struct nc_publications *publications, struct nc_disk_record *record);

#endif
