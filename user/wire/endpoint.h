/* An address as users write it, which may be a host name. */
#ifndef NC_WIRE_ENDPOINT_H
#define NC_WIRE_ENDPOINT_H

#include "wire/address.h"

/* Zeros stand for none. */
struct nc_endpoint {
	struct nc_address address; /* a host name's has only the port until it is resolved */
	char host[256];		   /* empty if it was written in numbers */
};

/* Reads HOST, HOST:PORT, IPV6 or [IPV6]:PORT, and looks nothing up. Fails with -EINVAL. */
int nc_endpoint_parse(struct nc_endpoint *endpoint, const char *text, uint16_t usual_port,
		      struct nc_error *error);

/*
 * Looks its host name up, if it has one, which may block for long. It keeps its address if that is
 * still one of the name's, and at a failure: -ENXIO, or -EINVAL if the name is not a host's.
 */
int nc_endpoint_resolve(struct nc_endpoint *endpoint, struct nc_error *error);

/* Both at once. */
int nc_address_parse(struct nc_address *address, const char *text, struct nc_error *error);

static inline bool nc_endpoint_has_ip(const struct nc_endpoint *endpoint)
{
	return nc_ip_is_set(&endpoint->address.ip);
}

static inline bool nc_endpoint_is_set(const struct nc_endpoint *endpoint)
{
	return *endpoint->host || nc_endpoint_has_ip(endpoint);
}

struct nc_endpoint_text {
	char text[264];
};

/* Its address, or its name and port while it has none. */
struct nc_endpoint_text nc_endpoint_format(const struct nc_endpoint *endpoint);

/* @key is the setting that the endpoint comes from. A failure ends the visits. */
typedef int nc_endpoint_fn(void *owner, const char *key, struct nc_endpoint *endpoint);

#endif
