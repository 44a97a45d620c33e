/* The node's status in Prometheus's text format, over HTTP. */
#ifndef NC_NODE_STATUS_METRICS_H
#define NC_NODE_STATUS_METRICS_H

struct nc_node;

/* A node works without them, so a failure is only logged. */
void nc_metrics_open(struct nc_node *node);
void nc_metrics_close(struct nc_node *node);

#endif
