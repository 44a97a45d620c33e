#include "bpf/network.h"

#include <arpa/inet.h>
#include <err.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <netinet/udp.h>
#include <poll.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct test_port ports[PORTS];

/*
 * Without IPv6 the kernel sends nothing unasked. A veth takes redirects only with GRO.
 * Without offloads, a port sends batches as a wire carries them: in datagrams, each with its
 * checksum.
 */
static const char make_pair[] =
	"set -e; PATH=$PATH:/usr/sbin:/sbin; n=%d; ipv6=/proc/sys/net/ipv6/conf/default\n"
	"[ ! -e $ipv6 ] || echo 1 >$ipv6/disable_ipv6\n"
	"ip link add port$n address 02:ca:00:00:00:0$n type veth peer name far$n\n"
	"ethtool -K far$n gro on\n"
	"ethtool -K port$n tx off >/dev/null\n"
	"ip link set far$n up\n"
	"ip link set port$n up\n";

/* The addresses of PARENT, BESIDE_PARENT and the node, for network_send_burst(). */
static const char make_parent[] =
	"set -e; PATH=$PATH:/usr/sbin:/sbin; ip address add 10.0.0.202/24 dev far0\n"
	"ip address add 10.0.0.2/24 dev far0\n"
	"ip neighbour add 10.0.0.1 lladdr 02:ca:00:00:00:00 dev far0\n";

static void make_port(struct test_port *port, int number)
{
	struct sockaddr_ll far_end = { .sll_family = AF_PACKET, .sll_protocol = htons(ETH_P_ALL) };
	char text[sizeof(make_pair)];
	struct nc_error error;
	bool zero_copy = true;

	snprintf(text, sizeof(text), make_pair, number);
	if (system(text))
		errx(1, "cannot make a veth pair");
	snprintf(port->name, sizeof(port->name), "port%d", number);
	port->ifindex = if_nametoindex(port->name);
	snprintf(text, sizeof(text), "far%d", number);
	far_end.sll_ifindex = if_nametoindex(text);
	port->far_end = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0);
	if (setsockopt(port->far_end, SOL_PACKET, PACKET_IGNORE_OUTGOING, &(int){ 1 },
		       sizeof(int)) ||
	    bind(port->far_end, (struct sockaddr *)&far_end, sizeof(far_end)) ||
	    setsockopt(port->far_end, SOL_SOCKET, SO_RCVBUFFORCE, &(int){ 8 << 20 }, sizeof(int)))
		err(1, "cannot listen on %s", text);
	/* A veth has no zero-copy, so every test runs on the socket that takes its place. */
	for (int ms = 0; nc_xsk_open(&port->xsk, port->name, 0, 1514, &zero_copy, &error); ms++) {
		/* The refusal keeps the queue busy for a moment. */
		if (ms == ARRIVAL_TIMEOUT_MS)
			errx(1, "%s", error.text);
		usleep(1000);
	}
	if (zero_copy)
		errx(1, "%s claims zero-copy", port->name);
}

static void make_network(void)
{
	cpu_set_t cpus;

	/* On one CPU, the programs have finished with a frame by the time its verdict can be read.
	 */
	CPU_ZERO(&cpus);
	CPU_SET(sched_getcpu(), &cpus);
	if (sched_setaffinity(0, sizeof(cpus), &cpus) || unshare(CLONE_NEWNET))
		err(1, "cannot make a network namespace, which needs root");
	for (int i = 0; i < PORTS; i++)
		make_port(&ports[i], i);
	if (system(make_parent))
		errx(1, "cannot give the parent its address");
}

void network_prepare(void)
{
	struct frame unwanted;

	if (!ports[0].ifindex)
		make_network();
	for (int i = 0; i < PORTS; i++) {
		while (network_receive(i, &unwanted, 0) || network_receive_job(i, &unwanted, 0))
			continue;
	}
}

static bool is_readable(int fd, int timeout_ms)
{
	return poll(&(struct pollfd){ .fd = fd, .events = POLLIN }, 1, timeout_ms) == 1;
}

bool network_receive(int port, struct frame *frame, int timeout_ms)
{
	int fd = ports[port].far_end;
	ssize_t bytes = 0;

	if (is_readable(fd, timeout_ms))
		bytes = recv(fd, frame->data, sizeof(frame->data), 0);
	frame->bytes = MAX(bytes, 0);
	return frame->bytes;
}

static void keep_frame(void *context, const void *data, size_t bytes)
{
	struct frame *frame = context;

	frame->bytes = MIN(bytes, sizeof(frame->data));
	memcpy(frame->data, data, frame->bytes);
}

bool network_receive_job(int port, struct frame *frame, int timeout_ms)
{
	frame->bytes = 0;
	if (is_readable(nc_xsk_fd(ports[port].xsk), timeout_ms))
		nc_xsk_receive(ports[port].xsk, keep_frame, frame);
	return frame->bytes;
}

bool network_send_burst(const struct frame *frames, size_t count)
{
	struct nc_neighbour link = neighbour_of(frames->peer);
	struct sockaddr_in parent = { AF_INET, link.udp_port, { link.ip.word[3] }, {} };
	struct sockaddr_in node = { AF_INET, link.local_udp_port, { link.local_ip.word[3] }, {} };
	int start = frame_offset(frames, HEADER), bytes = frames->bytes - start, fd;
	static uint8_t burst[UINT16_MAX];
	uint8_t *end = burst;
	bool sent;

	if (count * bytes > sizeof(burst))
		return false;
	for (size_t i = 0; i < count; i++)
		end = mempcpy(end, frames[i].data + start, frames[i].bytes - start);
	fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	sent = !bind(fd, (struct sockaddr *)&parent, sizeof(parent)) &&
	       !setsockopt(fd, SOL_UDP, UDP_SEGMENT, &bytes, sizeof(bytes)) &&
	       sendto(fd, burst, end - burst, 0, (struct sockaddr *)&node, sizeof(node)) > 0;
	close(fd);
	return sent;
}
