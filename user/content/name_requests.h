/* Answers hosts' NAME requests: look up, list, publish and unpublish. */
#ifndef NC_CONTENT_NAME_REQUESTS_H
#define NC_CONTENT_NAME_REQUESTS_H

#include <sys/queue.h>

#include "wire/control.h"

struct nc_content;

struct nc_desk {
	LIST_HEAD(, nc_errand) errands;
	unsigned int count;
};

void nc_desk_on_request(struct nc_content *content, const struct nc_arrival *arrival);

/* Whether a new record for the name is being written. */
bool nc_desk_is_changing(const struct nc_content *content, const char *name);

/* Returns whether any requests are left. */
bool nc_desk_tend(struct nc_content *content, uint64_t now_ns);
void nc_desk_close(struct nc_content *content);

#endif
