/* The node's status in Prometheus's text format, over HTTP. */
#ifndef NC_NODE_STATUS_METRICS_H
#define NC_NODE_STATUS_METRICS_H

#include "wire/endpoint.h"

struct nc_metrics {
	/* The owner sets these. */
	const struct nc_endpoint *endpoint; /* to listen at */
	int family;			    /* of the socket, unless that address is IPv4 */
	struct event_base *events;
	struct nc_status *status;

	struct evhttp *http;
};

/* A node works without them, so a failure is only logged. */
void nc_metrics_open(struct nc_metrics *metrics);
void nc_metrics_close(struct nc_metrics *metrics);

#endif
