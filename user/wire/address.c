#include "wire/address.h"

#include <arpa/inet.h>
#include <ifaddrs.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

struct nc_ip nc_ip_from_v4(__be32 ipv4)
{
	return (struct nc_ip){ { 0, 0, htonl(0xffff), ipv4 } };
}

struct nc_ip nc_ip_through(uint32_t ifindex)
{
	return (struct nc_ip){ { htonl(0xfe800000), 0, htonl(NC_MAGIC), htonl(ifindex) } };
}

uint32_t nc_ip_scope(const struct nc_ip *ip)
{
	struct nc_ip through = nc_ip_through(ntohl(ip->word[3]));

	return nc_ip_equal(ip, &through) ? ntohl(ip->word[3]) : 0;
}

bool nc_ip_of_interface(const struct ifaddrs *entry, struct nc_ip *ip)
{
	const struct sockaddr *address = entry->ifa_addr;

	if (!address || (address->sa_family != AF_INET && address->sa_family != AF_INET6))
		return false;
	*ip = nc_address_from_socket(address).ip;
	return !IN6_IS_ADDR_LINKLOCAL((const struct in6_addr *)ip) || nc_ip_scope(ip);
}

bool nc_ip_is_set(const struct nc_ip *ip)
{
	return ip->word[3] || (!nc_ip_is_v4(ip) && (ip->word[0] | ip->word[1] | ip->word[2]));
}

bool nc_ip_is_loopback(const struct nc_ip *ip)
{
	if (nc_ip_is_v4(ip))
		return ntohl(ip->word[3]) >> 24 == IN_LOOPBACKNET;
	return !memcmp(ip, &in6addr_loopback, sizeof(*ip));
}

bool nc_address_equal(const struct nc_address *a, const struct nc_address *b)
{
	return a->port == b->port && nc_ip_equal(&a->ip, &b->ip);
}

bool nc_address_among(const struct nc_address *address, const struct nc_address *list, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		if (nc_address_equal(address, &list[i]))
			return true;
	}
	return false;
}

unsigned int nc_ip_prefix_bits(const struct nc_ip *ip)
{
	unsigned int bits = 128;
	struct ifaddrs *list;

	if (getifaddrs(&list))
		return bits;
	for (const struct ifaddrs *entry = list; entry; entry = entry->ifa_next) {
		struct nc_ip own, mask;

		if (!entry->ifa_netmask || !nc_ip_of_interface(entry, &own) ||
		    !nc_ip_equal(&own, ip))
			continue;
		mask = nc_address_from_socket(entry->ifa_netmask).ip;
		for (int word = nc_ip_is_v4(ip) ? 3 : 0; word < 4; word++)
			bits -= __builtin_popcount(~mask.word[word]);
		break;
	}
	freeifaddrs(list);
	return bits;
}

int nc_address_compare(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct nc_address));
}

struct nc_address nc_address_from_socket(const struct sockaddr *socket_address)
{
	const union nc_sockaddr *from = (const void *)socket_address;
	struct nc_address address = { .port = from->ipv4.sin_port };

	if (socket_address->sa_family == AF_INET)
		address.ip = nc_ip_from_v4(from->ipv4.sin_addr.s_addr);
	else
		memcpy(&address.ip, &from->ipv6.sin6_addr, sizeof(address.ip));
	return address;
}

socklen_t nc_address_to_socket(const struct nc_address *address, int family,
			       union nc_sockaddr *socket_address)
{
	memset(socket_address, 0, sizeof(*socket_address));
	socket_address->any.sa_family = family;
	socket_address->ipv4.sin_port = address->port;
	if (family == AF_INET) {
		socket_address->ipv4.sin_addr.s_addr = address->ip.word[3];
		return sizeof(socket_address->ipv4);
	}
	memcpy(&socket_address->ipv6.sin6_addr, &address->ip, sizeof(address->ip));
	socket_address->ipv6.sin6_scope_id = nc_ip_scope(&address->ip);
	return sizeof(socket_address->ipv6);
}

int nc_peer_connect(const struct nc_peer *to)
{
	int family = nc_ip_is_v4(&to->address.ip) ? AF_INET : AF_INET6;
	int fd = socket(family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	struct nc_address local = { .ip = to->local };
	union nc_sockaddr from, address;

	if (fd < 0)
		return -1;
	if ((nc_ip_is_set(&local.ip) &&
	     bind(fd, &from.any, nc_address_to_socket(&local, family, &from))) ||
	    connect(fd, &address.any, nc_address_to_socket(&to->address, family, &address))) {
		close(fd);
		return -1;
	}
	return fd;
}

bool nc_address_source(const struct nc_address *to, struct nc_ip *source)
{
	int fd = nc_peer_connect(&(struct nc_peer){ .address = *to });
	union nc_sockaddr local = {};
	bool found;

	if (fd < 0)
		return false;
	found = !getsockname(fd, &local.any, &(socklen_t){ sizeof(local) });
	close(fd);
	*source = nc_address_from_socket(&local.any).ip;
	return found;
}

struct nc_address_text nc_address_format(const struct nc_address *address)
{
	bool ipv4 = nc_ip_is_v4(&address->ip);
	struct nc_address_text result;
	char ip[INET6_ADDRSTRLEN];

	inet_ntop(ipv4 ? AF_INET : AF_INET6, &address->ip.word[ipv4 ? 3 : 0], ip, sizeof(ip));
	if (!address->port || ntohs(address->port) == NC_PORT)
		snprintf(result.text, sizeof(result.text), "%s", ip);
	else
		snprintf(result.text, sizeof(result.text), ipv4 ? "%s:%u" : "[%s]:%u", ip,
			 ntohs(address->port));
	return result;
}
