/* Gives named content what content/host.h asks of a node. */
#ifndef NC_NODE_CONTENT_HOST_H
#define NC_NODE_CONTENT_HOST_H

#include "content/content.h"
#include "node/datapath/port_table.h"
#include "node/netlink/routes.h"

/* The parts of the node that stand behind the interface. */
struct nc_content_provider {
	struct nc_content_host host;
	const struct nc_config *config;
	struct nc_datapath *datapath;
	struct nc_ports *ports;
	struct nc_routes *routes;
	struct nc_content **content; /* which gets the tapped packets */

	struct ring_buffer *tapped;
	struct event *tapped_readable, *tapped_timer;
	unsigned int tapped_count; /* in this turn of the loop */
};

/*
 * Sets the host's `ops` and `settings`; the owner sets the other fields down to `content`. Call it
 * again when the configuration has been reloaded.
 */
void nc_content_provider_configure(struct nc_content_provider *provider);

/* Safe on a zeroed one. */
void nc_content_provider_close(struct nc_content_provider *provider);

#endif
