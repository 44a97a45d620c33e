/* What a host of a crowd answers another, over loopback. */
#include <poll.h>

#include "transport/pull/peer_server.h"
#include "unit/suite.h"

#define PACKET_BYTES 1376
#define BYTES	     (3 * PACKET_BYTES)

static struct nc_control own, other;
static struct nc_peer_server server;
static struct nc_held_block *block;
static struct nc_message last; /* of the answers to a request */
static unsigned int packets;
static __be64 cookie;

static void on_request(void *owner UNUSED, struct nc_arrival *arrival, const uint8_t *datagram,
		       size_t bytes)
{
	REQUIRE(nc_message_parse(&arrival->message, datagram, bytes));
	nc_peer_server_take(&server, arrival, NC_SEC);
}

static void on_answer(void *owner UNUSED, struct nc_arrival *arrival UNUSED,
		      const uint8_t *datagram, size_t bytes)
{
	if (nc_datagram_type(datagram, bytes) == NC_BLOCK)
		packets++;
	else
		REQUIRE(nc_message_parse(&last, datagram, bytes));
}

static void drain(struct nc_control *control, nc_arrival_fn *handle)
{
	REQUIRE(poll(&(struct pollfd){ control->outlet.fd, POLLIN, 0 }, 1, 5000) == 1);
	while (nc_control_receive(control, handle, NULL))
		;
}

static void exchange(struct nc_message *request)
{
	struct nc_peer to = { .address = { .ip = nc_ip_from_v4(htonl(INADDR_LOOPBACK)),
					   .port = htons(own.port) } };

	request->hdr.nonce = 7;
	request->hdr.cookie = cookie;
	last = (struct nc_message){};
	packets = 0;
	nc_control_send(&other, &to, request);
	drain(&own, on_request);
	drain(&other, on_answer);
}

static void open_block(void)
{
	struct nc_message request;

	nc_message_init(&request, NC_OPEN, NULL, sizeof(request.open));
	request.open = (struct nc_open){ .ref.id.bytes = { 1 }, .mtu = htons(1500) };
	exchange(&request);
}

/* Returns the packets that come. */
static unsigned int pull(uint64_t wanted, __be16 tag)
{
	struct nc_message request;

	nc_message_init(&request, NC_PULL, NULL, sizeof(request.pull));
	request.pull = (struct nc_pull_request){ .id.bytes = { 1 },
						 .wanted = htobe64(wanted),
						 .packet_bytes = htons(PACKET_BYTES),
						 .chunk_packets = 45,
						 .tag = tag };
	exchange(&request);
	return packets;
}

static void start(void)
{
	struct nc_keyring ring = {};
	struct nc_error error;

	own = other = (struct nc_control){};
	server = (struct nc_peer_server){};
	cookie = 0;
	REQUIRE(!nc_keyring_generate(&ring, &error) &&
		!nc_control_open(&own, 0, &ring, 4, &error) &&
		!nc_control_open(&other, 0, &ring, 4, &error));
	nc_peer_server_init(&server, &own);
	block = nc_held_blocks_add(&server.held, &(struct nc_block_ref){ { { 1 } }, htonl(BYTES) });
	REQUIRE(block && nc_buffer_fit(&server.held, &block->buffer, BYTES));
	memset(block->buffer.data, 1, BYTES);
	open_block();
	REQUIRE(last.hdr.type == NC_CHALLENGE && !server.reader_count);
	cookie = last.hdr.cookie;
}

static void stop(void)
{
	nc_held_blocks_release(&server.held, block, NC_SEC);
	nc_held_blocks_free(&server.held);
	CU_ASSERT(!server.reader_count && !server.held.index);
	nc_control_close(&own);
	nc_control_close(&other);
}

TEST(the_last_packet_waits_for_the_hash_and_a_new_attempt_has_a_new_tag)
{
	const struct nc_pieces whole = { .bytes = BYTES,
					 .shape = { PACKET_BYTES, 45, 0 },
					 .packets = 3,
					 .chunks = 1,
					 .have = { 7 } };
	__be16 tag;

	start();
	open_block();
	CU_ASSERT_EQUAL(last.open.status, NC_OPEN_COMING);
	nc_peer_server_restart(&server, block, &(struct nc_form){ .bytes = BYTES });
	drain(&other, on_answer);
	tag = last.open.tag;
	CU_ASSERT(last.open.status == NC_OPEN_HERE && last.open.abilities == NC_STILL_ARRIVING);
	CU_ASSERT(!pull(1, tag) && last.open.status == NC_OPEN_AGAIN);

	nc_peer_server_advance(&server, block, &whole);
	CU_ASSERT(pull(3, tag) == 2 && !pull(4, tag));
	nc_peer_server_restart(&server, block, &(struct nc_form){ .bytes = BYTES });
	nc_peer_server_on_verified(&server, block);
	CU_ASSERT(!pull(1, tag));
	open_block();
	CU_ASSERT(last.open.tag != tag && !last.open.abilities);
	tag = last.open.tag;
	CU_ASSERT_EQUAL(pull(7, tag), 3);

	cookie++;
	CU_ASSERT(!pull(7, tag) && last.hdr.type == NC_CHALLENGE);
	stop();
}

static void release_verified(uint32_t number, uint32_t bytes)
{
	struct nc_block_ref ref = { { { 2 } }, htonl(bytes) };
	struct nc_held_block *added;

	memcpy(ref.id.bytes + 1, &number, sizeof(number));
	added = nc_held_blocks_add(&server.held, &ref);
	REQUIRE(added && nc_buffer_fit(&server.held, &added->buffer, bytes));
	added->form.bytes = added->ready_bytes = bytes;
	nc_held_blocks_release(&server.held, added, NC_SEC);
}

TEST(written_blocks_stay_only_in_a_crowd_and_within_bounds)
{
	start();
	release_verified(0, 100);
	CU_ASSERT_EQUAL(server.held.released_count, 0);
	open_block();
	for (uint32_t i = 0; i < 1000; i++)
		release_verified(i, 100);
	CU_ASSERT_EQUAL(server.held.released_count, 256);
	for (uint32_t i = 1000; i < 1100; i++)
		release_verified(i, NC_BLOCK_BYTES);
	CU_ASSERT_EQUAL(server.held.released_count, 23);
	nc_held_blocks_trim(&server.held, 11 * NC_SEC);
	CU_ASSERT_EQUAL(server.held.released_count, 0);
	stop();
}
