/*
 * Keeps a multicast file's segments as replicas while its transfer runs, for receivers that start
 * late or restart. It copies each out of the chunk cache once all its chunks are there.
 */
#ifndef NC_CONTENT_PUSHED_BLOCKS_H
#define NC_CONTENT_PUSHED_BLOCKS_H

#include <sys/queue.h>

#include "util/error.h"

struct nc_content;
struct nc_group;

struct nc_keeper {
	LIST_HEAD(, nc_keeping) groups;
	struct event *timer;
};

int nc_keeper_open(struct nc_content *content, struct nc_error *error);
void nc_keeper_close(struct nc_content *content);

/* After the group has entered the MNFT, moved in the tree or left the MNFT. */
void nc_keeper_follow(struct nc_content *content, struct nc_group *group);

#endif
