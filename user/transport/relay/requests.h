/* The repairs that a sender has been asked for, a chunk at a time, in the order of asking. */
#ifndef NC_TRANSPORT_RELAY_REQUESTS_H
#define NC_TRANSPORT_RELAY_REQUESTS_H

#include <sys/queue.h>

#include "util/base.h"

struct nc_repair_request {
	uint64_t chunk; /* first: the index compares it */
	uint64_t packets;
	bool bypass;
	TAILQ_ENTRY(nc_repair_request) link;
};

struct nc_requests {
	TAILQ_HEAD(, nc_repair_request) queue;
	void *index;
	size_t count;
};

void nc_requests_init(struct nc_requests *requests);
void nc_requests_free(struct nc_requests *requests);

/*
 * Merges @request with any for the same chunk. A full queue drops it, and the receiver asks again.
 */
void nc_requests_add(struct nc_requests *requests, const struct nc_repair_request *request);
struct nc_repair_request *nc_requests_find(const struct nc_requests *requests, uint64_t chunk);
void nc_requests_remove(struct nc_requests *requests, struct nc_repair_request *request);

#endif
