/* Answers NAME requests: look up, list, publish, unpublish, and other nodes' requests for copies.
 */
#ifndef NC_CONTENT_NAME_REQUESTS_H
#define NC_CONTENT_NAME_REQUESTS_H

#include "content/name_exchange.h"

/* The first four fields are set, and the publications are open. */
int nc_name_requests_open(struct nc_name_requests *requests, struct nc_error *error);

void nc_name_requests_take(struct nc_name_requests *requests, const struct nc_arrival *arrival);

/* Takes a NAME_ACK or a CHALLENGE. Returns false unless it answers a request of this node's. */
bool nc_name_requests_on_answer(struct nc_name_requests *requests,
				const struct nc_arrival *arrival);

/* Returns whether any requests are left. */
bool nc_name_requests_tend(struct nc_name_requests *requests, uint64_t now_ns);
void nc_name_requests_close(struct nc_name_requests *requests);

#endif
