#include "setup/interface.h"

#include <errno.h>
#include <libmnl/libmnl.h>
#include <net/if.h>
#include <net/if_arp.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>
#include <linux/ethtool.h>
#include <linux/rtnetlink.h>
#include <linux/sockios.h>

#define DUMP_BYTES 32768

/* The drivers whose native XDP needs a smaller MTU than one page holds. */
static const struct {
	const char *driver;
	uint32_t mtu;
} native_mtus[] = { { "gve", 2032 }, { "i40e", 3046 }, { "ice", 3046 }, { "ixgbe", 3046 } };

static bool ask(const char *name, unsigned long what, struct ifreq *request)
{
	int probe = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	bool good;

	if (probe < 0)
		return false;
	snprintf(request->ifr_name, sizeof(request->ifr_name), "%s", name);
	good = !ioctl(probe, what, request);
	close(probe);
	return good;
}

bool nc_ethtool(const char *name, void *command)
{
	return ask(name, SIOCETHTOOL, &(struct ifreq){ .ifr_data = command });
}

uint32_t nc_driver_native_mtu(const char *driver)
{
	for (size_t i = 0; i < ARRAY_SIZE(native_mtus); i++) {
		if (!strcmp(driver, native_mtus[i].driver))
			return native_mtus[i].mtu;
	}
	return NC_MAX_MTU;
}

static void ask_driver(struct nc_interface *interface, const char *name)
{
	struct ethtool_channels channels = { .cmd = ETHTOOL_GCHANNELS };
	struct ethtool_drvinfo driver = { .cmd = ETHTOOL_GDRVINFO };
	struct ethtool_value checksums = { .cmd = ETHTOOL_GTXCSUM };
	struct ethtool_cmd link = { .cmd = ETHTOOL_GSET };
	uint32_t mbits;

	nc_ethtool(name, &driver);
	memcpy(interface->driver, driver.driver, sizeof(interface->driver));
	interface->most_native_mtu = nc_driver_native_mtu(interface->driver);
	interface->needs_headroom = !strcmp(interface->driver, "virtio_net");
	interface->passes_batches = !strcmp(interface->driver, "veth") &&
				    nc_ethtool(name, &checksums) && checksums.data;
	/* A driver that does not answer has one queue. */
	nc_ethtool(name, &channels);
	interface->queues = CLAMP(channels.rx_count + channels.combined_count, 1, NC_MAX_QUEUES);
	interface->most_queues = MAX(channels.max_rx, channels.max_combined);
	/* A veth claims 10 Gbit/s, but has no queue that drains at that rate. */
	interface->has_speed = strcmp(driver.driver, "veth") != 0 && nc_ethtool(name, &link);
	/* Not ethtool_cmd_speed(), whose shift overflows for an unknown speed. */
	mbits = (uint32_t)link.speed_hi << 16 | link.speed;
	interface->bits_per_s = mbits == (uint32_t)SPEED_UNKNOWN ? 0 : mbits * 1000000ULL;
}

static int add_member(const struct nlmsghdr *message, void *context)
{
	const struct ifinfomsg *link = mnl_nlmsg_get_payload(message);
	struct nc_interface *interface = context, found;
	struct nc_interface_member member = { .ifindex = link->ifi_index };

	if (interface->member_count == NC_MAX_MEMBERS ||
	    !if_indextoname(member.ifindex, member.name))
		return MNL_CB_OK;
	ask_driver(&found, member.name);
	member.queues = found.queues;
	interface->members[interface->member_count++] = member;
	interface->most_native_mtu = MIN(interface->most_native_mtu, found.most_native_mtu);
	interface->needs_headroom |= found.needs_headroom;
	return MNL_CB_OK;
}

static void list_members(struct nc_interface *interface)
{
	struct mnl_socket *socket = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC);
	uint32_t buffer[DUMP_BYTES / 4];
	struct nlmsghdr *request = mnl_nlmsg_put_header(buffer);
	ssize_t bytes;

	if (!socket)
		return;
	request->nlmsg_type = RTM_GETLINK;
	request->nlmsg_flags = NLM_F_REQUEST | NLM_F_DUMP;
	mnl_nlmsg_put_extra_header(request, sizeof(struct ifinfomsg));
	mnl_attr_put_u32(request, IFLA_MASTER, interface->ifindex);
	bytes = mnl_socket_sendto(socket, request, request->nlmsg_len);
	while (bytes > 0 && (bytes = mnl_socket_recvfrom(socket, buffer, sizeof(buffer))) > 0 &&
	       mnl_cb_run(buffer, bytes, 0, 0, add_member, interface) == MNL_CB_OK)
		;
	mnl_socket_close(socket);
}

int nc_interface_read(struct nc_interface *interface, const char *name, struct nc_error *error)
{
	struct ifreq request = {};

	*interface = (struct nc_interface){};
	if (!ask(name, SIOCGIFINDEX, &request))
		return errno == ENODEV ? nc_fail(error, ENODEV,
						 "interfaces: there is no interface '%s'", name)
				       : nc_fail_errno(error, "%s", name);
	interface->ifindex = request.ifr_ifindex;
	if (!ask(name, SIOCGIFMTU, &request))
		return nc_fail_errno(error, "%s: cannot read its MTU", name);
	interface->mtu = request.ifr_mtu;
	if (!ask(name, SIOCGIFHWADDR, &request) || request.ifr_hwaddr.sa_family != ARPHRD_ETHER)
		return nc_fail(
			error, EINVAL,
			"interfaces: %s is not an Ethernet interface; leave it out, as hosts behind a tunnel are served without it",
			name);
	memcpy(interface->mac, request.ifr_hwaddr.sa_data, ETH_ALEN);
	ask_driver(interface, name);
	if (!strcmp(interface->driver, "bonding") || !strcmp(interface->driver, "hv_netvsc"))
		list_members(interface);
	return 0;
}

bool nc_prefers_generic(const struct nc_config *config)
{
	struct nc_interface interface;
	struct nc_error error;

	if (config->mode != NC_MODE_AUTO)
		return config->mode == NC_MODE_GENERIC;
	for (unsigned int i = 0; i < config->interfaces.count; i++) {
		if (nc_interface_read(&interface, config->interfaces.names[i], &error) ||
		    !interface.passes_batches)
			return false;
	}
	return true;
}

uint32_t nc_interface_transmit_drops(const struct ifaddrs *links, const char *name)
{
	for (const struct ifaddrs *entry = links; entry; entry = entry->ifa_next) {
		if (entry->ifa_addr && entry->ifa_addr->sa_family == AF_PACKET && entry->ifa_data &&
		    !strcmp(entry->ifa_name, name))
			return ((const struct rtnl_link_stats *)entry->ifa_data)->tx_dropped;
	}
	return 0;
}
