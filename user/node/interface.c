#include "node/interface.h"

#include <errno.h>
#include <net/if.h>
#include <net/if_arp.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>
#include <linux/ethtool.h>
#include <linux/if_link.h>
#include <linux/sockios.h>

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

static void ask_driver(struct nc_interface *interface, const char *name)
{
	struct ethtool_channels channels = { .cmd = ETHTOOL_GCHANNELS };
	struct ethtool_drvinfo driver = { .cmd = ETHTOOL_GDRVINFO };
	struct ethtool_cmd link = { .cmd = ETHTOOL_GSET };
	uint32_t mbits;

	nc_ethtool(name, &driver);
	memcpy(interface->driver, driver.driver, sizeof(interface->driver));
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

int nc_interface_read(struct nc_interface *interface, const char *name, struct nc_error *error)
{
	struct ifreq request = {};

	if (!ask(name, SIOCGIFINDEX, &request))
		return errno == ENODEV ? nc_fail(error, ENODEV,
						 "interfaces: there is no interface '%s'", name)
				       : nc_fail_errno(error, "%s", name);
	interface->ifindex = request.ifr_ifindex;
	if (!ask(name, SIOCGIFMTU, &request))
		return nc_fail_errno(error, "%s: cannot read its MTU", name);
	interface->mtu = request.ifr_mtu;
	if (!ask(name, SIOCGIFHWADDR, &request) || request.ifr_hwaddr.sa_family != ARPHRD_ETHER)
		return nc_fail(error, EINVAL, "interfaces: %s is not an Ethernet interface", name);
	memcpy(interface->mac, request.ifr_hwaddr.sa_data, ETH_ALEN);
	ask_driver(interface, name);
	return 0;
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
