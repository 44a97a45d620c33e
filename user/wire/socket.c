#include "wire/socket.h"

bool nc_socket_set(int fd, int level, int option, int value)
{
	return !setsockopt(fd, level, option, &value, sizeof(value));
}

int nc_socket_open(int family)
{
	int fd = socket(family, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

	if (fd < 0)
		return -1;
	nc_socket_set(fd, IPPROTO_IP, IP_TTL, NC_TTL);
	nc_socket_set(fd, IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_DO);
	nc_socket_set(fd, IPPROTO_IPV6, IPV6_UNICAST_HOPS, NC_TTL);
	nc_socket_set(fd, IPPROTO_IPV6, IPV6_MTU_DISCOVER, IPV6_PMTUDISC_DO);
	return fd;
}

size_t nc_socket_grow_buffers(int fd, int bytes)
{
	if (!nc_socket_set(fd, SOL_SOCKET, SO_SNDBUFFORCE, bytes))
		nc_socket_set(fd, SOL_SOCKET, SO_SNDBUF, bytes);
	if (!nc_socket_set(fd, SOL_SOCKET, SO_RCVBUFFORCE, bytes))
		nc_socket_set(fd, SOL_SOCKET, SO_RCVBUF, bytes);
	getsockopt(fd, SOL_SOCKET, SO_RCVBUF, &bytes, &(socklen_t){ sizeof(bytes) });
	return bytes;
}
