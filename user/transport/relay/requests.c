#include "transport/relay/requests.h"

#include <search.h>
#include <stdlib.h>

#define MAX_REQUESTS 65536

static int compare(const void *a, const void *b)
{
	uint64_t first = *(const uint64_t *)a, second = *(const uint64_t *)b;

	return (first > second) - (first < second);
}

void nc_requests_init(struct nc_requests *requests)
{
	*requests = (struct nc_requests){};
	TAILQ_INIT(&requests->queue);
}

void nc_requests_free(struct nc_requests *requests)
{
	tdestroy(requests->index, free);
}

struct nc_repair_request *nc_requests_find(const struct nc_requests *requests, uint64_t chunk)
{
	struct nc_repair_request **found = tfind(&chunk, &requests->index, compare);

	return found ? *found : NULL;
}

void nc_requests_add(struct nc_requests *requests, const struct nc_repair_request *request)
{
	struct nc_repair_request *found = nc_requests_find(requests, request->chunk), *copy;

	if (found) {
		found->packets |= request->packets;
		found->bypass |= request->bypass;
		return;
	}
	copy = requests->count < MAX_REQUESTS ? malloc(sizeof(*copy)) : NULL;
	if (!copy)
		return;
	*copy = *request;
	if (!tsearch(copy, &requests->index, compare)) {
		free(copy);
		return;
	}
	TAILQ_INSERT_TAIL(&requests->queue, copy, link);
	requests->count++;
}

void nc_requests_remove(struct nc_requests *requests, struct nc_repair_request *request)
{
	TAILQ_REMOVE(&requests->queue, request, link);
	tdelete(request, &requests->index, compare);
	requests->count--;
	free(request);
}
