#include "names/simulation.h"

#include <stdlib.h>

#define STEP_NS	     (250 * NC_MS) /* at most */
#define MAX_DELAY_US 4000
#define LATE_NS	     (300 * NC_MS) /* for a duplicate */

struct datagram {
	TAILQ_ENTRY(datagram) link;
	uint64_t arrives_ns;
	int from, to;
	struct nc_message message;
};

static struct machine {
	struct nc_directory directory;
	struct nc_server server;
	__be64 cookie;
	uint64_t due_ns;
} machines[MAX_NODES];

static TAILQ_HEAD(datagrams, datagram) in_flight = TAILQ_HEAD_INITIALIZER(in_flight);
static uint64_t clock_ns = NC_SEC;
static unsigned short seed[3];

struct network network;

uint32_t draw(uint32_t below)
{
	return nrand48(seed) % below;
}

struct nc_server *server_of(int number)
{
	return &machines[number].server;
}

static void launch(int from, int to, const struct nc_message *message, uint64_t delay_ns)
{
	struct datagram *datagram = malloc(sizeof(*datagram)), *before;

	REQUIRE(datagram &&
		nc_message_parse(&datagram->message, message, nc_message_bytes(message)));
	datagram->arrives_ns = clock_ns + delay_ns;
	datagram->from = from;
	datagram->to = to;
	TAILQ_FOREACH_REVERSE(before, &in_flight, datagrams, link)
	{
		if (before->arrives_ns <= datagram->arrives_ns) {
			TAILQ_INSERT_AFTER(&in_flight, before, datagram, link);
			return;
		}
	}
	TAILQ_INSERT_HEAD(&in_flight, datagram, link);
}

static void transmit(void *owner, const struct nc_peer *peer, const struct nc_message *message)
{
	int from = (struct machine *)owner - machines, to = ntohl(peer->address.ip.word[3]) & 0xff;

	network.sent_bytes[from][to] += nc_message_bytes(message);
	if (network.cut_off[from] || network.cut_off[to] || draw(100) < network.loss_percent)
		return;
	launch(from, to, message, NC_MS + (draw(10) ? 0 : draw(MAX_DELAY_US) * NC_US));
	if (draw(100) < network.loss_percent)
		launch(from, to, message, LATE_NS);
}

static void answer(void *owner, const struct nc_peer *peer, const struct nc_message *message)
{
	struct nc_message cut = *message;
	struct nc_directory_reply reply;

	REQUIRE(nc_reply_read(&reply, message));
	if (network.version_1[(struct machine *)owner - machines])
		cut.body_bytes = 24 + 24 * reply.holder_count + 208 * reply.publication_count;
	transmit(owner, peer, &cut);
}

static bool has_extensions(const struct nc_message *request)
{
	struct nc_item item;

	for (size_t offset = 0; nc_request_next(request, &offset, &item);) {
		if (nc_has_extensions(&item.subject.publication))
			return true;
	}
	return false;
}

static void deliver(const struct datagram *datagram)
{
	struct nc_peer from = { address_of(datagram->from), address_of(datagram->to).ip, 0 };
	const struct nc_message *message = &datagram->message;
	struct machine *machine = &machines[datagram->to];
	struct nc_message challenge;

	if (message->hdr.type != NC_DIRECTORY) {
		nc_directory_receive(&machine->directory, &from, message, clock_ns);
	} else if (message->hdr.cookie == machine->cookie) {
		if (!network.version_1[datagram->to] || !has_extensions(message))
			CU_ASSERT(nc_server_receive(&machine->server, &from, message, clock_ns));
	} else {
		nc_message_reply(&challenge, NC_CHALLENGE, &message->hdr, 0);
		challenge.hdr.cookie = machine->cookie;
		transmit(machine, &from, &challenge);
	}
}

static void wake(void *machine)
{
	((struct machine *)machine)->due_ns = 0;
}

static void start_node(int number)
{
	struct machine *machine = &machines[number];
	struct nc_carrier carrier = {
		.send = transmit,
		.wake = wake,
		.owner = machine,
		.resolvers = { address_of(enrs_of(number)), address_of(0) },
		.has_domain = true,
	};

	if (number == 1) {
		network = (struct network){ .loss_percent = 10 };
		memset(seed, 1, sizeof(seed));
	}
	machine->cookie++;
	machine->server =
		(struct nc_server){ .send = answer, .owner = machine, .max_entries = max_entries };
	nc_server_init(&machine->server);
	nc_directory_init(&machine->directory, &carrier);
	nodes[number] = &machine->directory;
}

static void stop_node(int number)
{
	struct nc_server *server = server_of(number);

	nc_directory_free(nodes[number]);
	while (nc_server_expire(server, NC_NEVER))
		;
	CU_ASSERT(!nc_server_entries(server) && !server->leases);
	nodes[number] = NULL;
}

static void set_resolver(bool running)
{
	if (running)
		start_node(0);
	else if (nodes[0])
		stop_node(0);
}

static void step(void)
{
	struct datagram *next = TAILQ_FIRST(&in_flight);
	uint64_t due_ns = MIN(next ? next->arrives_ns : NC_NEVER, clock_ns + STEP_NS);

	for (int number = 0; number < MAX_NODES; number++) {
		if (nodes[number])
			due_ns = MIN(due_ns, machines[number].due_ns);
	}
	clock_ns = MAX(due_ns, clock_ns + NC_US);
	if (next && next->arrives_ns <= clock_ns) {
		TAILQ_REMOVE(&in_flight, next, link);
		if (nodes[next->to])
			deliver(next);
		free(next);
	}
	for (int number = 0; number < MAX_NODES; number++) {
		struct machine *machine = &machines[number];

		if (!nodes[number] || machine->due_ns > clock_ns)
			continue;
		nc_server_expire(&machine->server, clock_ns);
		machine->due_ns = NC_NEVER;
		due_ns = nc_directory_tick(nodes[number], clock_ns);
		machine->due_ns = MIN(machine->due_ns, due_ns);
	}
}

static uint64_t now_ns(void)
{
	return clock_ns;
}

const struct world simulated = { start_node, stop_node, set_resolver, step, now_ns };
