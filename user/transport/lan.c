#include "transport/lan.h"

#include <ifaddrs.h>
#include <net/if.h>
#include <string.h>

#define SILENT_NS      (400 * NC_MS) /* four ANNOUNCEs */
#define JUDGED_PACKETS 2048

static unsigned int interface_with(const struct nc_ip *ip)
{
	struct ifaddrs *list;
	unsigned int ifindex = 0;

	if (getifaddrs(&list))
		return 0;
	for (const struct ifaddrs *entry = list; entry && !ifindex; entry = entry->ifa_next) {
		struct nc_ip own;

		if (nc_ip_of_interface(entry, &own) && nc_ip_equal(&own, ip))
			ifindex = if_nametoindex(entry->ifa_name);
	}
	freeifaddrs(list);
	return ifindex;
}

/* Connected, so that it takes only the node's datagrams. */
static bool subscribe(int fd, const struct nc_channel *channel, const struct nc_address *address)
{
	int family = channel->outlet.family;
	struct group_req request = { .gr_interface = interface_with(&channel->local.ip) };
	union nc_sockaddr group, node;
	socklen_t bytes = nc_address_to_socket(address, family, &group);

	nc_address_to_socket(&channel->node, family, &node);
	memcpy(&request.gr_group, &group, bytes);
	if (family == AF_INET6)
		group.ipv6.sin6_scope_id = request.gr_interface;
	return nc_socket_set(fd, SOL_SOCKET, SO_REUSEADDR, 1) && !bind(fd, &group.any, bytes) &&
	       !connect(fd, &node.any, bytes) &&
	       !setsockopt(fd, family == AF_INET ? IPPROTO_IP : IPPROTO_IPV6, MCAST_JOIN_GROUP,
			   &request, sizeof(request));
}

/* A switch's storm control lets the few ANNOUNCEs through, and drops much of the data. */
static bool is_throttled(struct nc_lan *lan, const struct nearcast_result *counts)
{
	int64_t lost = counts->lost_packets - lan->lost_packets;
	int64_t sent = lost + (int64_t)(counts->data_packets - lan->data_packets);

	if (sent < JUDGED_PACKETS)
		return false;
	lan->lost_packets = counts->lost_packets;
	lan->data_packets = counts->data_packets;
	return lost > sent / 3;
}

enum nc_lan_state nc_lan_follow(struct nc_lan *lan, struct nc_channel *channel,
				const struct nearcast_result *counts, bool live, uint64_t now_ns)
{
	bool heard = channel->lan_heard_ns && channel->lan_heard_ns + SILENT_NS > now_ns;
	struct nc_address wanted = {};

	lan->given_up |= is_throttled(lan, counts) && heard;
	if (live && !lan->given_up)
		wanted = lan->offered;
	if (!nc_address_equal(&wanted, &lan->joined)) {
		nc_channel_close_lan(channel);
		heard = false;
		lan->joined = wanted;
		lan->given_up |= wanted.port && (!nc_channel_open_lan(channel) ||
						 !subscribe(channel->lan_fd, channel, &wanted));
	}
	return lan->given_up ? NC_LAN_NO : heard ? NC_LAN_HEARD : NC_LAN_WILLING;
}
