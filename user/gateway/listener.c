#include "gateway/listener.h"

#include <errno.h>
#include <netdb.h>
#include <stdio.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "gateway/log.h"
#include "gateway/request.h"

#define MOST_HELD     256
#define FIRST_LINE_NS (10 * NC_SEC)
#define DRAIN_NS      NC_SEC /* closing with unread data would reset, and lose the answer */
#define DRAIN_BYTES   (1 << 20)

struct held_connection {
	int fd;
	uint64_t until_ns; /* 0 if this one is free */
	bool refused;
};

struct listener {
	int epoll_fd;
	struct nc_http_server *server;
	struct held_connection held[MOST_HELD];
};

enum {
	EVENT_LISTEN = MOST_HELD,
	EVENT_STOP
};

static void format_address(char *out, size_t room, const struct sockaddr_storage *address)
{
	char host[NI_MAXHOST] = "", port[NI_MAXSERV] = "";
	bool v6 = address->ss_family == AF_INET6;

	getnameinfo((const struct sockaddr *)address, sizeof(*address), host, sizeof(host), port,
		    sizeof(port), NI_NUMERICHOST | NI_NUMERICSERV);
	snprintf(out, room, "%s%.100s%s:%s", v6 ? "[" : "", host, v6 ? "]" : "", port);
}

int nc_listener_open(const struct sockaddr_storage *address, struct nc_error *error)
{
	int fd = socket(address->ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0), err;
	struct sockaddr_storage bound = {};
	char text[160];

	format_address(text, sizeof(text), address);
	if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){ 1 }, sizeof(int)) ||
	    bind(fd, (const struct sockaddr *)address, sizeof(*address)) || listen(fd, SOMAXCONN) ||
	    getsockname(fd, (struct sockaddr *)&bound, &(socklen_t){ sizeof(bound) })) {
		err = nc_fail_errno(error, "cannot listen at %s", text);
		if (fd >= 0)
			close(fd);
		return err;
	}
	format_address(text, sizeof(text), &bound);
	nc_gateway_log("listening at http://%s", text);
	return fd;
}

static bool watch(struct listener *listener, int fd, uint32_t events, uint32_t id)
{
	return !epoll_ctl(listener->epoll_fd, EPOLL_CTL_ADD, fd,
			  &(struct epoll_event){ events, { .u32 = id } });
}

static void drop(struct held_connection *held)
{
	close(held->fd);
	held->until_ns = 0;
}

static void refuse(struct held_connection *held, int status)
{
	const char *phrase = status == 400   ? "Bad Request"
			     : status == 414 ? "URI Too Long"
					     : "Service Unavailable";
	const char *text = status == 400   ? "this port speaks plain HTTP/1.1, without TLS\n"
			   : status == 414 ? "the request's first line is too long\n"
					   : "the gateway has too many connections\n";
	char answer[256];
	int bytes = snprintf(answer, sizeof(answer),
			     "HTTP/1.1 %d %s\r\nConnection: close\r\nContent-Type: text/plain\r\n"
			     "Content-Length: %zu\r\n\r\n%s",
			     status, phrase, strlen(text), text);

	send(held->fd, answer, bytes, MSG_NOSIGNAL);
	shutdown(held->fd, SHUT_WR);
	held->refused = true;
	held->until_ns = nc_now_ns() + DRAIN_NS;
}

static void drain(struct held_connection *held)
{
	char data[NC_MOST_LINE_BYTES];
	ssize_t got = 1;

	for (size_t bytes = 0; got > 0 && bytes < DRAIN_BYTES; bytes += got)
		got = recv(held->fd, data, sizeof(data), 0);
	if (got >= 0 || errno != EAGAIN)
		drop(held);
}

static void inspect(struct listener *listener, struct held_connection *held, bool ended)
{
	char data[NC_MOST_LINE_BYTES];
	ssize_t got = recv(held->fd, data, sizeof(data), MSG_PEEK);
	int status;

	if (got <= 0) {
		if (!got || errno != EAGAIN)
			drop(held);
		return;
	}
	status = nc_request_line_check(data, got);
	if (status == -EAGAIN && !ended)
		return;
	if (status || nc_http_server_is_full(listener->server)) {
		refuse(held, status < 0 ? 400 : status ?: 503);
		return;
	}
	epoll_ctl(listener->epoll_fd, EPOLL_CTL_DEL, held->fd, NULL);
	held->until_ns = 0;
	nc_http_server_take(listener->server, held->fd);
}

static void on_readable(struct listener *listener, struct held_connection *held, bool ended)
{
	if (held->until_ns && !held->refused)
		inspect(listener, held, ended);
	if (held->until_ns && held->refused)
		drain(held);
}

/* If all places are taken, the connection that is nearest to its deadline loses its own. */
static void accept_one(struct listener *listener, int listen_fd)
{
	int fd = accept4(listen_fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
	struct held_connection *held = listener->held;

	if (fd < 0) {
		if (errno == EMFILE || errno == ENFILE)
			usleep(100000);
		return;
	}
	for (size_t i = 1; i < MOST_HELD; i++) {
		if (listener->held[i].until_ns < held->until_ns)
			held = &listener->held[i];
	}
	if (held->until_ns)
		drop(held);
	*held = (struct held_connection){ .fd = fd, .until_ns = nc_now_ns() + FIRST_LINE_NS };
	/* Edge-triggered, as what has been peeked at stays readable. */
	if (!watch(listener, fd, EPOLLIN | EPOLLRDHUP | EPOLLET, held - listener->held))
		drop(held);
}

static void expire(struct listener *listener, uint64_t now_ns)
{
	for (size_t i = 0; i < MOST_HELD; i++) {
		if (listener->held[i].until_ns && listener->held[i].until_ns < now_ns)
			drop(&listener->held[i]);
	}
}

int nc_listener_run(int listen_fd, int stop_fd, struct nc_http_server *server, void (*tick)(void),
		    struct nc_error *error)
{
	struct listener listener = { .epoll_fd = epoll_create1(EPOLL_CLOEXEC), .server = server };
	uint64_t tick_ns = 0;

	if (!watch(&listener, listen_fd, EPOLLIN, EVENT_LISTEN) ||
	    !watch(&listener, stop_fd, EPOLLIN, EVENT_STOP))
		return nc_fail_errno(error, "cannot watch the listening socket");
	for (;;) {
		struct epoll_event event;

		if (nc_now_ns() >= tick_ns) {
			tick_ns = nc_now_ns() + NC_SEC;
			expire(&listener, nc_now_ns());
			tick();
		}
		if (epoll_wait(listener.epoll_fd, &event, 1, 1000) != 1)
			continue;
		if (event.data.u32 == EVENT_STOP)
			break;
		if (event.data.u32 == EVENT_LISTEN)
			accept_one(&listener, listen_fd);
		else
			on_readable(&listener, &listener.held[event.data.u32],
				    event.events & EPOLLRDHUP);
	}
	expire(&listener, NC_NEVER);
	close(listener.epoll_fd);
	return 0;
}
