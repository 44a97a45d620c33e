/* The names whose origin this node is. Each pins its blocks, and is bound at the resolvers. */
#ifndef NC_CONTENT_PUBLICATIONS_H
#define NC_CONTENT_PUBLICATIONS_H

#include <sys/queue.h>

#include "content/disk.h"

#define NC_MAX_PUBLICATIONS 65536

struct nc_content;

struct nc_publications {
	void *index;
	size_t count;
	LIST_HEAD(, nc_erasure) erasures;
	struct event *expiry; /* of withdrawals */
};

/* Takes up what the store has on disk. */
int nc_publications_open(struct nc_content *content, struct nc_error *error);
void nc_publications_close(struct nc_content *content);

const struct nc_publication *nc_publications_find(struct nc_content *content, const char *name);

/*
 * Replaces the name's record with one that is on disk, and takes over its refs and their pins.
 * The caller binds it. Returns false, and takes nothing, without memory.
 */
bool nc_publications_put(struct nc_content *content, const struct nc_disk_record *record);

/* Unpins the record's refs, and frees them. */
void nc_publications_release(struct nc_content *content, struct nc_disk_record *record);

#endif
