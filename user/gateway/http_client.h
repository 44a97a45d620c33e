/* One request to a registry or its token service, by libcurl, with connections that are reused. */
#ifndef NC_GATEWAY_HTTP_CLIENT_H
#define NC_GATEWAY_HTTP_CLIENT_H

#include <strings.h>

#include "gateway/challenge.h"
#include "gateway/digest.h"
#include "util/error.h"

/* A body that is gathered in memory. Its owner frees `data`. */
struct nc_http_buffer {
	char *data;
	size_t bytes, room, most_bytes;
};

/* Takes a part of a successful answer's body, which starts at @offset of the whole. */
typedef bool nc_http_take_fn(void *context, uint64_t offset, const void *data, size_t bytes);

struct nc_http_request {
	const char *url, *ca_file;
	const char *authorization; /* goes only to the scheme, host and port of `url` */
	const char *accept;
	bool head;
	uint64_t offset;       /* the first byte wanted. The server may start at 0 all the same */
	unsigned int silent_s; /* the longest time without a byte */
	nc_http_take_fn *take; /* NULL ends the request after the headers */
	void *context;
};

struct nc_http_answer {
	long status;
	int64_t length; /* or -1 */
	char type[128];
	struct nc_oci_digest digest;   /* or empty */
	struct nc_challenge challenge; /* zeros unless the host of `url` itself has sent it */
};

/*
 * Follows redirects, but never from https to http. Returns 0 if an answer came, of any status;
 * -ECANCELED if `take` returned false; and -EIO for any other failure.
 */
int nc_http_ask(const struct nc_http_request *request, struct nc_http_answer *answer,
		struct nc_error *error);

nc_http_take_fn nc_http_buffer_take;

static inline bool nc_url_is_secure(const char *url)
{
	return !strncasecmp(url, "https://", 8);
}

/* Whether what was asked of @from may be asked of @to. */
static inline bool nc_url_may_follow(const char *from, const char *to)
{
	return nc_url_is_secure(to) || (!nc_url_is_secure(from) && !strncasecmp(to, "http://", 7));
}

#endif
