/* A network address (NA) and a UDP port, in one form for IPv4 and IPv6. */
#ifndef NC_WIRE_ADDRESS_H
#define NC_WIRE_ADDRESS_H

#include <netinet/in.h>

#include "nearcast/frame.h"
#include "util/base.h"
#include "util/error.h"

/* Also its form on the wire. */
struct nc_address {
	struct nc_ip ip;
	__be16 port;
	__be16 zero;
};

/* The two ends of a datagram. A zero `local` lets the kernel choose. */
struct nc_peer {
	struct nc_address address;
	struct nc_ip local;
	__be32 key_id; /* that the other end used, to answer with; 0 for the usual one */
};

union nc_sockaddr {
	struct sockaddr any;
	struct sockaddr_in ipv4;
	struct sockaddr_in6 ipv6;
};

struct nc_address_text {
	char text[56];
};

/* Leaves out the port if it is the usual one, or 0. */
struct nc_address_text nc_address_format(const struct nc_address *address);

struct nc_ip nc_ip_from_v4(__be32 ipv4);

/* A link-local address that names the interface which leads to it, so it needs no scope. */
struct nc_ip nc_ip_through(uint32_t ifindex);

/* That interface, or 0 for any other address. */
uint32_t nc_ip_scope(const struct nc_ip *ip);

struct ifaddrs;

/* Returns false for an entry that is not IP, or is link-local and not of nc_ip_through(). */
bool nc_ip_of_interface(const struct ifaddrs *entry, struct nc_ip *ip);

/* Of the subnet in which this host has @ip, counted as for IPv6. 128 if it has no such address. */
unsigned int nc_ip_prefix_bits(const struct nc_ip *ip);

bool nc_ip_is_set(const struct nc_ip *ip);
bool nc_ip_is_loopback(const struct nc_ip *ip);
bool nc_address_equal(const struct nc_address *a, const struct nc_address *b);
bool nc_address_among(const struct nc_address *address, const struct nc_address *list,
		      size_t count);

/* For tsearch(), on anything that starts with an address. */
int nc_address_compare(const void *a, const void *b);

struct nc_address nc_address_from_socket(const struct sockaddr *socket_address);

/* In the form that a socket of @family takes. Returns its length. */
socklen_t nc_address_to_socket(const struct nc_address *address, int family,
			       union nc_sockaddr *socket_address);

/* A UDP socket that is connected to @to, for asking the kernel about the route; or -1. */
int nc_peer_connect(const struct nc_peer *to);

/* Sets @source to this host's address towards @to. Returns false if there is no route. */
bool nc_address_source(const struct nc_address *to, struct nc_ip *source);

#endif
