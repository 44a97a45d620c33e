#include "node/routes.h"

#include <errno.h>
#include <libmnl/libmnl.h>
#include <linux/neighbour.h>
#include <linux/rtnetlink.h>
#include <string.h>

#define BUFFER_BYTES 8192
#define NEWS_GROUPS                                                             \
	(RTMGRP_LINK | RTMGRP_NEIGH | RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR | \
	 RTMGRP_IPV4_ROUTE | RTMGRP_IPV6_ROUTE)

struct query {
	struct nc_next_hop *hop;
	struct nc_ip gateway;
	bool has_mac;
};

static struct mnl_socket *open_socket(unsigned int groups, int flags)
{
	struct mnl_socket *socket = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC | flags);

	if (!socket || !mnl_socket_bind(socket, groups, MNL_SOCKET_AUTOPID))
		return socket;
	mnl_socket_close(socket);
	return NULL;
}

int nc_routes_open(struct nc_routes *routes, struct nc_error *error)
{
	routes->queries = open_socket(0, 0);
	routes->news = open_socket(NEWS_GROUPS, SOCK_NONBLOCK);
	return routes->queries && routes->news ? 0 : nc_fail_errno(error, "cannot open netlink");
}

void nc_routes_close(struct nc_routes *routes)
{
	if (routes->queries)
		mnl_socket_close(routes->queries);
	if (routes->news)
		mnl_socket_close(routes->news);
}

static void put_ip(struct nlmsghdr *message, uint16_t type, const struct nc_ip *ip)
{
	bool ipv4 = nc_ip_is_v4(ip);

	mnl_attr_put(message, type, ipv4 ? 4 : 16, &ip->word[ipv4 ? 3 : 0]);
}

static void get_ip(struct nc_ip *ip, const void *data, size_t bytes)
{
	if (bytes == 4)
		*ip = nc_ip_from_v4(0);
	if (bytes == 4 || bytes == 16)
		memcpy((char *)(ip + 1) - bytes, data, bytes);
}

static int read_metric(const struct nlattr *attribute, void *context)
{
	if (mnl_attr_get_type(attribute) == RTAX_MTU)
		((struct query *)context)->hop->mtu = mnl_attr_get_u32(attribute);
	return MNL_CB_OK;
}

static int read_route(const struct nlattr *attribute, void *context)
{
	const char *data = mnl_attr_get_payload(attribute);
	size_t bytes = mnl_attr_get_payload_len(attribute);
	struct query *query = context;

	switch (mnl_attr_get_type(attribute)) {
	case RTA_OIF:
		query->hop->ifindex = mnl_attr_get_u32(attribute);
		break;
	case RTA_GATEWAY:
		get_ip(&query->gateway, data, bytes);
		break;
	case RTA_VIA: /* an IPv4 route with an IPv6 next hop, as BGP unnumbered makes */
		get_ip(&query->gateway, data + sizeof(struct rtvia), bytes - sizeof(struct rtvia));
		break;
	case RTA_METRICS:
		return mnl_attr_parse_nested(attribute, read_metric, query);
	}
	return MNL_CB_OK;
}

static int read_neighbour(const struct nlattr *attribute, void *context)
{
	struct query *query = context;

	/* The kernel includes the address only while it is valid. */
	if (mnl_attr_get_type(attribute) == NDA_LLADDR &&
	    mnl_attr_get_payload_len(attribute) == ETH_ALEN) {
		memcpy(query->hop->mac, mnl_attr_get_payload(attribute), ETH_ALEN);
		query->has_mac = true;
	}
	return MNL_CB_OK;
}

static int read_answer(const struct nlmsghdr *message, void *query)
{
	if (message->nlmsg_type == RTM_NEWROUTE)
		return mnl_attr_parse(message, sizeof(struct rtmsg), read_route, query);
	return mnl_attr_parse(message, sizeof(struct ndmsg), read_neighbour, query);
}

/* The answer overwrites @request, which starts a buffer of BUFFER_BYTES. */
static int exchange(struct nc_routes *routes, struct nlmsghdr *request, uint16_t type,
		    struct query *query)
{
	ssize_t bytes;

	request->nlmsg_type = type;
	request->nlmsg_flags = NLM_F_REQUEST;
	request->nlmsg_seq = ++routes->sequence;
	if (mnl_socket_sendto(routes->queries, request, request->nlmsg_len) < 0)
		return -errno;
	bytes = mnl_socket_recvfrom(routes->queries, request, BUFFER_BYTES);
	if (bytes < 0 || mnl_cb_run(request, bytes, routes->sequence, 0, read_answer, query) < 0)
		return -errno;
	return 0;
}

static int ask_kernel(struct nc_routes *routes, struct nc_next_hop *hop)
{
	uint32_t buffer[BUFFER_BYTES / 4];
	struct query query = { .hop = hop, .gateway = hop->ip };
	struct nlmsghdr *request = mnl_nlmsg_put_header(buffer);
	struct rtmsg *route = mnl_nlmsg_put_extra_header(request, sizeof(*route));
	struct ndmsg *neighbour;
	int err;

	route->rtm_family = nc_ip_is_v4(&hop->ip) ? AF_INET : AF_INET6;
	route->rtm_dst_len = route->rtm_src_len = nc_ip_is_v4(&hop->ip) ? 32 : 128;
	put_ip(request, RTA_DST, &hop->ip);
	put_ip(request, RTA_SRC, &hop->local_ip);
	if (nc_ip_scope(&hop->ip))
		mnl_attr_put_u32(request, RTA_OIF, nc_ip_scope(&hop->ip));
	err = exchange(routes, request, RTM_GETROUTE, &query);
	if (err)
		return err;

	request = mnl_nlmsg_put_header(buffer);
	neighbour = mnl_nlmsg_put_extra_header(request, sizeof(*neighbour));
	neighbour->ndm_family = nc_ip_is_v4(&query.gateway) ? AF_INET : AF_INET6;
	neighbour->ndm_ifindex = hop->ifindex;
	put_ip(request, NDA_DST, &query.gateway);
	return exchange(routes, request, RTM_GETNEIGH, &query) || !query.has_mac ? -EAGAIN : 0;
}

int nc_routes_find(struct nc_routes *routes, const struct nc_peer *peer, struct nc_next_hop *hop)
{
	const struct nc_ip *ip = &peer->address.ip;
	struct nc_next_hop *cached =
		&routes->cache[ntohl(ip->word[3] ^ ip->word[1]) % (ARRAY_SIZE(routes->cache) - 3)];
	int err;

	if (cached->ifindex && nc_ip_equal(&cached->ip, ip) &&
	    nc_ip_equal(&cached->local_ip, &peer->local)) {
		*hop = *cached;
		return 0;
	}
	*hop = (struct nc_next_hop){ .ip = *ip, .local_ip = peer->local };
	err = ask_kernel(routes, hop);
	if (!err)
		*cached = *hop;
	return err;
}

int nc_routes_fd(const struct nc_routes *routes)
{
	return mnl_socket_get_fd(routes->news);
}

bool nc_routes_follow(struct nc_routes *routes)
{
	uint32_t buffer[BUFFER_BYTES / 4];
	const struct nlmsghdr *message = (void *)buffer;
	bool interfaces = false;
	ssize_t bytes;

	memset(routes->cache, 0, sizeof(routes->cache));
	/* After news that was lost or too long to read, anything may have changed. */
	while ((bytes = mnl_socket_recvfrom(routes->news, buffer, sizeof(buffer))) > 0 ||
	       errno == ENOBUFS || errno == ENOSPC)
		interfaces |= bytes < 0 || message->nlmsg_type <= RTM_DELADDR;
	return interfaces;
}
