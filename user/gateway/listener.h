/*
 * Accepts connections, and holds each until its first line has come. The HTTP library would wait
 * for the end of a TLS hello's "line", and drops some bad lines without an answer.
 */
#ifndef NC_GATEWAY_LISTENER_H
#define NC_GATEWAY_LISTENER_H

#include "gateway/server.h"

/* Returns the listening socket, and logs its address. */
int nc_listener_open(const struct sockaddr_storage *address, struct nc_error *error);

/* Hands connections to @server, and calls @tick every second, until @stop_fd is readable. */
int nc_listener_run(int listen_fd, int stop_fd, struct nc_http_server *server, void (*tick)(void),
		    struct nc_error *error);

#endif
