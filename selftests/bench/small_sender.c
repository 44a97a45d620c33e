/*
 * small_sender GROUP RECEIVERS FILE: sends with no node and with socket buffers of 212,992 bytes,
 * as on a host whose limits nobody has raised, and prints the seconds from the first data to the
 * last result. Those limits belong to the whole machine, so this program imposes them on itself.
 */
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "nearcast.h"

/* It takes the place of the C library's. The kernel doubles the size that it is given. */
int setsockopt(int fd, int level, int optname, const void *optval, socklen_t optlen)
{
	static const int half_bytes = 212992 / 2;

	if (level == SOL_SOCKET && (optname == SO_RCVBUF || optname == SO_RCVBUFFORCE ||
				    optname == SO_SNDBUF || optname == SO_SNDBUFFORCE))
		optval = &half_bytes;
	return syscall(SYS_setsockopt, fd, level, optname, optval, optlen);
}

int main(int argc, char **argv)
{
	struct nearcast_options options = {
		.size = sizeof(options),
		.key_file = getenv("NEARCAST_KEY_FILE"),
		.path_count = 1,
		.timeout_ms = 60000,
	};
	struct nearcast_result *result;
	int status;

	if (argc != 4) {
		fprintf(stderr, "usage: small_sender GROUP RECEIVERS FILE\n");
		return NEARCAST_INVALID;
	}
	options.group = argv[1];
	options.min_receivers = strtoul(argv[2], NULL, 10);
	options.paths = (const char *const *)argv + 3;
	result = nearcast_send(&options);
	status = result ? (int)result->status : NEARCAST_FAILED;
	if (status)
		fprintf(stderr, "small_sender: %s\n", result ? result->error : "no memory");
	else
		printf("%f\n", result->seconds);
	nearcast_result_free(result);
	return status;
}
