#include "wire/endpoint.h"

#include <arpa/inet.h>
#include <errno.h>
#include <netdb.h>
#include <stdio.h>
#include <string.h>

#include "util/text.h"
#include "util/units.h"

/* Cuts @text, and returns the host or NULL. */
static char *split_port(char *text, const char **port)
{
	char *colon = strchr(text, ':'), *bracket = strchr(text, ']');

	*port = NULL;
	if (*text == '[') {
		if (!bracket || (bracket[1] && bracket[1] != ':'))
			return NULL;
		*port = bracket[1] ? bracket + 2 : NULL;
		*bracket = '\0';
		return text + 1;
	}
	if (colon && colon == strrchr(text, ':')) {
		*port = colon + 1;
		*colon = '\0';
	}
	return text;
}

/* getaddrinfo() would read "10.1" as an address, and ask DNS about "10.0.0.300". */
static bool is_plausible(const char *host)
{
	struct in6_addr unused;

	if (strchr(host, ':'))
		return inet_pton(AF_INET6, host, &unused) == 1;
	if (!host[strspn(host, "0123456789.")])
		return inet_pton(AF_INET, host, &unused) == 1;
	return !strpbrk(host, " \t\n\v\f\r/,;@[]#*");
}

static bool is_routable_unicast(const struct nc_ip *ip)
{
	const struct in6_addr *ipv6 = (const void *)ip;

	if (nc_ip_is_v4(ip))
		return ip->word[3] && ntohl(ip->word[3]) < 0xe0000000;
	return nc_ip_is_set(ip) && !IN6_IS_ADDR_MULTICAST(ipv6) && !IN6_IS_ADDR_LINKLOCAL(ipv6);
}

static bool read_numbers(struct nc_ip *ip, const char *host)
{
	__be32 ipv4;

	if (inet_pton(AF_INET, host, &ipv4) != 1)
		return inet_pton(AF_INET6, host, ip) == 1;
	*ip = nc_ip_from_v4(ipv4);
	return true;
}

int nc_endpoint_parse(struct nc_endpoint *endpoint, const char *text, uint16_t usual_port,
		      struct nc_error *error)
{
	const char *host = NULL, *port_text = NULL;
	uint64_t port = usual_port;
	char copy[NI_MAXHOST];

	*endpoint = (struct nc_endpoint){};
	if (nc_check_spaces(text, error))
		return -EINVAL;
	if (snprintf(copy, sizeof(copy), "%s", text) < (int)sizeof(copy))
		host = split_port(copy, &port_text);
	if (!host || strlen(host) >= sizeof(endpoint->host) || !is_plausible(host))
		return nc_fail(error, EINVAL,
			       "'%s' is not an address; write HOST, HOST:PORT or [IPV6]:PORT",
			       text);
	if (port_text && (!nc_parse_count(port_text, &port) || !port || port > UINT16_MAX))
		return nc_fail(error, EINVAL, "'%s': the port must be from 1 to 65535", text);
	endpoint->address.port = htons(port);
	if (!read_numbers(&endpoint->address.ip, host))
		memcpy(endpoint->host, host, strlen(host) + 1);
	else if (!is_routable_unicast(&endpoint->address.ip))
		return nc_fail(error, EINVAL, "'%s' is not a routable unicast address", text);
	return 0;
}

int nc_endpoint_resolve(struct nc_endpoint *endpoint, struct nc_error *error)
{
	struct addrinfo hints = { .ai_socktype = SOCK_DGRAM }, *found;
	struct nc_ip chosen = {};
	int failure;

	if (!*endpoint->host)
		return 0;
	failure = getaddrinfo(endpoint->host, NULL, &hints, &found);
	if (failure)
		return nc_fail(error, ENXIO, "cannot resolve '%s': %s", endpoint->host,
			       gai_strerror(failure));
	for (const struct addrinfo *entry = found; entry; entry = entry->ai_next) {
		struct nc_ip ip = nc_address_from_socket(entry->ai_addr).ip;

		if (is_routable_unicast(&ip) &&
		    (!nc_ip_is_set(&chosen) || nc_ip_equal(&ip, &endpoint->address.ip)))
			chosen = ip;
	}
	freeaddrinfo(found);
	if (!nc_ip_is_set(&chosen))
		return nc_fail(error, EINVAL, "'%s' is not a routable unicast address",
			       endpoint->host);
	endpoint->address.ip = chosen;
	return 0;
}

int nc_address_parse(struct nc_address *address, const char *text, struct nc_error *error)
{
	struct nc_endpoint endpoint;
	int err = nc_endpoint_parse(&endpoint, text, NC_PORT, error)
			  ?: nc_endpoint_resolve(&endpoint, error);

	if (!err)
		*address = endpoint.address;
	return err;
}

struct nc_endpoint_text nc_endpoint_format(const struct nc_endpoint *endpoint)
{
	struct nc_endpoint_text result;

	if (*endpoint->host && !nc_endpoint_has_ip(endpoint))
		snprintf(result.text, sizeof(result.text), "%s:%u", endpoint->host,
			 ntohs(endpoint->address.port));
	else
		snprintf(result.text, sizeof(result.text), "%s",
			 nc_address_format(&endpoint->address).text);
	return result;
}
