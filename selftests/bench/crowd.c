/*
 * Usage: crowd PID. Plays 10,000 nodes, each with a loopback address, to the nearcastd of this
 * network namespace. Each registers 100 replicas. Prints the daemon's CPU time, in microseconds,
 * for a renewal, a registration, and a locate of a block with 10 holders and of one that all hold.
 */
#include <err.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>

#include "names/protocol.h"
#include "wire/socket.h"

#define NODES	   10000
#define BATCHES	   3
#define BATCH	   33
#define HOLDERS	   10
#define IN_FLIGHT  8
#define EVERYONES  UINT64_MAX /* the block that all hold */
#define FEW_ASKERS 200

static struct nc_outlet outlet = { .family = AF_INET };
static __be64 cookies[NODES], session;
static uint32_t batches; /* that every node has had applied */
static clockid_t daemon_clock;

static void add(struct nc_message *request, enum nc_op op, uint64_t number)
{
	struct nc_block_id id;

	nc_block_name(&id, &number, sizeof(number));
	nc_request_add(request, op, &id, false);
}

static uint64_t block_of(uint32_t node, uint32_t place)
{
	return (uint64_t)(node / HOLDERS) << 32 | place;
}

static void renew(struct nc_message *request UNUSED, uint32_t node UNUSED)
{
}

static void register_batch(struct nc_message *request, uint32_t node)
{
	for (uint32_t i = 0; i < BATCH; i++)
		add(request, NC_OP_REPLICA, block_of(node, batches * BATCH + i));
}

static void register_one(struct nc_message *request, uint32_t node UNUSED)
{
	add(request, NC_OP_REPLICA, EVERYONES);
}

static void locate_rare(struct nc_message *request, uint32_t node)
{
	add(request, NC_OP_LOCATE, block_of(lrand48() % NODES, node % (BATCHES * BATCH)));
}

static void locate_common(struct nc_message *request, uint32_t node UNUSED)
{
	add(request, NC_OP_LOCATE, EVERYONES);
}

typedef void fill_fn(struct nc_message *request, uint32_t node);

static void ask(uint32_t node, fill_fn *fill)
{
	struct nc_peer resolver = {
		.address = { nc_ip_from_v4(htonl(INADDR_LOOPBACK)), htons(NC_PORT), 0 },
		.local = nc_ip_from_v4(htonl(INADDR_LOOPBACK + (1 << 16) + node)),
	};
	struct nc_message request;

	nc_message_init(&request, NC_DIRECTORY, NULL, sizeof(struct nc_directory_request));
	request.hdr.nonce = node;
	request.hdr.cookie = cookies[node];
	*nc_request_of(&request) = (struct nc_directory_request){
		.session = session,
		.sequence = htonl(batches),
		.confirmed = htonl(batches),
		.scope = NC_SCOPE_GLOBAL,
	};
	fill(&request, node);
	nc_outlet_send_burst(&outlet, &resolver,
			     (struct iovec[][2]){ { { &request, nc_message_bytes(&request) } } },
			     1);
}

static void take_answer(unsigned int least_holders)
{
	struct nc_message answer;
	uint8_t datagram[sizeof(answer)];
	struct nc_directory_reply reply;
	ssize_t bytes;

	if (poll(&(struct pollfd){ outlet.fd, POLLIN, 0 }, 1, 3000) != 1)
		errx(1, "the resolver does not answer");
	bytes = recv(outlet.fd, datagram, sizeof(datagram), 0);
	if (bytes < 0 || !nc_message_parse(&answer, datagram, bytes))
		errx(1, "the resolver's answer is malformed");
	if (answer.hdr.type == NC_CHALLENGE && !cookies[answer.hdr.nonce % NODES])
		cookies[answer.hdr.nonce % NODES] = answer.hdr.cookie;
	else if (answer.hdr.type != NC_DIRECTORY_ACK || !nc_reply_read(&reply, &answer) ||
		 reply.status || reply.refused || reply.holder_count < least_holders)
		errx(1, "the resolver has refused or lost something");
}

/* Has the first @count nodes ask once each. Returns the daemon's microseconds for one. */
static double ask_all(uint32_t count, fill_fn *fill, unsigned int least_holders)
{
	struct timespec start, end;

	clock_gettime(daemon_clock, &start);
	for (uint32_t node = 0; node < count + IN_FLIGHT; node++) {
		if (node >= IN_FLIGHT)
			take_answer(least_holders);
		if (node < count)
			ask(node, fill);
	}
	clock_gettime(daemon_clock, &end);
	return ((end.tv_sec - start.tv_sec) * 1e6 + (end.tv_nsec - start.tv_nsec) / 1e3) / count;
}

int main(int argc, char **argv)
{
	if (argc != 2 || clock_getcpuclockid(strtol(argv[1], NULL, 10), &daemon_clock))
		errx(2, "give the process ID of this namespace's nearcastd");
	outlet.fd = nc_socket_open(AF_INET);
	session = nc_random_id();
	ask_all(NODES, renew, 0); /* for the cookies */
	ask_all(NODES, renew, 0);
	for (; batches < BATCHES; batches++)
		ask_all(NODES, register_batch, 0);
	printf("%.1f\n", ask_all(NODES, renew, 0));
	printf("%.1f\n", ask_all(NODES, register_one, 0));
	printf("%.1f\n", ask_all(NODES, locate_rare, HOLDERS - 1));
	printf("%.1f\n", ask_all(FEW_ASKERS, locate_common, NC_MAX_HOLDERS));
	return 0;
}
