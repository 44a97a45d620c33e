#include "node/netlink/routes.h"

#include <errno.h>
#include <libmnl/libmnl.h>
#include <net/if_arp.h>
#include <string.h>
#include <linux/neighbour.h>
#include <linux/rtnetlink.h>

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

int nc_routes_open(struct nc_routes *routes, const struct nc_control *control,
		   struct nc_error *error)
{
	/* `ip vrf exec` binds all of a program's sockets to the VRF. */
	getsockopt(control->outlet.fd, SOL_SOCKET, SO_BINDTOIFINDEX, &routes->vrf,
		   &(socklen_t){ sizeof(routes->vrf) });
	routes->udp_port = htons(control->port);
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

static int read_link_mtu(const struct nlattr *attribute, void *context)
{
	struct nc_next_hop *hop = context;

	if (mnl_attr_get_type(attribute) == IFLA_MTU)
		hop->mtu = MIN(hop->mtu ?: UINT32_MAX, mnl_attr_get_u32(attribute));
	return MNL_CB_OK;
}

static int read_link(const struct nlmsghdr *message, struct nc_next_hop *hop)
{
	const struct ifinfomsg *link = mnl_nlmsg_get_payload(message);
	struct nc_tunnel_mac mac = { NC_TUNNEL_MAC_PREFIX, htonl(hop->ifindex) };

	hop->is_tunnel = link->ifi_type != ARPHRD_ETHER && link->ifi_type != ARPHRD_LOOPBACK;
	if (!hop->is_tunnel)
		return MNL_CB_OK;
	memcpy(hop->mac, &mac, sizeof(mac));
	return mnl_attr_parse(message, sizeof(*link), read_link_mtu, hop);
}

static int read_answer(const struct nlmsghdr *message, void *context)
{
	struct query *query = context;

	if (message->nlmsg_type == RTM_NEWROUTE)
		return mnl_attr_parse(message, sizeof(struct rtmsg), read_route, query);
	if (message->nlmsg_type == RTM_NEWLINK)
		return read_link(message, query->hop);
	return mnl_attr_parse(message, sizeof(struct ndmsg), read_neighbour, query);
}

/* The answer overwrites @request, which starts a buffer of BUFFER_BYTES. */
static int exchange(struct nc_routes *routes, struct nlmsghdr *request, uint16_t type,
		    struct query *query)
{
	ssize_t bytes;

	request->nlmsg_type = type;
	request->nlmsg_flags |= NLM_F_REQUEST;
	request->nlmsg_seq = ++routes->sequence;
	if (mnl_socket_sendto(routes->queries, request, request->nlmsg_len) < 0)
		return -errno;
	bytes = mnl_socket_recvfrom(routes->queries, request, BUFFER_BYTES);
	if (bytes < 0 || mnl_cb_run(request, bytes, routes->sequence, 0, read_answer, query) < 0)
		return -errno;
	return 0;
}

/* The ports are part of the question, as they may choose among equal routes, or a rule. */
static int ask_route(struct nc_routes *routes, struct query *query)
{
	uint32_t buffer[BUFFER_BYTES / 4];
	const struct nc_next_hop *hop = query->hop;
	struct nlmsghdr *request = mnl_nlmsg_put_header(buffer);
	struct rtmsg *route = mnl_nlmsg_put_extra_header(request, sizeof(*route));
	uint32_t device = nc_ip_scope(&hop->to.ip) ?: routes->vrf;

	route->rtm_family = nc_ip_is_v4(&hop->to.ip) ? AF_INET : AF_INET6;
	route->rtm_dst_len = route->rtm_src_len = nc_ip_is_v4(&hop->to.ip) ? 32 : 128;
	put_ip(request, RTA_DST, &hop->to.ip);
	put_ip(request, RTA_SRC, &hop->local_ip);
	mnl_attr_put_u8(request, RTA_IP_PROTO, IPPROTO_UDP);
	mnl_attr_put_u16(request, RTA_SPORT, routes->udp_port);
	mnl_attr_put_u16(request, RTA_DPORT, hop->to.port);
	if (device)
		mnl_attr_put_u32(request, RTA_OIF, device);
	return exchange(routes, request, RTM_GETROUTE, query);
}

/* RTM_GETNEIGH reads the gateway's MAC address, and RTM_NEWNEIGH makes the kernel look for it. */
static void ask_neighbour(struct nc_routes *routes, struct query *query, uint16_t type)
{
	uint32_t buffer[BUFFER_BYTES / 4];
	struct nlmsghdr *request = mnl_nlmsg_put_header(buffer);
	struct ndmsg *neighbour = mnl_nlmsg_put_extra_header(request, sizeof(*neighbour));

	neighbour->ndm_family = nc_ip_is_v4(&query->gateway) ? AF_INET : AF_INET6;
	neighbour->ndm_ifindex = query->hop->ifindex;
	if (type == RTM_NEWNEIGH) {
		request->nlmsg_flags = NLM_F_CREATE | NLM_F_ACK;
		neighbour->ndm_flags = NTF_USE;
	}
	put_ip(request, NDA_DST, &query->gateway);
	exchange(routes, request, type, query);
}

static void ask_link(struct nc_routes *routes, struct query *query)
{
	uint32_t buffer[BUFFER_BYTES / 4];
	struct nlmsghdr *request = mnl_nlmsg_put_header(buffer);
	struct ifinfomsg *link = mnl_nlmsg_put_extra_header(request, sizeof(*link));

	link->ifi_index = query->hop->ifindex;
	exchange(routes, request, RTM_GETLINK, query);
}

static int ask_kernel(struct nc_routes *routes, struct nc_next_hop *hop)
{
	struct query query = { .hop = hop, .gateway = hop->to.ip };
	int err = ask_route(routes, &query);

	if (err)
		return err;
	ask_neighbour(routes, &query, RTM_GETNEIGH);
	if (!query.has_mac)
		ask_link(routes, &query);
	if (query.has_mac || hop->is_tunnel)
		return 0;
	/*
	 * The kernel is told to find the MAC address, as the daemon's own packets may take another
	 * gateway and so never cause that.
	 */
	ask_neighbour(routes, &query, RTM_NEWNEIGH);
	return -EAGAIN;
}

int nc_routes_find(struct nc_routes *routes, const struct nc_peer *peer, struct nc_next_hop *hop)
{
	const struct nc_address *to = &peer->address;
	uint32_t hash = ntohl(to->ip.word[3] ^ to->ip.word[1]) + to->port;
	struct nc_next_hop *cached = &routes->cache[hash % (ARRAY_SIZE(routes->cache) - 3)];
	int err;

	if (cached->ifindex && nc_address_equal(&cached->to, to) &&
	    nc_ip_equal(&cached->local_ip, &peer->local)) {
		*hop = *cached;
		return 0;
	}
	*hop = (struct nc_next_hop){ .to = *to, .local_ip = peer->local };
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
