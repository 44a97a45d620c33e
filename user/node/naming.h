/* A node's side of name resolution: the resolver that it embeds, and the back end that it asks. */
#ifndef NC_NODE_NAMING_H
#define NC_NODE_NAMING_H

#include <jansson.h>

#include "names/groups.h"
#include "node/counters.h"
#include "setup/config.h"
#include "wire/control.h"

struct nc_naming;

/* The parts of the node that name resolution uses. */
struct nc_naming_host {
	const struct nc_config *config;
	struct event_base *events;
	struct nc_control *control;
	const uint32_t
		*address_generation; /* it grows when this host's addresses may have changed */
	nc_resolved_fn *resolved;    /* gets the answers about groups */
	void *owner;
};

/* Even if it fails, *@opened is to be closed. */
int nc_naming_open(struct nc_naming **opened, const struct nc_naming_host *host,
		   struct nc_error *error);

/* Takes NULL. */
void nc_naming_close(struct nc_naming *naming);

/* Where the node asks about groups, and about content. */
struct nc_names *nc_naming_names(struct nc_naming *naming);
struct nc_directory *nc_naming_directory(struct nc_naming *naming);

/* Visits the endpoints of Redis that are, or may become, host names. The caller is to resolve them.
 */
int nc_naming_each_endpoint(struct nc_naming *naming, nc_endpoint_fn *visit, void *owner);

/* Whether @endpoint is that of a resolver which does not answer the node. */
bool nc_naming_misses(const struct nc_naming *naming, const struct nc_endpoint *endpoint);

/* Takes up any change in the addresses of the resolvers, or of this node. */
void nc_naming_follow(struct nc_naming *naming);

/* Returns false if the message is not for name resolution. */
bool nc_naming_receive(struct nc_naming *naming, const struct nc_arrival *arrival);

/* Adds to the node's status, and brings its counters up to date. */
void nc_naming_describe(const struct nc_naming *naming, json_t *status,
			struct nc_daemon_counters *counters);

#endif
