/* Gives named content what content/host.h asks of a node. */
#ifndef NC_NODE_CONTENT_HOST_H
#define NC_NODE_CONTENT_HOST_H

#include "content/host.h"
#include "node/datapath/port_table.h"
#include "node/netlink/routes.h"

/* The parts of the node that stand behind the interface. */
struct nc_content_provider {
	struct nc_content_host host;
	const struct nc_config *config;
	struct nc_datapath *datapath;
	struct nc_ports *ports;
	struct nc_routes *routes;
};

/*
 * Sets the host's `ops` and `settings`; the owner sets all else. Call it again when the
 * configuration has been reloaded.
 */
void nc_content_provider_configure(struct nc_content_provider *provider);

#endif
