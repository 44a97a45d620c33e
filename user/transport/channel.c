#include "transport/channel.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define BUFFER_CHECK_NS (250 * NC_MS)

/* Places in `readers`. */
enum {
	NODE_SOCKET,
	LAN_SOCKET,
	SIBLING_SOCKETS,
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
	for (int i = 0; i < NC_CHANNEL_SOCKETS; i++) {
		struct nc_socket_reader *reader = &channel->readers[i];

		if (!nc_socket_reader_is_running(reader) || reader->fd != fd)
			continue;
		nc_channel_unwatch(channel, reader->pool.event_fd);
		nc_socket_reader_stop(reader);
	}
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
	for (int i = 0; i < NC_CHANNEL_SOCKETS; i++)
		nc_socket_reader_free(&channel->readers[i]);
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

static uint8_t *find_place(struct nc_channel *channel, const uint8_t *datagram, size_t bytes,
			   void *owner)
{
	const size_t around = sizeof(struct nc_hdr) + NC_DATA_SEAL_BYTES;
	struct nc_hdr hdr;

	if (!channel->place || !channel->sealer.ring.count || bytes <= around)
		return NULL;
	memcpy(&hdr, datagram, sizeof(hdr));
	if (hdr.type != NC_ODATA && hdr.type != NC_RDATA && hdr.type != NC_BLOCK)
		return NULL;
	return channel->place(owner, &hdr, bytes - around);
}

/* Sets `body`. Returns how many bytes to give the owner, or 0 to drop the datagram. */
static size_t open_datagram(struct nc_channel *channel, uint8_t *datagram, size_t bytes,
			    void *owner, uint64_t now_ns)
{
	unsigned int type =
		bytes >= sizeof(struct nc_hdr) ? datagram[offsetof(struct nc_hdr, type)] : 0;
	uint8_t *body;
	__be32 key_id;

	if (type == NC_REFUSED) {
		channel->refusal = nc_refusal_text(datagram[offsetof(struct nc_hdr, hops)]);
		return 0;
	}
	channel->sealed_bytes = bytes <= channel->sealed.iov_len ? bytes : 0;
	if (channel->sealed_bytes)
		memcpy(channel->sealed.iov_base, datagram, bytes);
	body = find_place(channel, datagram, bytes, owner) ?: datagram + sizeof(struct nc_hdr);
	channel->body = body;
	if (nc_sealer_open_to(&channel->sealer, datagram, &bytes, body, &key_id, now_ns) !=
	    NC_OPENING_GOOD)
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
		size_t opened;

		/* A seal and the header after it are read out of turn, which the CPU cannot
		 * foresee. */
		if (left > 2 * step) {
			__builtin_prefetch(data + 2 * step - NC_DATA_SEAL_BYTES);
			__builtin_prefetch(data + 2 * step + NC_DATA_SEAL_BYTES);
		}
		opened = open_datagram(channel, data, bytes, owner, now_ns);
		if (opened)
			handle(owner, data, opened, now_ns - (waited_ns < NC_SEC ? waited_ns : 0));
	}
}

/* Returns the batch's `count`. */
static int hand_over(struct nc_channel *channel, struct nc_receive_batch *batch,
		     nc_datagram_fn *handle, void *owner)
{
	uint64_t wall_ns, now_ns;

	if (batch->count <= 0)
		return batch->count;
	wall_ns = nc_wall_clock_ns();
	now_ns = nc_now_ns();
	for (int i = 0; i < batch->count; i++)
		split(channel, &batch->headers[i], now_ns, wall_ns, handle, owner);
	if (now_ns > channel->buffers_checked_ns + BUFFER_CHECK_NS) {
		channel->buffers_checked_ns = now_ns;
		check_buffers(channel);
	}
	return batch->count;
}

/* Returns as a batch's `count`. A reader's eventfd tells of more, so that is at most 1 for it. */
static int receive_from_reader(struct nc_channel *channel, struct nc_socket_reader *reader,
			       nc_datagram_fn *handle, void *owner)
{
	struct nc_receive_batch *batch;
	int outcome = 0;

	nc_socket_reader_collect(reader);
	while ((batch = nc_socket_reader_take(reader))) {
		int count = hand_over(channel, batch, handle, owner);

		outcome = outcome < 0 ? outcome : MIN(count, 1);
		nc_socket_reader_give_back(reader);
	}
	return outcome;
}

/* Returns as a batch's `count`. @fd points into the channel, as @handle may replace the socket. */
static int receive_from(struct nc_channel *channel, unsigned int place, const int *fd,
			nc_datagram_fn *handle, void *owner)
{
	struct nc_socket_reader *reader = &channel->readers[place];
	int count;

	if (*fd < 0)
		return 0;
	if (nc_socket_reader_is_running(reader))
		return receive_from_reader(channel, reader, handle, owner);
	nc_batch_read(channel->batch, *fd, NC_BATCH_MESSAGES);
	count = hand_over(channel, channel->batch, handle, owner);
	if (channel->may_read_apart && count > 0 && *fd >= 0)
		nc_socket_reader_observe(reader, *fd, channel->batch, nc_now_ns());
	return count;
}

bool nc_channel_receive(struct nc_channel *channel, nc_datagram_fn *handle, void *owner)
{
	int count = receive_from(channel, LAN_SOCKET, &channel->lan_fd, handle, owner);
	bool more = count == NC_BATCH_MESSAGES;

	if (count > 0)
		channel->lan_heard_ns = nc_now_ns();
	for (int stripe = 0; stripe < NC_STRIPES; stripe++) {
		struct nc_channel_sibling *sibling = &channel->siblings[stripe];

		channel->source = sibling;
		count = receive_from(channel, SIBLING_SOCKETS + stripe, &sibling->outlet.fd, handle,
				     owner);
		channel->source = NULL;
		sibling->closed |= count == -ECONNREFUSED;
		more |= count == NC_BATCH_MESSAGES;
	}
	count = receive_from(channel, NODE_SOCKET, &channel->fd, handle, owner);
	if (count < 0)
		channel->last_errno = -count;
	if (count == -ECONNREFUSED)
		channel->refused_ns = nc_now_ns();
	return more || count == NC_BATCH_MESSAGES;
}

static int input_fd(const struct nc_channel *channel, unsigned int place, int socket)
{
	const struct nc_socket_reader *reader = &channel->readers[place];

	return nc_socket_reader_is_running(reader) ? reader->pool.event_fd : socket;
}

/* Lists the descriptors that end @wait, each in a fixed place that holds -1 if there is none. */
static void list_fds(const struct nc_channel *channel, const struct nc_wait *wait,
		     struct pollfd fds[NC_CHANNEL_FDS])
{
	fds[0].fd = wait->event_fd;
	fds[1].fd = channel->other_fd;
	fds[2].fd = input_fd(channel, NODE_SOCKET, channel->fd);
	fds[3].fd = input_fd(channel, LAN_SOCKET, channel->lan_fd);
	for (int stripe = 0; stripe < NC_STRIPES; stripe++)
		fds[4 + stripe].fd = input_fd(channel, SIBLING_SOCKETS + stripe,
					      channel->siblings[stripe].outlet.fd);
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
		why = "nearcastd is not running there, nor a sender that has no node";
	else if (channel->last_errno)
		why = strerror(channel->last_errno);
	return nc_fail(error, EHOSTUNREACH, "node %s %s: %s",
		       nc_address_format(&channel->node).text,
		       channel->heard_ns ? "has stopped answering" : "does not answer", why);
}
