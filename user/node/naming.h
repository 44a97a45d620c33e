/* A node's side of name resolution: the resolver that it embeds, and the back end that it asks. */
#ifndef NC_NODE_NAMING_H
#define NC_NODE_NAMING_H

#include <jansson.h>

#include "wire/control.h"
#include "wire/endpoint.h"

struct nc_config;
struct nc_node;
struct nc_naming;

/* Fails as nc_naming_open() would, or if a host name does not resolve. It connects to nothing. */
int nc_naming_check(struct nc_config *config, struct nc_error *error);

/* Sets the node's `naming`, `names` and `directory`. */
int nc_naming_open(struct nc_node *node, struct nc_error *error);

/* Safe before an open and after a failed one. */
void nc_naming_close(struct nc_node *node);

/* Visits those of Redis that are, or may become, host names. The caller is to resolve them. */
int nc_naming_each_endpoint(struct nc_node *node, nc_endpoint_fn *visit, void *owner);

/* Whether this is a resolver's, and the node has no answer from there. */
bool nc_naming_misses(const struct nc_node *node, const struct nc_endpoint *endpoint);

/* Takes up any change in the addresses of the resolvers, or of this node. */
void nc_naming_follow(struct nc_node *node);

/* Returns false if the message is not for name resolution. */
bool nc_naming_receive(struct nc_node *node, const struct nc_arrival *arrival);

/* Adds to the node's status, and brings its counters up to date. */
void nc_naming_describe(struct nc_node *node, json_t *status);

#endif
