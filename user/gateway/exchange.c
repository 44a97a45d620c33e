#include "gateway/exchange.h"

#include <inttypes.h>
#include <jansson.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "gateway/log.h"
#include "util/text.h"

#define BUFFER_BYTES (256 << 10)

struct sending {
	struct MHD_Connection *connection;
	struct nc_body body;
};

struct etag {
	char text[sizeof(struct nc_oci_digest) + 2];
};

static struct etag etag_of(const struct nc_representation *content)
{
	struct etag etag;

	snprintf(etag.text, sizeof(etag.text), "\"%s\"", content->version);
	return etag;
}

const char *nc_exchange_header(const struct nc_exchange *exchange, const char *name)
{
	return MHD_lookup_connection_value(exchange->connection, MHD_HEADER_KIND, name);
}

struct nc_byte_answer nc_exchange_select(const struct nc_exchange *exchange,
					 const struct nc_representation *content)
{
	struct nc_conditions conditions = {
		.range = exchange->head ? NULL : nc_exchange_header(exchange, "Range"),
		.if_range = nc_exchange_header(exchange, "If-Range"),
		.if_match = nc_exchange_header(exchange, "If-Match"),
		.if_none_match = nc_exchange_header(exchange, "If-None-Match"),
	};

	return nc_select_bytes(&conditions, etag_of(content).text, content->size);
}

void nc_exchange_set_waiting(struct MHD_Connection *connection, bool waiting)
{
	MHD_set_connection_option(connection, MHD_CONNECTION_OPTION_TIMEOUT,
				  waiting ? 0 : NC_IDLE_CLIENT_S);
}

static bool has_left(struct MHD_Connection *connection)
{
	const union MHD_ConnectionInfo *info =
		MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD);

	return !info || poll(&(struct pollfd){ info->connect_fd, POLLRDHUP, 0 }, 1, 0) > 0;
}

static ssize_t on_writable(void *context, uint64_t position UNUSED, char *data, size_t room)
{
	struct sending *sending = context;
	const struct nc_body *body = &sending->body;
	ssize_t got = body->read ? body->read(body->source, data, room) : -1;

	if (!got) {
		nc_exchange_set_waiting(sending->connection, true);
		while (!got && !has_left(sending->connection))
			got = body->read(body->source, data, room);
		nc_exchange_set_waiting(sending->connection, false);
	}
	return got > 0 ? got : MHD_CONTENT_READER_END_WITH_ERROR;
}

static void on_sent(void *context)
{
	struct sending *sending = context;

	if (sending->body.close)
		sending->body.close(sending->body.source);
	free(sending);
}

static struct MHD_Response *make_response(struct nc_exchange *exchange, uint64_t bytes,
					  const struct nc_body *body)
{
	struct sending *sending = calloc(1, sizeof(*sending));
	struct MHD_Response *response;

	if (!sending) {
		if (body)
			body->close(body->source);
		return NULL;
	}
	sending->connection = exchange->connection;
	if (body)
		sending->body = *body;
	response = MHD_create_response_from_callback(bytes, body ? MIN(bytes, BUFFER_BYTES) : 1,
						     on_writable, sending, on_sent);
	if (!response)
		on_sent(sending);
	return response;
}

static bool add(struct MHD_Response *response, const char *name, const char *value)
{
	return MHD_add_response_header(response, name, value) == MHD_YES;
}

static bool is_for_registry(const struct nc_exchange *exchange)
{
	return !strncmp(exchange->target, "/v2", 3);
}

static void queue(struct nc_exchange *exchange, unsigned int status, struct MHD_Response *response,
		  const char *type)
{
	exchange->answered = add(response, "Content-Type", type) &&
			     add(response, "X-Content-Type-Options", "nosniff") &&
			     (!is_for_registry(exchange) ||
			      add(response, "Docker-Distribution-API-Version", "registry/2.0")) &&
			     MHD_queue_response(exchange->connection, status, response) == MHD_YES;
}

static bool add_range(struct MHD_Response *response, const struct nc_byte_answer *selection,
		      uint64_t size)
{
	char range[80];

	if (selection->status == 206)
		snprintf(range, sizeof(range), "bytes %" PRIu64 "-%" PRIu64 "/%" PRIu64,
			 selection->offset, selection->offset + selection->bytes - 1, size);
	else if (selection->status == 416)
		snprintf(range, sizeof(range), "bytes */%" PRIu64, size);
	else
		return true;
	return add(response, "Content-Range", range);
}

int nc_exchange_answer(struct nc_exchange *exchange, const struct nc_representation *content,
		       const struct nc_byte_answer *selection, const struct nc_body *body,
		       struct nc_error *error)
{
	/* A 304 has no body, and any length that it gives must be the content's. */
	struct MHD_Response *response = make_response(
		exchange, selection->status == 304 ? content->size : selection->bytes, body);

	if (!response)
		return nc_fail(error, 503, "no memory for the answer");
	if (add_range(response, selection, content->size) &&
	    add(response, "Accept-Ranges", "bytes") &&
	    add(response, "ETag", etag_of(content).text) &&
	    (!content->is_digest || add(response, "Docker-Content-Digest", content->version)))
		queue(exchange, selection->status, response, content->type);
	MHD_destroy_response(response);
	return 0;
}

/* In the form that a registry's clients show to their users. */
static char *registry_error(const struct nc_exchange *exchange, unsigned int status,
			    const char *text)
{
	const char *unknown =
		strstr(exchange->target, "/blobs/") ? "BLOB_UNKNOWN" : "MANIFEST_UNKNOWN";
	const char *code = status == 404   ? unknown
			   : status == 403 ? "DENIED"
			   : status < 500  ? "UNSUPPORTED"
					   : "UNAVAILABLE";
	json_t *errors = json_pack("{s:[{s:s, s:s}]}", "errors", "code", code, "message", text);
	char *json = json_dumps(errors, JSON_COMPACT);

	json_decref(errors);
	return json;
}

void nc_exchange_refuse(struct nc_exchange *exchange, unsigned int status, const char *text)
{
	char safe[2048], *body = NULL;
	struct MHD_Response *response;

	if (status >= 500 || status == 403)
		nc_gateway_log("%.600s: %u: %s", exchange->target, status, text);
	nc_printable(safe, sizeof(safe), text);
	if (is_for_registry(exchange))
		body = registry_error(exchange, status, safe);
	else if (asprintf(&body, "%s\n", safe) < 0)
		body = NULL;
	response = body ? MHD_create_response_from_buffer(strlen(body), body, MHD_RESPMEM_MUST_COPY)
			: NULL;
	free(body);
	if (!response)
		return;
	if (status != 405 || add(response, "Allow", "GET, HEAD"))
		queue(exchange, status, response,
		      is_for_registry(exchange) ? "application/json" : "text/plain; charset=utf-8");
	MHD_destroy_response(response);
}
