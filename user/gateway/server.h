/* The HTTP server. Each connection has a thread, which takes its requests to files.c or mirror.c.
 */
#ifndef NC_GATEWAY_SERVER_H
#define NC_GATEWAY_SERVER_H

#include "gateway/settings.h"

#define NC_MOST_CONNECTIONS 512

struct nc_http_server {
	const struct nc_gateway_settings *settings;
	struct MHD_Daemon *daemon;
};

int nc_http_server_open(struct nc_http_server *server, const struct nc_gateway_settings *settings,
			struct nc_error *error);

bool nc_http_server_is_full(struct nc_http_server *server);

/* Takes a connected socket over, and closes it in the end. */
void nc_http_server_take(struct nc_http_server *server, int fd);

#endif
