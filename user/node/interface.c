#include "node/interface.h"

#include <errno.h>
#include <net/if.h>
#include <net/if_arp.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>

/* A veth claims 10 Gbit/s, but has no queue that drains at that rate. */
static void ask_speed(int probe, struct ifreq request, struct nc_interface *interface)
{
	struct ethtool_drvinfo driver = { .cmd = ETHTOOL_GDRVINFO };
	struct ethtool_cmd link = { .cmd = ETHTOOL_GSET };
	uint32_t mbits;

	request.ifr_data = (void *)&driver;
	ioctl(probe, SIOCETHTOOL, &request);
	request.ifr_data = (void *)&link;
	interface->has_speed =
		strcmp(driver.driver, "veth") != 0 && !ioctl(probe, SIOCETHTOOL, &request);
	mbits = ethtool_cmd_speed(&link);
	interface->bits_per_s = mbits == (uint32_t)SPEED_UNKNOWN ? 0 : mbits * 1000000ULL;
}

static int ask(int probe, struct nc_interface *interface, const char *name, struct nc_error *error)
{
	struct ethtool_channels channels = { .cmd = ETHTOOL_GCHANNELS };
	struct ifreq request = {};

	snprintf(request.ifr_name, sizeof(request.ifr_name), "%s", name);
	if (ioctl(probe, SIOCGIFINDEX, &request))
		return nc_fail(error, ENODEV, "interfaces: there is no interface '%s'", name);
	interface->ifindex = request.ifr_ifindex;
	if (ioctl(probe, SIOCGIFMTU, &request))
		return nc_fail_errno(error, "%s: cannot read its MTU", name);
	interface->mtu = request.ifr_mtu;
	if (ioctl(probe, SIOCGIFHWADDR, &request) || request.ifr_hwaddr.sa_family != ARPHRD_ETHER)
		return nc_fail(error, EINVAL, "interfaces: %s is not an Ethernet interface", name);
	memcpy(interface->mac, request.ifr_hwaddr.sa_data, ETH_ALEN);

	/* A driver that does not answer has one queue. */
	request.ifr_data = (void *)&channels;
	ioctl(probe, SIOCETHTOOL, &request);
	interface->queues = CLAMP(channels.rx_count + channels.combined_count, 1, NC_MAX_QUEUES);
	ask_speed(probe, request, interface);
	return 0;
}

int nc_interface_read(struct nc_interface *interface, const char *name, struct nc_error *error)
{
	int probe = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0), err;

	if (probe < 0)
		return nc_fail_errno(error, "cannot open a socket");
	err = ask(probe, interface, name, error);
	close(probe);
	return err;
}
