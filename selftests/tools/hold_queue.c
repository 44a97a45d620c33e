/* Keeps an AF_XDP socket on an interface's first queue, as another program might, until it is
 * killed. */
#include <err.h>
#include <errno.h>
#include <net/if.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>
#include <linux/if_xdp.h>

#define BUSY_TRIES 500 /* the kernel frees the last socket's queue a moment after it is closed */

int main(int argc, char **argv)
{
	static char frames[1 << 16] __attribute__((aligned(1 << 16))); /* any size of page */
	static const int rings[] = { XDP_UMEM_FILL_RING, XDP_UMEM_COMPLETION_RING, XDP_RX_RING };
	struct xdp_umem_reg memory = { .addr = (unsigned long)frames,
				       .len = sizeof(frames),
				       .chunk_size = 4096 };
	struct sockaddr_xdp queue = { .sxdp_family = AF_XDP, .sxdp_flags = XDP_COPY };
	int fd = socket(AF_XDP, SOCK_RAW, 0);

	if (argc != 2)
		errx(2, "usage: hold_queue INTERFACE");
	queue.sxdp_ifindex = if_nametoindex(argv[1]);
	if (setsockopt(fd, SOL_XDP, XDP_UMEM_REG, &memory, sizeof(memory)))
		err(1, "cannot register frames");
	for (size_t i = 0; i < sizeof(rings) / sizeof(*rings); i++) {
		if (setsockopt(fd, SOL_XDP, rings[i], &(int){ 1 }, sizeof(int)))
			err(1, "cannot make a ring");
	}
	for (int tries = 0; bind(fd, (struct sockaddr *)&queue, sizeof(queue)); tries++) {
		if (errno != EBUSY || tries == BUSY_TRIES)
			err(1, "cannot bind to %s", argv[1]);
		usleep(10000);
	}
	puts("holding");
	fflush(stdout);
	return pause();
}
