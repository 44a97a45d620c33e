#include "node/netlink/own_link.h"

#include <errno.h>
#include <fcntl.h>
#include <libmnl/libmnl.h>
#include <net/if.h>
#include <unistd.h>
#include <linux/ethtool.h>
#include <linux/rtnetlink.h>
#include <linux/veth.h>

#include "setup/interface.h"

#define BUFFER_BYTES 8192
#define IPV6_MTU_MIN 1280

enum end {
	NODE_END,
	HOST_END,
	SPLITTER_ENTRY,
	SPLITTER_EXIT,
};

static struct nc_link_name name_of(enum end end, uint16_t udp_port)
{
	static const char suffixes[][2] = { "", "h", "s", "t" };
	struct nc_link_name name;

	snprintf(name.text, sizeof(name.text), "nearcast%u%.1s", udp_port, suffixes[end]);
	return name;
}

struct nc_link_name nc_own_link_name(uint16_t udp_port)
{
	return name_of(NODE_END, udp_port);
}

struct nc_link_name nc_own_link_host_name(uint16_t udp_port)
{
	return name_of(HOST_END, udp_port);
}

/* The answer overwrites @request, which starts a buffer of BUFFER_BYTES. Failure sets errno. */
static bool tell_kernel(struct nlmsghdr *request, uint16_t type, uint16_t flags)
{
	struct mnl_socket *socket = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC);
	ssize_t bytes;
	bool good;

	if (!socket)
		return false;
	request->nlmsg_type = type;
	request->nlmsg_flags = NLM_F_REQUEST | NLM_F_ACK | flags;
	good = mnl_socket_sendto(socket, request, request->nlmsg_len) > 0 &&
	       (bytes = mnl_socket_recvfrom(socket, request, BUFFER_BYTES)) > 0 &&
	       mnl_cb_run(request, bytes, 0, 0, NULL, NULL) >= 0;
	mnl_socket_close(socket);
	return good;
}

static struct ifinfomsg *put_link(struct nlmsghdr *request, const char *name)
{
	struct ifinfomsg *link = mnl_nlmsg_put_extra_header(request, sizeof(*link));

	mnl_attr_put_strz(request, IFLA_IFNAME, name);
	return link;
}

/* Of the end @first and the one after it. */
static bool make_pair(enum end first, uint16_t udp_port, uint32_t mtu)
{
	uint32_t buffer[BUFFER_BYTES / 4];
	struct nlmsghdr *request = mnl_nlmsg_put_header(buffer);
	struct nlattr *info, *data, *peer;

	put_link(request, name_of(first, udp_port).text);
	mnl_attr_put_u32(request, IFLA_MTU, mtu);
	if (first == SPLITTER_ENTRY)
		mnl_attr_put_u32(request, IFLA_GSO_MAX_SEGS, 1);
	info = mnl_attr_nest_start(request, IFLA_LINKINFO);
	mnl_attr_put_strz(request, IFLA_INFO_KIND, "veth");
	data = mnl_attr_nest_start(request, IFLA_INFO_DATA);
	peer = mnl_attr_nest_start(request, VETH_INFO_PEER);
	put_link(request, name_of(first + 1, udp_port).text);
	mnl_attr_put_u32(request, IFLA_MTU, mtu);
	mnl_attr_nest_end(request, peer);
	mnl_attr_nest_end(request, data);
	mnl_attr_nest_end(request, info);
	return tell_kernel(request, RTM_NEWLINK, NLM_F_CREATE | NLM_F_EXCL) || errno == EEXIST;
}

/* On a host that has IPv6 turned off. If this fails, so will adding the address. */
static void allow_ipv6(const char *name)
{
	char path[64];
	FILE *file;

	snprintf(path, sizeof(path), "/proc/sys/net/ipv6/conf/%s/disable_ipv6", name);
	file = fopen(path, "we");
	if (file) {
		fputc('0', file);
		fclose(file);
	}
}

/*
 * With no address of the kernel's making, a socket can choose only ours as its source. For XDP an
 * end needs GRO and finished checksums; tc does better with a veth's usual @offloads.
 */
static bool prepare_end(const char *name, bool offloads)
{
	uint32_t buffer[BUFFER_BYTES / 4];
	struct nlmsghdr *request = mnl_nlmsg_put_header(buffer);
	struct nlattr *families, *ipv6;

	put_link(request, name);
	families = mnl_attr_nest_start(request, IFLA_AF_SPEC);
	ipv6 = mnl_attr_nest_start(request, AF_INET6);
	mnl_attr_put_u8(request, IFLA_INET6_ADDR_GEN_MODE, IN6_ADDR_GEN_MODE_NONE);
	mnl_attr_nest_end(request, ipv6);
	mnl_attr_nest_end(request, families);
	return (tell_kernel(request, RTM_SETLINK, 0) || errno == EAFNOSUPPORT) &&
	       nc_ethtool(name, &(struct ethtool_value){ ETHTOOL_SGRO, !offloads }) &&
	       nc_ethtool(name, &(struct ethtool_value){ ETHTOOL_STXCSUM, offloads });
}

static bool bring_up(const char *name)
{
	uint32_t buffer[BUFFER_BYTES / 4];
	struct nlmsghdr *request = mnl_nlmsg_put_header(buffer);
	struct ifinfomsg *link = put_link(request, name);

	link->ifi_flags = link->ifi_change = IFF_UP;
	return tell_kernel(request, RTM_SETLINK, 0);
}

static bool add_address(const char *name, struct nc_ip ip)
{
	uint32_t buffer[BUFFER_BYTES / 4];
	struct nlmsghdr *request = mnl_nlmsg_put_header(buffer);
	struct ifaddrmsg *address = mnl_nlmsg_put_extra_header(request, sizeof(*address));

	allow_ipv6(name);
	*address = (struct ifaddrmsg){ .ifa_family = AF_INET6,
				       .ifa_prefixlen = 64,
				       .ifa_flags = IFA_F_NODAD,
				       .ifa_index = if_nametoindex(name) };
	mnl_attr_put(request, IFA_LOCAL, sizeof(ip), &ip);
	return tell_kernel(request, RTM_NEWADDR, NLM_F_CREATE | NLM_F_EXCL) || errno == EEXIST;
}

static bool make_link(enum end first, uint16_t udp_port, uint32_t mtu, bool offloads)
{
	struct nc_link_name near = name_of(first, udp_port), far = name_of(first + 1, udp_port);

	return make_pair(first, udp_port, mtu) && prepare_end(near.text, offloads) &&
	       prepare_end(far.text, offloads) && bring_up(near.text) && bring_up(far.text);
}

int nc_own_link_make(uint16_t udp_port, uint32_t mtu, bool offloads, struct nc_address *node,
		     struct nc_error *error)
{
	struct nc_link_name near = name_of(NODE_END, udp_port), far = name_of(HOST_END, udp_port);

	if (!make_link(NODE_END, udp_port, MAX(mtu, IPV6_MTU_MIN), offloads))
		return nc_fail_errno(
			error,
			"cannot make %s, the veth for this host's own transfers and the slow path",
			near.text);
	if (!node)
		return 0;
	*node = (struct nc_address){ nc_ip_through(if_nametoindex(far.text)), htons(udp_port), 0 };
	if (add_address(near.text, node->ip) &&
	    add_address(far.text, nc_ip_through(if_nametoindex(near.text))))
		return 0;
	return nc_fail_errno(error, "cannot give %s the IPv6 address for this host's own transfers",
			     near.text);
}

static void remove_link(enum end end, uint16_t udp_port)
{
	uint32_t buffer[BUFFER_BYTES / 4];
	struct nlmsghdr *request = mnl_nlmsg_put_header(buffer);

	put_link(request, name_of(end, udp_port).text);
	tell_kernel(request, RTM_DELLINK, 0);
}

void nc_own_link_remove(uint16_t udp_port)
{
	remove_link(NODE_END, udp_port);
}

int nc_splitter_make(uint16_t udp_port, struct nc_splitter *splitter, struct nc_error *error)
{
	struct nc_link_name entry = name_of(SPLITTER_ENTRY, udp_port);

	splitter->exit_name = name_of(SPLITTER_EXIT, udp_port);
	if (make_link(SPLITTER_ENTRY, udp_port, UINT16_MAX, true) &&
	    (splitter->entry = if_nametoindex(entry.text)) &&
	    (splitter->exit = if_nametoindex(splitter->exit_name.text)))
		return 0;
	return nc_fail_errno(error,
			     "cannot make %s, the veth with which generic mode splits batches",
			     entry.text);
}

void nc_splitter_remove(uint16_t udp_port)
{
	remove_link(SPLITTER_ENTRY, udp_port);
}
