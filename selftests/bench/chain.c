/*
 * One host of a chain of TCP connections, to compare with. The first host sends its standard input.
 * Each of the others writes what arrives to its standard output, and passes it on to the next.
 */
#include <arpa/inet.h>
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <netinet/tcp.h>
#include <string.h>
#include <unistd.h>

#include "util/units.h"

#define PORT	   6004
#define STEP_BYTES (256 << 10)
#define RETRY_US   20000

static int listen_for_previous(void)
{
	const struct sockaddr_in any = { .sin_family = AF_INET, .sin_port = htons(PORT) };
	int listener = socket(AF_INET, SOCK_STREAM, 0), on = 1;

	if (listener < 0 || setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on)) ||
	    bind(listener, (const struct sockaddr *)&any, sizeof(any)) || listen(listener, 1))
		err(1, "cannot listen on port %d", PORT);
	return listener;
}

/* Waits until the next host listens. A @buffer_bytes of 0 leaves the size to the kernel. */
static int connect_to_next(const char *address, const char *congestion, int buffer_bytes)
{
	struct sockaddr_in to = { .sin_family = AF_INET, .sin_port = htons(PORT) };

	if (inet_pton(AF_INET, address, &to.sin_addr) != 1)
		errx(2, "%s is not an IPv4 address", address);
	for (;;) {
		int next = socket(AF_INET, SOCK_STREAM, 0);

		if (next < 0 ||
		    setsockopt(next, IPPROTO_TCP, TCP_CONGESTION, congestion, strlen(congestion)))
			err(1, "cannot open a socket with %s", congestion);
		if (buffer_bytes &&
		    setsockopt(next, SOL_SOCKET, SO_SNDBUF, &buffer_bytes, sizeof(buffer_bytes)))
			err(1, "cannot size the socket's buffer");
		if (!connect(next, (const struct sockaddr *)&to, sizeof(to)))
			return next;
		if (errno != ECONNREFUSED)
			err(1, "cannot connect to %s", address);
		close(next);
		usleep(RETRY_US);
	}
}

static void write_all(int to, const char *data, ssize_t bytes)
{
	for (ssize_t done = 0, step; done < bytes; done += step) {
		step = write(to, data + done, bytes - done);
		if (step < 0)
			err(1, "cannot write");
	}
}

/* Copies all of @from to @to, and to @also unless that is -1. */
static void pass_by_buffer(int from, int to, int also)
{
	static char buffer[STEP_BYTES];
	ssize_t bytes;

	while ((bytes = read(from, buffer, sizeof(buffer))) > 0) {
		write_all(to, buffer, bytes);
		if (also >= 0)
			write_all(also, buffer, bytes);
	}
	if (bytes)
		err(1, "cannot read");
}

static void open_pipe(int ends[2])
{
	if (pipe(ends) || fcntl(ends[1], F_SETPIPE_SZ, STEP_BYTES) < 0)
		err(1, "cannot make a pipe");
}

static void splice_all(int from, int to, ssize_t bytes)
{
	for (ssize_t step; bytes; bytes -= step) {
		step = splice(from, NULL, to, NULL, bytes, 0);
		if (step <= 0)
			err(1, "cannot write");
	}
}

/* As pass_by_buffer(), with no copy in user space. The pipes are of one size, so tee takes all. */
static void pass_by_splice(int from, int to, int also)
{
	int original[2], twin[2];
	ssize_t bytes;

	open_pipe(original);
	open_pipe(twin);
	while ((bytes = splice(from, NULL, original[1], NULL, STEP_BYTES, 0)) > 0) {
		if (also >= 0 && tee(original[0], twin[1], bytes, 0) != bytes)
			err(1, "cannot duplicate a pipe");
		splice_all(original[0], to, bytes);
		if (also >= 0)
			splice_all(twin[0], also, bytes);
	}
	if (bytes)
		err(1, "cannot read");
}

static __attribute__((noreturn)) void usage(void)
{
	errx(2, "usage: chain send|recv NEXT_ADDRESS|- splice|buffer CONGESTION SEND_BUFFER_BYTES");
}

int main(int argc, char **argv)
{
	void (*pass)(int from, int to, int also);
	int listener = -1, previous, next = -1;
	uint64_t buffer_bytes;

	if (argc != 6 || !nc_parse_size(argv[5], &buffer_bytes) || buffer_bytes > INT_MAX)
		usage();
	if (!strcmp(argv[3], "splice"))
		pass = pass_by_splice;
	else if (!strcmp(argv[3], "buffer"))
		pass = pass_by_buffer;
	else
		usage();
	if (!strcmp(argv[1], "recv"))
		listener = listen_for_previous();
	else if (strcmp(argv[1], "send") != 0 || !strcmp(argv[2], "-"))
		usage();
	if (strcmp(argv[2], "-") != 0)
		next = connect_to_next(argv[2], argv[4], buffer_bytes);
	if (listener < 0) {
		pass(STDIN_FILENO, next, -1);
		return 0;
	}
	previous = accept(listener, NULL, NULL);
	if (previous < 0)
		err(1, "cannot accept the previous host");
	if (next < 0)
		pass(previous, STDOUT_FILENO, -1);
	else
		pass(previous, next, STDOUT_FILENO);
	return 0;
}
