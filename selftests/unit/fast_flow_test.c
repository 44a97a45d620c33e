/* What a transfer does on other threads once its data flows fast, over a socket on loopback. */
#include <poll.h>
#include <unistd.h>

#include "transport/send/sealed_ahead.h"
#include "unit/suite.h"

#define PACKET_BYTES 1000
#define PACKETS	     150
#define TRANSFER     7

static struct nc_call call;
static struct nc_channel channel;
static struct nc_outlet node;
static uint8_t content[PACKETS * PACKET_BYTES - 1], placed[sizeof(content)];
static unsigned int taken, misplaced;

static const struct nc_shape shape = { PACKET_BYTES, NC_CHUNK_PACKETS, NC_FORMAT_2_BASE };
static const struct nc_segment segment = { TRANSFER, 3, sizeof(content), content };

static uint8_t *place(void *owner UNUSED, const struct nc_hdr *hdr, size_t bytes UNUSED)
{
	return placed + (size_t)nc_position_read(&shape, hdr).packet * PACKET_BYTES;
}

static void take(void *owner UNUSED, const uint8_t *datagram, size_t bytes UNUSED,
		 uint64_t arrived_ns UNUSED)
{
	const struct nc_hdr *hdr = (const void *)datagram;

	misplaced += channel.body != placed + (size_t)taken++ * PACKET_BYTES || hdr->round != 9;
}

static void begin(void)
{
	union nc_sockaddr address = {};
	socklen_t bytes = sizeof(address);

	for (size_t i = 0; i < sizeof(content); i++)
		content[i] = i % 251;
	memset(placed, 0, sizeof(placed));
	taken = misplaced = 0;
	call = (struct nc_call){};
	node = (struct nc_outlet){ .fd = nc_socket_open(AF_INET), .family = AF_INET };
	REQUIRE(!nc_keyring_generate(&call.keys, &call.error));
	REQUIRE(!bind(node.fd,
		      (const void *)&(struct sockaddr_in){ .sin_family = AF_INET,
							   .sin_addr = { htonl(INADDR_LOOPBACK) } },
		      sizeof(struct sockaddr_in)));
	REQUIRE(!getsockname(node.fd, &address.any, &bytes));
	call.node = nc_address_from_socket(&address.any);
	REQUIRE(!nc_channel_open(&channel, &call));
	REQUIRE(!getsockname(channel.fd, &address.any, &bytes));
	REQUIRE(!connect(node.fd, &address.any, bytes));
	channel.place = place;
}

static void end(void)
{
	nc_channel_close(&channel);
	close(node.fd);
}

/* Sends the segment to the channel, a few packets at a time, and checks what it hands over. */
static void pass_segment(const struct nc_sealed_ahead *ahead)
{
	struct nc_channel from = { .outlet = node };
	struct nc_outbox outbox = { .channel = &from, .shape = shape };
	struct nc_hdr model = nc_header(NC_ODATA, NULL);
	uint64_t until_ns = nc_now_ns() + 20 * NC_SEC;

	nc_sealer_init(&from.sealer, &call.keys, 0);
	from.outlet.sealer = &from.sealer;
	model.transfer = htobe64(TRANSFER);
	model.round = 9;
	for (uint32_t packet = 0; packet < PACKETS; packet++) {
		struct nc_position at = { segment.number, packet };

		/* Those that are sealed ahead and those that are not take turns. */
		nc_outbox_add(&outbox, &model, &segment, &shape, packet,
			      packet % 7 < 4 ? nc_sealed_ahead_find(ahead, at) : NULL);
		if (packet % 10 != 9)
			continue;
		REQUIRE(!nc_outbox_flush(&outbox, &call.error));
		while (taken <= packet && nc_now_ns() < until_ns) {
			nc_channel_wait(&channel, -1, until_ns);
			nc_channel_receive(&channel, take, NULL);
		}
	}
	CU_ASSERT(nc_now_ns() < until_ns);
	CU_ASSERT(taken == PACKETS && !misplaced && !memcmp(placed, content, sizeof(content)));
	nc_sealer_free(&from.sealer);
}

TEST(packets_that_were_sealed_ahead_open_with_the_header_that_they_got_later)
{
	struct nc_hdr model = nc_header(NC_ODATA, NULL);
	static struct nc_sealed_ahead ahead;
	struct nc_pool pool = {};
	struct nc_job_queue queue;

	begin();
	model.transfer = htobe64(TRANSFER);
	nc_pool_add_queue(&pool, &queue);
	REQUIRE(!nc_pool_open(&pool, NULL, &call.error));
	nc_sealed_ahead_begin(&ahead, &queue,
			      &(struct nc_outbox){ .channel = &channel, .shape = shape }, &model,
			      &segment, 0);
	CU_ASSERT(nc_sealed_ahead_oldest_busy(&ahead) == segment.number);
	CU_ASSERT(!nc_sealed_ahead_find(&ahead, (struct nc_position){ segment.number, 0 }));
	poll(&(struct pollfd){ pool.event_fd, POLLIN, 0 }, 1, -1);
	nc_pool_collect(&pool);
	CU_ASSERT(nc_sealed_ahead_oldest_busy(&ahead) == NC_NEVER);
	CU_ASSERT(!!nc_sealed_ahead_find(&ahead, (struct nc_position){ segment.number, 0 }));
	CU_ASSERT(!nc_sealed_ahead_find(&ahead, (struct nc_position){ segment.number + 1, 0 }));
	pass_segment(&ahead);
	nc_pool_close(&pool);
	nc_sealed_ahead_free(&ahead);
	end();
}

TEST(a_socket_that_gets_a_thread_loses_nothing_and_keeps_its_order)
{
	static const struct nc_sealed_ahead none;
	struct nc_socket_reader *reader = channel.readers;

	begin();
	channel.may_read_apart = true;
	reader->flow.was_fast = true;
	pass_segment(&none);
	CU_ASSERT(nc_socket_reader_is_running(reader) && reader->taken >= PACKETS / 10 - 1);
	REQUIRE(!nc_channel_connect(&channel, &call.node, &call.error));
	CU_ASSERT(!nc_socket_reader_is_running(reader));
	end();
}

TEST(a_flow_is_fast_only_if_one_period_brings_enough)
{
	struct nc_flow_meter meter = {};

	for (uint64_t period = 1; period < 10; period++)
		nc_flow_meter_add(&meter, NC_FAST_FLOW_BYTES - 1, period * (NC_FLOW_PERIOD_NS + 1));
	CU_ASSERT(!meter.was_fast);
	nc_flow_meter_add(&meter, 1, 10 * NC_FLOW_PERIOD_NS);
	CU_ASSERT(meter.was_fast);
}
