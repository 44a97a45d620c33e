#include "transport/channel.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define BATCH		32
#define BUFFER_CHECK_NS (250 * NC_MS)

struct nc_receive_batch {
	struct mmsghdr headers[BATCH];
	struct iovec parts[BATCH];
	union {
		struct cmsghdr align;
		char bytes[CMSG_SPACE(sizeof(struct timespec)) + CMSG_SPACE(sizeof(int))];
	} ancillary[BATCH];
	/*
	 * The extra 64 bytes keep the buffers from all starting in the same set of the CPU's cache.
	 */
	uint8_t data[BATCH][UINT16_MAX + 1 + 64];
};

static int open_socket(struct nc_channel *channel, int family)
{
	int fd = nc_socket_open(family);

	if (fd < 0)
		return -1;
	channel->buffer_bytes = nc_socket_grow_buffers(fd, NC_HOST_BUFFER_BYTES);
	nc_socket_set(fd, IPPROTO_UDP, UDP_GRO, 1);
	nc_socket_set(fd, SOL_SOCKET, SO_TIMESTAMPNS, 1);
	return fd;
}

void nc_channel_unwatch(struct nc_channel *channel, int fd)
{
	for (int i = 0; fd >= 0 && channel->epoll_fd >= 0 && i < NC_CHANNEL_FDS; i++) {
		if (channel->watched[i] != fd)
			continue;
		epoll_ctl(channel->epoll_fd, EPOLL_CTL_DEL, fd, NULL);
		channel->watched[i] = -1;
	}
}

static void close_socket(struct nc_channel *channel, int fd)
{
	if (fd < 0)
		return;
	nc_channel_unwatch(channel, fd);
	close(fd);
}

int nc_channel_connect(struct nc_channel *channel, const struct nc_address *node,
		       struct nc_error *error)
{
	int family = nc_ip_is_v4(&node->ip) ? AF_INET : AF_INET6;
	union nc_sockaddr address;
	socklen_t bytes = nc_address_to_socket(node, family, &address);

	close_socket(channel, channel->fd);
	channel->node = *node;
	channel->fd = open_socket(channel, family);
	if (channel->fd < 0 || connect(channel->fd, &address.any, bytes) ||
	    getsockname(channel->fd, &address.any, &bytes))
		return nc_fail_errno(error, "cannot reach node %s", nc_address_format(node).text);
	channel->outlet = (struct nc_outlet){ .fd = channel->fd,
					      .family = family,
					      .sealer = &channel->sealer };
	if (!nc_ip_scope(&node->ip))
		channel->local = nc_address_from_socket(&address.any);
	channel->mtu = nc_socket_mtu(channel->fd, family);
	return 0;
}

int nc_channel_open(struct nc_channel *channel, struct nc_call *call)
{
	*channel = (struct nc_channel){
		.call = call, .fd = -1, .lan_fd = -1, .other_fd = -1, .epoll_fd = -1
	};
	for (int i = 0; i < NC_CHANNEL_FDS; i++)
		channel->watched[i] = -1;
	for (int stripe = 0; stripe < NC_STRIPES; stripe++)
		channel->siblings[stripe].outlet.fd = -1;
	channel->batch = calloc(1, sizeof(*channel->batch));
	if (!channel->batch)
		return nc_fail_errno(&call->error, "no memory for a socket's buffers");
	nc_sealer_init(&channel->sealer, &call->keys, 2UL * NC_MAX_RECEIVERS);
	return nc_channel_connect(channel, &call->node, &call->error);
}

bool nc_channel_open_lan(struct nc_channel *channel)
{
	channel->lan_fd = open_socket(channel, channel->outlet.family);
	return channel->lan_fd >= 0;
}

void nc_channel_close_lan(struct nc_channel *channel)
{
	close_socket(channel, channel->lan_fd);
	channel->lan_fd = -1;
	channel->lan_heard_ns = 0;
}

void nc_channel_set_sibling(struct nc_channel *channel, unsigned int stripe,
			    const struct nc_address *address)
{
	struct nc_channel_sibling *sibling = &channel->siblings[stripe];
	int family = channel->outlet.family, fd;
	union nc_sockaddr to;

	if (nc_address_equal(&sibling->address, address))
		return;
	close_socket(channel, sibling->outlet.fd);
	fd = address->port ? open_socket(channel, family) : -1;
	*sibling = (struct nc_channel_sibling){
		.address = *address,
		.outlet = { .fd = fd, .family = family, .sealer = &channel->sealer },
	};
	if (fd >= 0 && connect(fd, &to.any, nc_address_to_socket(address, family, &to))) {
		close(fd);
		sibling->outlet.fd = -1;
	}
}

void nc_channel_send_to_sibling(struct nc_channel *channel, unsigned int stripe,
				const struct nc_message *message)
{
	struct nc_channel_sibling *sibling = &channel->siblings[stripe];

	sibling->outlet.key_id = channel->outlet.key_id;
	if (sibling->outlet.fd >= 0)
		sibling->closed |= nc_outlet_send(&sibling->outlet, NULL, message) == ECONNREFUSED;
}

static void check_buffers(struct nc_channel *channel)
{
	nc_call_check_buffer(channel->call, channel->fd);
	nc_call_check_buffer(channel->call, channel->lan_fd);
	for (int stripe = 0; stripe < NC_STRIPES; stripe++)
		nc_call_check_buffer(channel->call, channel->siblings[stripe].outlet.fd);
}

void nc_channel_close(struct nc_channel *channel)
{
	if (!channel->batch)
		return;
	check_buffers(channel);
	for (int i = 0; i < NC_CHANNEL_FDS; i++)
		nc_channel_unwatch(channel, channel->watched[i]);
	close_socket(channel, channel->fd);
	nc_channel_close_lan(channel);
	for (int stripe = 0; stripe < NC_STRIPES; stripe++)
		nc_channel_set_sibling(channel, stripe, &(struct nc_address){});
	nc_sealer_free(&channel->sealer);
	free(channel->batch);
	channel->batch = NULL;
}

void nc_channel_send(struct nc_channel *channel, const struct nc_message *message)
{
	int err;

	/* The first try may only collect the ICMP error that an earlier datagram earned. */
	for (int tries = 0; tries < 2 && (err = nc_outlet_send(&channel->outlet, NULL, message));
	     tries++)
		channel->last_errno = err;
}

void nc_channel_send_fn(void *channel, const struct nc_peer *to UNUSED,
			const struct nc_message *message)
{
	nc_channel_send(channel, message);
}

static uint64_t to_ns(const struct timespec *time)
{
	return time->tv_sec * NC_SEC + time->tv_nsec;
}

/* Decrypts the datagram in place. Returns how many bytes to give the owner, or 0 to drop it. */
static size_t open_datagram(struct nc_channel *channel, uint8_t *datagram, size_t bytes,
			    uint64_t now_ns)
{
	unsigned int type =
		bytes >= sizeof(struct nc_hdr) ? datagram[offsetof(struct nc_hdr, type)] : 0;
	__be32 key_id;

	if (type == NC_REFUSED) {
		channel->refusal = nc_refusal_text(datagram[offsetof(struct nc_hdr, hops)]);
		return 0;
	}
	channel->sealed_bytes = bytes <= channel->sealed.iov_len ? bytes : 0;
	if (channel->sealed_bytes)
		memcpy(channel->sealed.iov_base, datagram, bytes);
	if (nc_sealer_open(&channel->sealer, datagram, &bytes, &key_id, now_ns) != NC_OPENING_GOOD)
		return type == NC_RDATA ? sizeof(struct nc_hdr) : 0;
	/* A sender that began before a rotation knows only the key that it uses. */
	if (type == NC_ANNOUNCE)
		channel->outlet.key_id = key_id;
	channel->heard_ns = now_ns;
	channel->last_errno = 0;
	channel->refusal = NULL;
	return bytes;
}

/*
 * Cuts what GRO has merged into its datagrams, and dates their arrival. The kernel's timestamp is
 * of the wall clock, which can jump, so an age of over a second is taken for a jump and ignored.
 */
static void split(struct nc_channel *channel, struct mmsghdr *message, uint64_t now_ns,
		  uint64_t wall_ns, nc_datagram_fn *handle, void *owner)
{
	struct msghdr *header = &message->msg_hdr;
	uint8_t *data = header->msg_iov->iov_base;
	size_t left = message->msg_len, step = nc_socket_gro_step(header, left);
	uint64_t waited_ns = 0;

	for (struct cmsghdr *item = CMSG_FIRSTHDR(header); item; item = CMSG_NXTHDR(header, item)) {
		if (item->cmsg_level == SOL_SOCKET && item->cmsg_type == SCM_TIMESTAMPNS)
			waited_ns = wall_ns - to_ns((const void *)CMSG_DATA(item));
	}
	for (size_t bytes; (bytes = MIN(step, left)); left -= bytes, data += bytes) {
		size_t opened = open_datagram(channel, data, bytes, now_ns);

		if (opened)
			handle(owner, data, opened, now_ns - (waited_ns < NC_SEC ? waited_ns : 0));
	}
}

/* Returns how many messages it read, or a negative errno. */
static int receive_from(struct nc_channel *channel, int fd, nc_datagram_fn *handle, void *owner)
{
	struct nc_receive_batch *batch = channel->batch;
	struct timespec wall;
	uint64_t now_ns;
	int count;

	for (int i = 0; i < BATCH; i++) {
		batch->parts[i] = (struct iovec){ batch->data[i], sizeof(batch->data[i]) };
		batch->headers[i].msg_hdr = (struct msghdr){
			.msg_iov = &batch->parts[i],
			.msg_iovlen = 1,
			.msg_control = &batch->ancillary[i],
			.msg_controllen = sizeof(batch->ancillary[i]),
		};
	}
	count = recvmmsg(fd, batch->headers, BATCH, 0, NULL);
	if (count < 0)
		return errno == EAGAIN || errno == EINTR ? 0 : -errno;
	clock_gettime(CLOCK_REALTIME, &wall);
	now_ns = nc_now_ns();
	for (int i = 0; i < count; i++)
		split(channel, &batch->headers[i], now_ns, to_ns(&wall), handle, owner);
	if (now_ns > channel->buffers_checked_ns + BUFFER_CHECK_NS) {
		channel->buffers_checked_ns = now_ns;
		check_buffers(channel);
	}
	return count;
}

bool nc_channel_receive(struct nc_channel *channel, nc_datagram_fn *handle, void *owner)
{
	int count = channel->lan_fd < 0 ? 0 : receive_from(channel, channel->lan_fd, handle, owner);
	bool more = count == BATCH;

	if (count > 0)
		channel->lan_heard_ns = nc_now_ns();
	for (int stripe = 0; stripe < NC_STRIPES; stripe++) {
		struct nc_channel_sibling *sibling = &channel->siblings[stripe];

		if (sibling->outlet.fd < 0)
			continue;
		count = receive_from(channel, sibling->outlet.fd, handle, owner);
		sibling->closed |= count == -ECONNREFUSED;
		more |= count == BATCH;
	}
	count = receive_from(channel, channel->fd, handle, owner);
	if (count < 0)
		channel->last_errno = -count;
	if (count == -ECONNREFUSED)
		channel->refused_ns = nc_now_ns();
	return more || count == BATCH;
}

/* Lists the descriptors that end @wait, each in a fixed place that holds -1 if there is none. */
static void list_fds(const struct nc_channel *channel, const struct nc_wait *wait,
		     struct pollfd fds[NC_CHANNEL_FDS])
{
	fds[0].fd = wait->event_fd;
	fds[1].fd = channel->other_fd;
	fds[2].fd = channel->fd;
	fds[3].fd = channel->lan_fd;
	for (int stripe = 0; stripe < NC_STRIPES; stripe++)
		fds[4 + stripe].fd = channel->siblings[stripe].outlet.fd;
	for (int i = 0; i < NC_CHANNEL_FDS; i++)
		fds[i] = (struct pollfd){ wait->resting && i >= 2 ? -1 : fds[i].fd, POLLIN, 0 };
}

static void poll_for(struct nc_channel *channel, const struct nc_wait *wait, uint64_t left_ns)
{
	struct pollfd fds[NC_CHANNEL_FDS];
	eventfd_t events;

	list_fds(channel, wait, fds);
	ppoll(fds, NC_CHANNEL_FDS, &(struct timespec){ left_ns / NC_SEC, left_ns % NC_SEC }, NULL);
	if (fds[0].revents)
		eventfd_read(wait->event_fd, &events);
	channel->other_ready = fds[1].revents;
}

void nc_channel_sleep(struct nc_channel *channel, const struct nc_wait *wait)
{
	uint64_t now_ns = nc_now_ns();

	if (wait->until_ns > now_ns)
		poll_for(channel, wait, wait->until_ns - now_ns);
	else
		channel->other_ready = channel->other_fd >= 0;
}

void nc_channel_poll(struct nc_channel *channel, int event_fd)
{
	poll_for(channel, &(struct nc_wait){ .event_fd = event_fd, .resting = true }, 0);
}

bool nc_channel_watch(struct nc_channel *channel, int epoll_fd, const struct nc_wait *wait)
{
	struct epoll_event readable = { .events = EPOLLIN };
	struct pollfd fds[NC_CHANNEL_FDS];

	channel->epoll_fd = epoll_fd;
	list_fds(channel, wait, fds);
	for (int i = 0; i < NC_CHANNEL_FDS; i++) {
		if (channel->watched[i] == fds[i].fd)
			continue;
		nc_channel_unwatch(channel, channel->watched[i]);
		if (fds[i].fd >= 0 && epoll_ctl(epoll_fd, EPOLL_CTL_ADD, fds[i].fd, &readable))
			return false;
		channel->watched[i] = fds[i].fd;
	}
	return true;
}

int nc_channel_fail_silent(const struct nc_channel *channel, struct nc_error *error)
{
	const char *why = "check its address, and that UDP to its port is allowed";

	if (channel->refusal)
		return nc_fail(error, EACCES, "node %s refuses this host: %s",
			       nc_address_format(&channel->node).text, channel->refusal);
	if (channel->last_errno == ECONNREFUSED)
		why = "nearcastd is not running there";
	else if (channel->last_errno)
		why = strerror(channel->last_errno);
	return nc_fail(error, EHOSTUNREACH, "node %s %s: %s",
		       nc_address_format(&channel->node).text,
		       channel->heard_ns ? "has stopped answering" : "does not answer", why);
}
