/* Answers hosts' NAME requests: look up, list, publish and unpublish. */
#ifndef NC_CONTENT_NAME_REQUESTS_H
#define NC_CONTENT_NAME_REQUESTS_H

#include "content/fetch.h"
#include "content/publications.h"

struct nc_name_requests {
	struct nc_content_host *host;
	struct nc_block_cache *cache;
	struct nc_fetcher *fetcher;
	struct nc_publications *publications;

	LIST_HEAD(, nc_name_request) all;
	unsigned int count;
};

void nc_name_requests_take(struct nc_name_requests *requests, const struct nc_arrival *arrival);

/* Returns whether any requests are left. */
bool nc_name_requests_tend(struct nc_name_requests *requests, uint64_t now_ns);
void nc_name_requests_close(struct nc_name_requests *requests);

#endif
