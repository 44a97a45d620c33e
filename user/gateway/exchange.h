/*
 * One request and its answer. Code that serves a request returns 0 once it has answered, or else
 * minus an HTTP status, with the reason in a `struct nc_error`.
 */
#ifndef NC_GATEWAY_EXCHANGE_H
#define NC_GATEWAY_EXCHANGE_H

#include <microhttpd.h>

#include "gateway/request.h"

#define NC_IDLE_CLIENT_S 60U

struct nc_exchange {
	struct MHD_Connection *connection;
	const char *target; /* as it came */
	bool head, answered;
};

/* Where the selected bytes come from, in their order. */
struct nc_body {
	/* Waits a second at most. Returns the bytes that it has copied, 0 for none yet, or -1. */
	ssize_t (*read)(void *source, void *data, size_t room);
	void (*close)(void *source);
	void *source;
};

struct nc_representation {
	uint64_t size;
	const char *type;
	const char *version; /* its ETag, without the quotes */
	bool is_digest;	     /* that is a registry's digest too */
};

/* Returns NULL if the request has none of that name. */
const char *nc_exchange_header(const struct nc_exchange *exchange, const char *name);

struct nc_byte_answer nc_exchange_select(const struct nc_exchange *exchange,
					 const struct nc_representation *content);

static inline bool nc_exchange_needs_body(const struct nc_exchange *exchange,
					  const struct nc_byte_answer *selection)
{
	return !exchange->head && selection->bytes;
}

/*
 * @body is NULL unless one is needed, and is closed in the end. The answer always has its length,
 * and a failure to read cuts the connection short of that.
 */
int nc_exchange_answer(struct nc_exchange *exchange, const struct nc_representation *content,
		       const struct nc_byte_answer *selection, const struct nc_body *body,
		       struct nc_error *error);

void nc_exchange_refuse(struct nc_exchange *exchange, unsigned int status, const char *text);

/* Time in which the gateway makes a client wait does not count as that client's idleness. */
void nc_exchange_set_waiting(struct MHD_Connection *connection, bool waiting);

#endif
