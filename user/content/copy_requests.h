/* A node's requests to other nodes to pin a publication too. Each is repeated until it has ended.
 */
#ifndef NC_CONTENT_COPY_REQUESTS_H
#define NC_CONTENT_COPY_REQUESTS_H

#include <sys/queue.h>

#include "content/host.h"
#include "wire/request.h"

struct nc_copy_request;

/* The request has been freed by then. @failure is NULL if the node has its copy. */
typedef void nc_copied_fn(void *owner, const struct nc_address *node, const char *failure);

struct nc_copy_requests {
	struct nc_content_host *host;
	nc_copied_fn *ended;

	LIST_HEAD(, nc_copy_request) all;
};

/* Returns false without memory. `ended` is called later, from the event loop. */
bool nc_copy_requests_add(struct nc_copy_requests *requests, const struct nc_address *node,
			  const struct nc_publication *publication, void *owner);

/* Ends all of @owner's, without telling it. */
void nc_copy_requests_cancel(struct nc_copy_requests *requests, const void *owner);

/* Takes a NAME_ACK or a CHALLENGE. Returns false if it is for none of these. */
bool nc_copy_requests_receive(struct nc_copy_requests *requests, const struct nc_arrival *arrival);

#endif
