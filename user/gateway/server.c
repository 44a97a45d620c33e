#include "gateway/server.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "gateway/files.h"
#include "gateway/mirror.h"

#define HEADER_BYTES (48 << 10) /* of a request and its answer together */

struct arrival {
	bool announced; /* the library calls once with the headers, and again at the body's end */
	char target[];
};

/* The library would unescape the target, and take its query apart. */
static void *on_target(void *context UNUSED, const char *target,
		       struct MHD_Connection *connection UNUSED)
{
	size_t bytes = target ? strlen(target) : 0;
	struct arrival *arrival = calloc(1, sizeof(*arrival) + bytes + 1);

	if (arrival && target)
		memcpy(arrival->target, target, bytes + 1);
	return arrival;
}

static void on_completed(void *context UNUSED, struct MHD_Connection *connection UNUSED,
			 void **arrival, enum MHD_RequestTerminationCode code UNUSED)
{
	free(*arrival);
	*arrival = NULL;
}

static int check_form(const struct nc_exchange *exchange, const char *method,
		      struct nc_error *error)
{
	const char *length = nc_exchange_header(exchange, "Content-Length");

	if (!exchange->head && strcmp(method, "GET") != 0)
		return nc_fail(error, 405, "the gateway takes only GET and HEAD");
	if ((length && strcmp(length, "0") != 0) ||
	    nc_exchange_header(exchange, "Transfer-Encoding"))
		return nc_fail(error, 413, "a request must have no body");
	return 0;
}

static int route(const struct nc_http_server *server, struct nc_exchange *exchange,
		 const char *text, struct nc_error *error)
{
	struct nc_target target;
	int err = nc_target_parse(&target, text, error);

	if (err)
		return err;
	if (target.resource == NC_RESOURCE_FILE)
		return nc_files_serve(server->settings, exchange, &target, error);
	return nc_mirror_serve(server->settings, exchange, &target, error);
}

static enum MHD_Result on_request(void *context, struct MHD_Connection *connection,
				  const char *url UNUSED, const char *method,
				  const char *version UNUSED, const char *body UNUSED,
				  size_t *body_bytes, void **state)
{
	struct arrival *arrival = *state;
	struct nc_exchange exchange = { .connection = connection, .head = !strcmp(method, "HEAD") };
	struct nc_error error;
	int err;

	if (!arrival || *body_bytes)
		return MHD_NO;
	exchange.target = arrival->target;
	err = check_form(&exchange, method, &error);
	/* An answer at the first call would close the connection. */
	if (!err && !arrival->announced) {
		arrival->announced = true;
		return MHD_YES;
	}
	nc_exchange_set_waiting(connection, true);
	err = err ?: route(context, &exchange, arrival->target, &error);
	nc_exchange_set_waiting(connection, false);
	if (err)
		nc_exchange_refuse(&exchange, -err, error.text);
	return exchange.answered ? MHD_YES : MHD_NO;
}

int nc_http_server_open(struct nc_http_server *server, const struct nc_gateway_settings *settings,
			struct nc_error *error)
{
	server->settings = settings;
	/* The library's limit is the higher, as it counts a connection only after a while. */
	server->daemon = MHD_start_daemon(
		MHD_USE_THREAD_PER_CONNECTION | MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_ITC |
			MHD_USE_NO_LISTEN_SOCKET,
		0, NULL, NULL, on_request, server, MHD_OPTION_URI_LOG_CALLBACK, on_target, NULL,
		MHD_OPTION_NOTIFY_COMPLETED, on_completed, NULL, MHD_OPTION_CONNECTION_LIMIT,
		NC_MOST_CONNECTIONS + 64U, MHD_OPTION_CONNECTION_MEMORY_LIMIT, (size_t)HEADER_BYTES,
		MHD_OPTION_CONNECTION_TIMEOUT, NC_IDLE_CLIENT_S, MHD_OPTION_END);
	return server->daemon ? 0 : nc_fail(error, ENOMEM, "cannot start the HTTP server");
}

bool nc_http_server_is_full(struct nc_http_server *server)
{
	const union MHD_DaemonInfo *info =
		MHD_get_daemon_info(server->daemon, MHD_DAEMON_INFO_CURRENT_CONNECTIONS);

	return info && info->num_connections >= NC_MOST_CONNECTIONS;
}

void nc_http_server_take(struct nc_http_server *server, int fd)
{
	struct sockaddr_storage peer = {};
	socklen_t bytes = sizeof(peer);

	getpeername(fd, (struct sockaddr *)&peer, &bytes);
	MHD_add_connection(server->daemon, fd, (struct sockaddr *)&peer, bytes);
}
