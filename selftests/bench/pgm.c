/*
 * A stream over PGM (RFC 3208) with OpenPGM, as the experiments' outside baseline. Needs root.
 *
 *   pgm send 'ADDRESS;GROUP' RATE PACKET_BYTES      standard input; it repairs until that ends
 *   pgm recv 'ADDRESS;GROUP' FILE BYTES RTT BACKOFF
 *
 * Each prints the fields of `nearcast --json` that the experiments read. The library keeps its
 * counts to itself, so they come from a second socket, which gets a copy of every packet.
 */
#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/sockios.h>
#include <netinet/ip.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "util/units.h"

/* Last, as these look for POLLIN and have a CLAMP of their own. */
#include <pgm/packet.h>
#include <pgm/pgm.h>

#define MTU	       1280
#define PORT	       7500
#define WINDOW_PACKETS 32768 /* more than an experiment sends, so that nothing is given up */
#define FRAME_OVERHEAD 98    /* what a payload is charged: as much as one of Nearcast's */
#define RETRIES	       255   /* the most */

struct peer {
	pgm_sock_t *socket;
	int tap, output;
	uint64_t bytes, data_packets, nacks, lost_packets;
	uint64_t repair_packets; /* RDATA, and the NCFs that confirm NAKs */
	uint32_t next;		 /* the sequence number after the last that is known to be sent */
	uint64_t noticed_ns[WINDOW_PACKETS], recovery_ns;
};

static void set(struct peer *peer, int option, const void *value, socklen_t bytes)
{
	if (!pgm_setsockopt(peer->socket, IPPROTO_PGM, option, value, bytes))
		errx(1, "OpenPGM refuses option %#x", option);
}

static void set_number(struct peer *peer, int option, int value)
{
	set(peer, option, &value, sizeof(value));
}

static void make_socket(struct peer *peer)
{
	pgm_error_t *error = NULL;

	pgm_min_log_level = PGM_LOG_LEVEL_ERROR;
	if (!pgm_init(&error) ||
	    !pgm_socket(&peer->socket, AF_INET, SOCK_SEQPACKET, IPPROTO_PGM, &error))
		errx(1, "%s", error->message);
	set_number(peer, PGM_IP_ROUTER_ALERT, 0);
	set_number(peer, PGM_MTU, MTU);
}

static void make_room(int fd)
{
	if (setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &(int){ 16 << 20 }, sizeof(int)))
		err(1, "cannot enlarge a socket's buffer");
}

static void join(struct peer *peer, const char *network)
{
	struct pgm_sockaddr_t address = { .sa_port = PORT };
	struct pgm_interface_req_t interface = {};
	struct pgm_addrinfo_t *found;
	pgm_error_t *error = NULL;
	int fd;

	if (!pgm_getaddrinfo(network, NULL, &found, &error) ||
	    !pgm_gsi_create_from_string(&address.sa_addr.gsi, network, -1))
		errx(1, "%s: %s", network, error ? error->message : "no identifier");
	interface.ir_interface = found->ai_recv_addrs->gsr_interface;
	if (!pgm_bind3(peer->socket, &address, sizeof(address), &interface, sizeof(interface),
		       &interface, sizeof(interface), &error))
		errx(1, "%s", error->message);
	set(peer, PGM_JOIN_GROUP, found->ai_recv_addrs, sizeof(struct group_req));
	set(peer, PGM_SEND_GROUP, found->ai_send_addrs, sizeof(struct group_req));
	pgm_freeaddrinfo(found);
	set_number(peer, PGM_MULTICAST_LOOP, 0);
	set_number(peer, PGM_MULTICAST_HOPS, 16);
	set_number(peer, PGM_NOBLOCK, 1);
	if (!pgm_connect(peer->socket, &error))
		errx(1, "%s", error->message);
	peer->tap = socket(AF_INET, SOCK_RAW | SOCK_NONBLOCK, IPPROTO_PGM);
	make_room(peer->tap);
	ioctl(peer->tap, SIOCGSTAMPNS, &(struct timespec){}); /* turns the stamps on */
	if (pgm_getsockopt(peer->socket, IPPROTO_PGM, PGM_RECV_SOCK, &fd,
			   &(socklen_t){ sizeof(fd) }))
		make_room(fd);
}

/* As Nearcast's receivers do, times a loss from the first sign of a later packet. */
static void notice_losses(struct peer *peer, uint32_t end, uint64_t at_ns)
{
	for (; peer->next < end && end <= WINDOW_PACKETS; peer->next++) {
		peer->noticed_ns[peer->next] = at_ns;
		peer->lost_packets++;
	}
}

static void count_packet(struct peer *peer, const struct pgm_header *header, uint64_t at_ns)
{
	const struct pgm_data *data = (const void *)(header + 1);
	const struct pgm_spm *spm = (const void *)(header + 1);
	uint32_t number = ntohl(data->data_sqn);
	uint64_t *noticed_ns = &peer->noticed_ns[number % WINDOW_PACKETS];

	peer->nacks += header->pgm_type == PGM_NAK;
	peer->repair_packets += header->pgm_type == PGM_NCF || header->pgm_type == PGM_RDATA;
	if (header->pgm_type == PGM_SPM) {
		notice_losses(peer, ntohl(spm->spm_lead) + 1, at_ns);
	} else if (header->pgm_type == PGM_ODATA) {
		notice_losses(peer, number, at_ns);
		peer->next = MAX(peer->next, number + 1);
	} else if (header->pgm_type == PGM_RDATA && *noticed_ns) {
		peer->recovery_ns += at_ns - *noticed_ns;
		*noticed_ns = 0;
	}
}

static void read_tap(struct peer *peer)
{
	uint32_t packet[32] = {};
	const struct iphdr *ip = (const void *)packet;
	struct timespec at;

	while (recv(peer->tap, packet, sizeof(packet), 0) > 0) {
		if (ioctl(peer->tap, SIOCGSTAMPNS, &at))
			err(1, "cannot read a packet's time");
		count_packet(peer, (const void *)(packet + ip->ihl),
			     at.tv_sec * NC_SEC + at.tv_nsec);
	}
}

/* Lets the library do all that is due. Returns when it has to again. */
static uint64_t serve(struct peer *peer)
{
	struct timeval left = {};
	pgm_error_t *error = NULL;
	char data[64 * MTU];
	size_t bytes;
	int status;

	while ((status = pgm_recv(peer->socket, data, sizeof(data), 0, &bytes, &error)) ==
	       PGM_IO_STATUS_NORMAL) {
		if (write(peer->output, data, bytes) != (ssize_t)bytes)
			err(1, "cannot write");
		peer->bytes += bytes;
	}
	read_tap(peer);
	if (status == PGM_IO_STATUS_WOULD_BLOCK)
		return NC_NEVER;
	if (status != PGM_IO_STATUS_TIMER_PENDING && status != PGM_IO_STATUS_RATE_LIMITED)
		errx(1, "%s", error ? error->message : "the session has failed");
	pgm_getsockopt(peer->socket, IPPROTO_PGM,
		       status == PGM_IO_STATUS_TIMER_PENDING ? PGM_TIME_REMAIN : PGM_RATE_REMAIN,
		       &left, &(socklen_t){ sizeof(left) });
	return nc_now_ns() + left.tv_sec * NC_SEC + left.tv_usec * NC_US;
}

/* Returns whether @input, which may be -1, can be read. */
static bool await(struct peer *peer, int input, uint64_t until_ns)
{
	struct pollfd fds[8] = { { .fd = input, .events = POLLIN } };
	uint64_t wait_ns = MIN(until_ns - MIN(until_ns, nc_now_ns()), NC_SEC - 1);
	int count = ARRAY_SIZE(fds) - 1;

	pgm_poll_info(peer->socket, fds + 1, &count, POLLIN);
	ppoll(fds, count + 1, &(struct timespec){ .tv_nsec = wait_ns }, NULL);
	return fds[0].revents;
}

/* Returns false at the end of the input. */
static bool send_packet(struct peer *peer, size_t payload_bytes)
{
	char payload[MTU];
	ssize_t bytes = read(STDIN_FILENO, payload, payload_bytes);

	if (bytes < 0 ||
	    (bytes && pgm_send(peer->socket, payload, bytes, NULL) != PGM_IO_STATUS_NORMAL))
		errx(1, "cannot send packet %llu", (unsigned long long)peer->data_packets);
	peer->data_packets += !!bytes;
	return bytes;
}

/* Data is paced here, as the library's bucket loses time. Repairs have as much again of their own.
 */
static void send_stream(struct peer *peer, const char *network, uint64_t bits_per_s,
			uint64_t payload_bytes)
{
	static const int heartbeats_us[] = { 2000,  4000,   8000,   16000,  32000,
					     64000, 100000, 100000, 100000, 100000 };
	uint64_t gap_ns = (payload_bytes + FRAME_OVERHEAD) * 8 * NC_SEC / bits_per_s, due_ns = 0;

	fcntl(STDIN_FILENO, F_SETPIPE_SZ, 1 << 20);
	make_socket(peer);
	set_number(peer, PGM_SEND_ONLY, 1);
	set_number(peer, PGM_TXW_SQNS, WINDOW_PACKETS);
	set_number(peer, PGM_RDATA_MAX_RTE, bits_per_s / 8);
	set_number(peer, PGM_AMBIENT_SPM, 100000);
	set(peer, PGM_HEARTBEAT_SPM, heartbeats_us, sizeof(heartbeats_us));
	join(peer, network);
	for (;;) {
		uint64_t until_ns = serve(peer);

		if (nc_now_ns() < due_ns) {
			await(peer, -1, MIN(until_ns, due_ns));
		} else if (await(peer, STDIN_FILENO, until_ns)) {
			if (!send_packet(peer, payload_bytes))
				return;
			due_ns = MAX(due_ns, nc_now_ns() - 2 * NC_MS) + gap_ns;
		}
	}
}

/* A NAK waits for a random part of @backoff_ns, in case another's is confirmed first. */
static void receive_stream(struct peer *peer, const char *network, uint64_t bytes, uint64_t rtt_ns,
			   uint64_t backoff_ns)
{
	make_socket(peer);
	set_number(peer, PGM_RECV_ONLY, 1);
	set_number(peer, PGM_RXW_SQNS, WINDOW_PACKETS);
	set_number(peer, PGM_PEER_EXPIRY, 300 * NC_SEC / NC_US);
	set_number(peer, PGM_SPMR_EXPIRY, 25000);
	set_number(peer, PGM_NAK_BO_IVL, backoff_ns / NC_US);
	set_number(peer, PGM_NAK_RPT_IVL, rtt_ns * 3 / 2 / NC_US);
	set_number(peer, PGM_NAK_RDATA_IVL, rtt_ns / 2 / NC_US);
	set_number(peer, PGM_NAK_DATA_RETRIES, RETRIES);
	set_number(peer, PGM_NAK_NCF_RETRIES, RETRIES);
	join(peer, network);
	for (uint64_t until_ns = serve(peer); peer->bytes < bytes; until_ns = serve(peer))
		await(peer, -1, until_ns);
}

int main(int argc, char **argv)
{
	uint64_t bits_per_s, bytes, rtt_ns, backoff_ns;
	static struct peer peer;

	if (argc == 5 && !strcmp(argv[1], "send") && nc_parse_rate(argv[3], &bits_per_s) &&
	    bits_per_s && nc_parse_size(argv[4], &bytes) && bytes && bytes <= MTU) {
		send_stream(&peer, argv[2], bits_per_s, bytes);
	} else if (argc == 7 && !strcmp(argv[1], "recv") && nc_parse_size(argv[4], &bytes) &&
		   nc_parse_duration(argv[5], 0, &rtt_ns) &&
		   nc_parse_duration(argv[6], 0, &backoff_ns)) {
		peer.output = creat(argv[3], 0644);
		if (peer.output < 0)
			err(1, "%s", argv[3]);
		receive_stream(&peer, argv[2], bytes, rtt_ns, backoff_ns);
	} else {
		errx(2, "usage: pgm send 'ADDRESS;GROUP' RATE PACKET_BYTES\n"
			"            pgm recv 'ADDRESS;GROUP' FILE BYTES RTT BACKOFF");
	}
	printf("{\"data_packets\": %" PRIu64 ", \"repair_packets\": %" PRIu64
	       ", \"nacks\": %" PRIu64 ", \"lost_packets\": %" PRIu64 ", \"recovery_ms\": %g}\n",
	       peer.data_packets, peer.repair_packets, peer.nacks, peer.lost_packets,
	       peer.recovery_ns / 1e6 / MAX(peer.lost_packets, 1));
	return 0;
}
