#include "wire/socket.h"

#include <errno.h>
#include <linux/sock_diag.h>
#include <poll.h>
#include <string.h>

#define FULL_WAIT_MS 20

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

struct nc_socket_buffer nc_socket_buffer(int fd)
{
	uint32_t info[SK_MEMINFO_VARS] = {};

	getsockopt(fd, SOL_SOCKET, SO_MEMINFO, info, &(socklen_t){ sizeof(info) });
	return (struct nc_socket_buffer){ info[SK_MEMINFO_RCVBUF] / 2, info[SK_MEMINFO_DROPS] };
}

size_t nc_socket_gro_step(struct msghdr *header, size_t bytes)
{
	for (struct cmsghdr *item = CMSG_FIRSTHDR(header); item; item = CMSG_NXTHDR(header, item)) {
		if (item->cmsg_level == IPPROTO_UDP && item->cmsg_type == UDP_GRO)
			bytes = *(const int *)CMSG_DATA(item);
	}
	return MAX(bytes, 1);
}

unsigned int nc_burst_packets(size_t datagram_bytes)
{
	return MIN((UINT16_MAX - ETH_HLEN - NC_IP_UDP_BYTES) / datagram_bytes, NC_BURST_PACKETS);
}

static void add_ancillary(struct msghdr *header, int level, int type, const void *data,
			  size_t bytes)
{
	struct cmsghdr *item = (void *)((char *)header->msg_control + header->msg_controllen);

	*item = (struct cmsghdr){ .cmsg_len = CMSG_LEN(bytes),
				  .cmsg_level = level,
				  .cmsg_type = type };
	memcpy(CMSG_DATA(item), data, bytes);
	header->msg_controllen += CMSG_SPACE(bytes);
}

static void set_source(struct msghdr *header, const struct nc_peer *to)
{
	struct in_pktinfo ipv4 = { .ipi_spec_dst.s_addr = to->local.word[3] };
	struct in6_pktinfo ipv6 = {};

	memcpy(&ipv6.ipi6_addr, &to->local, sizeof(to->local));
	if (nc_ip_is_v4(&to->address.ip))
		add_ancillary(header, IPPROTO_IP, IP_PKTINFO, &ipv4, sizeof(ipv4));
	else
		add_ancillary(header, IPPROTO_IPV6, IPV6_PKTINFO, &ipv6, sizeof(ipv6));
}

/* The kernel copies one long run faster than many short ones. Returns how many @runs there are. */
static size_t join_parts(struct iovec *runs, const struct iovec *parts, size_t count)
{
	struct iovec *last = runs;

	*last = parts[0];
	for (const struct iovec *part = parts + 1; part < parts + count; part++) {
		if ((uint8_t *)last->iov_base + last->iov_len == part->iov_base)
			last->iov_len += part->iov_len;
		else if (part->iov_len)
			*++last = *part;
	}
	return last - runs + 1;
}

static int transmit(const struct nc_outlet *outlet, const struct nc_peer *to,
		    struct iovec parts[][2], unsigned int count)
{
	uint16_t gso_bytes = parts[0][0].iov_len + parts[0][1].iov_len;
	union {
		struct cmsghdr align;
		char bytes[CMSG_SPACE(sizeof(struct in6_pktinfo)) + CMSG_SPACE(sizeof(gso_bytes))];
	} ancillary = { .bytes = {} };
	struct iovec runs[2 * NC_BURST_PACKETS];
	struct msghdr header = { .msg_iov = runs,
				 .msg_iovlen = join_parts(runs, *parts, 2UL * count),
				 .msg_control = &ancillary };
	union nc_sockaddr address;

	if (to && outlet->family == AF_INET && !nc_ip_is_v4(&to->address.ip))
		return EAFNOSUPPORT;
	if (to) {
		header.msg_name = &address;
		header.msg_namelen = nc_address_to_socket(&to->address, outlet->family, &address);
	}
	if (to && nc_ip_is_set(&to->local))
		set_source(&header, to);
	if (count > 1)
		add_ancillary(&header, IPPROTO_UDP, UDP_SEGMENT, &gso_bytes, sizeof(gso_bytes));
	return sendmsg(outlet->fd, &header, 0) < 0 ? errno : 0;
}

static int send_as_they_are(struct nc_outlet *outlet, const struct nc_peer *to,
			    struct iovec parts[][2], unsigned int count)
{
	int err = 0;

	if (count > 1 && !outlet->no_gso) {
		err = transmit(outlet, to, parts, count);
		if (err != EIO && err != EINVAL)
			return err;
	}
	for (unsigned int i = 0; i < count; i++) {
		int single = transmit(outlet, to, parts + i, 1);

		if (single)
			return single;
	}
	/* GSO is at fault only if the same datagrams go out without it. */
	outlet->no_gso |= err;
	return 0;
}

int nc_outlet_send_burst(struct nc_outlet *outlet, const struct nc_peer *to,
			 struct iovec parts[][2], unsigned int count)
{
	const uint8_t *first = count && outlet->sealer ? parts[0][0].iov_base : NULL;
	struct iovec sealed[NC_BURST_PACKETS][2];
	uint8_t data[UINT16_MAX], *at = data;
	size_t overhead =
		first ? nc_sealer_overhead(outlet->sealer, first[offsetof(struct nc_hdr, type)])
		      : 0;

	if (count > NC_BURST_PACKETS)
		return EMSGSIZE;
	if (!overhead)
		return send_as_they_are(outlet, to, parts, count);
	for (unsigned int i = 0; i < count; at += sealed[i++][0].iov_len) {
		const struct iovec *body = &parts[i][1];

		if (sizeof(struct nc_hdr) + body->iov_len + overhead >
		    (size_t)(data + sizeof(data) - at))
			return EMSGSIZE;
		sealed[i][1] = (struct iovec){};
		sealed[i][0].iov_base = at;
		sealed[i][0].iov_len =
			nc_sealer_seal(outlet->sealer, to ? to->key_id : outlet->key_id,
				       parts[i][0].iov_base, body->iov_base, body->iov_len, at);
		if (!sealed[i][0].iov_len)
			return ENOSYS;
	}
	return send_as_they_are(outlet, to, sealed, count);
}

int nc_outlet_send_patiently(struct nc_outlet *outlet, const struct nc_peer *to,
			     struct iovec parts[][2], unsigned int count)
{
	int err = 0;

	for (int tries = 0; tries < 3 && (err = nc_outlet_send_burst(outlet, to, parts, count));
	     tries++) {
		if (err == EAGAIN)
			poll(&(struct pollfd){ .fd = outlet->fd, .events = POLLOUT }, 1,
			     FULL_WAIT_MS);
	}
	return err;
}

int nc_outlet_send(struct nc_outlet *outlet, const struct nc_peer *to,
		   const struct nc_message *message)
{
	size_t around = NC_OVERHEAD_BYTES + nc_sealer_overhead(outlet->sealer, message->hdr.type);
	struct iovec parts[1][2] = { { { (void *)&message->hdr, sizeof(message->hdr) },
				       { (void *)message->bytes, message->body_bytes } } };
	uint8_t padded[NC_MAX_MTU];

	if (message->padded_mtu > around + message->body_bytes) {
		parts[0][1] =
			(struct iovec){ padded, MIN(message->padded_mtu, NC_MAX_MTU) - around };
		memset(padded, 0, parts[0][1].iov_len);
		memcpy(padded, message->bytes, message->body_bytes);
	}
	return nc_outlet_send_burst(outlet, to, parts, 1);
}
