/* A puller and its paths, against a model of a server behind a lossy link. */
#include <stdlib.h>

#include "transport/pull/path.h"
#include "unit/link_model.h"
#include "unit/suite.h"

#define PULLS	     4
#define PACKET_BYTES 1376
#define PACKETS	     howmany(NC_BLOCK_BYTES, PACKET_BYTES)

struct lane {
	struct nc_pull pull;
	uint8_t data[NC_MAX_REPLICA_BYTES];
	uint64_t ended_ns;
	bool forgotten; /* by the server, until it is opened again */
};

static const struct nc_address address = { .ip.word[3] = 1, .port = 1 };
static uint8_t block[NC_BLOCK_BYTES];
static struct lane lanes[PULLS];
static struct nc_puller puller;
static uint64_t now_ns;

static struct {
	struct model_link link;
	struct model_flow flow;
	struct nc_hdr on_link[MODEL_PACKETS];
	uint64_t delivered;

	struct nc_open answer;
	__be64 cookie;
	bool silent;
	uint32_t agreed_mtu; /* by the last OPEN */
	uint32_t link_mtu;   /* larger packets vanish */
	unsigned int opens, ends;

	/* A queue on the way there, which grows by this share of the time that passes. */
	double queue_growth;
	struct {
		struct nc_message request;
		uint64_t due_ns;
	} queue[NC_PATH_ASKS];
	uint64_t queued, served;
} server;

static void answer(const struct nc_hdr *request, enum nc_type type, uint8_t status)
{
	struct nc_hdr *hdr = &server.on_link[server.flow.sent % MODEL_PACKETS];

	*hdr = (struct nc_hdr){ .type = type, .nonce = request->nonce, .cookie = server.cookie };
	hdr->hops = status;
	model_send(&server.flow, now_ns);
}

static void send_packets(const struct nc_message *request)
{
	const struct nc_pull_request *pull = &request->pull;

	nc_for_each_bit(index, be64toh(pull->wanted)) {
		if (ntohs(pull->packet_bytes) + (uint32_t)NC_BLOCK_OVERHEAD_BYTES > server.link_mtu)
			return;
		server.on_link[server.flow.sent % MODEL_PACKETS] = (struct nc_hdr){
			.type = NC_BLOCK,
			.token = pull->serial,
			.stamp_us = htonl(nc_stamp_us(now_ns) - 1500000), /* it wraps meanwhile */
			.transfer = request->hdr.nonce,
			.chunk = htobe64(ntohl(pull->chunk)),
			.index = index,
			.packet_bytes = pull->packet_bytes,
			.chunk_packets = pull->chunk_packets,
		};
		model_send(&server.flow, now_ns);
	}
}

static void serve(const struct nc_message *request)
{
	struct lane *lane = &lanes[request->hdr.nonce - 1];

	if (server.silent || drand48() < server.flow.loss)
		return;
	if (request->hdr.cookie != server.cookie) {
		answer(&request->hdr, NC_CHALLENGE, 0);
	} else if (request->hdr.type == NC_OPEN) {
		server.opens++;
		server.agreed_mtu = ntohs(request->open.mtu);
		lane->forgotten = false;
		answer(&request->hdr, NC_OPENED, server.answer.status);
	} else if (!request->pull.wanted) {
		server.ends++;
	} else if (lane->forgotten) {
		answer(&request->hdr, NC_OPENED, NC_OPEN_AGAIN);
	} else {
		send_packets(request);
	}
}

static void serve_due(void)
{
	while (server.served < server.queued &&
	       server.queue[server.served % NC_PATH_ASKS].due_ns <= now_ns)
		serve(&server.queue[server.served++ % NC_PATH_ASKS].request);
}

static void send_request(void *owner UNUSED, const struct nc_peer *to UNUSED,
			 const struct nc_message *request)
{
	REQUIRE(server.queued - server.served < NC_PATH_ASKS);
	server.queue[server.queued % NC_PATH_ASKS].request = *request;
	server.queue[server.queued++ % NC_PATH_ASKS].due_ns =
		now_ns + (uint64_t)((now_ns - NC_SEC) * server.queue_growth);
	serve_due();
}

static void deliver(const struct nc_hdr *hdr)
{
	struct nc_message message = { .hdr = *hdr, .open = server.answer };
	size_t packet_bytes = ntohs(hdr->packet_bytes), offset, bytes;
	uint8_t datagram[sizeof(*hdr) + NC_MAX_MTU];

	if (hdr->type != NC_BLOCK) {
		message.open.status = hdr->hops;
		nc_puller_on_message(&puller, &address, &message, now_ns);
		return;
	}
	offset = (be64toh(hdr->chunk) * hdr->chunk_packets + hdr->index) * packet_bytes;
	REQUIRE(offset < sizeof(block));
	bytes = MIN(sizeof(block) - offset, packet_bytes);
	memcpy(mempcpy(datagram, hdr, sizeof(*hdr)), block + offset, bytes);
	nc_puller_on_block(&puller, datagram, sizeof(*hdr) + bytes, 2, now_ns);
}

/* The puller runs only when something has come or it has asked to, as in its owners. */
static void run_for(uint64_t duration_ns)
{
	uint64_t end_ns = now_ns + duration_ns, due_ns = 0;

	for (; now_ns < end_ns && !LIST_EMPTY(&puller.pulls); now_ns += MODEL_TICK_NS) {
		serve_due();
		model_settle(&server.flow, now_ns);
		for (; server.delivered < server.flow.settled; server.delivered++) {
			if (server.flow.packets[server.delivered % MODEL_PACKETS].lost)
				continue;
			deliver(&server.on_link[server.delivered % MODEL_PACKETS]);
			due_ns = 0;
		}
		if (due_ns <= now_ns)
			due_ns = nc_puller_run(&puller, now_ns);
	}
}

static void on_changed(struct nc_pull *pull)
{
	struct lane *lane = container_of(pull, struct lane, pull);

	if (pull->state == NC_PULL_OPENED)
		CU_ASSERT(nc_pull_start(pull, lane->data, now_ns))
	else
		lane->ended_ns = now_ns;
}

/* Opens @count pulls over a link with a round trip of 20 ms. The clock starts at 1 s. */
static void begin(unsigned int count, double mbit, double loss)
{
	for (size_t i = 0; i < PULLS; i++)
		nc_pull_forget(&lanes[i].pull);
	nc_puller_free(&puller);
	memset(lanes, 0, sizeof(lanes));
	memset(&server, 0, sizeof(server));
	srand48(1);
	for (size_t i = 0; i < sizeof(block); i++)
		block[i] = lrand48();
	now_ns = NC_SEC;
	puller = (struct nc_puller){ .send = send_request, .buffer_bytes = 8 << 20 };
	server.link = (struct model_link){ MODEL_100_MBIT * mbit / 100, 100, 20 * NC_MS, 0 };
	server.flow.link = &server.link;
	server.flow.loss = loss;
	server.cookie = 77;
	server.link_mtu = NC_MAX_MTU;
	server.answer = (struct nc_open){ .ref.bytes = htonl(sizeof(block)), .mtu = htons(1500) };
	for (unsigned int i = 0; i < count; i++) {
		lanes[i].pull = (struct nc_pull){ .id = i + 1,
						  .request = server.answer,
						  .patience_ns = NC_SEC,
						  .changed = on_changed };
		REQUIRE(nc_pull_open(&puller, &lanes[i].pull, &address, now_ns));
	}
}

static bool is_whole(const struct lane *lane)
{
	return lane->pull.state == NC_PULL_WHOLE && !memcmp(lane->data, block, sizeof(block));
}

static bool has_failed(enum nc_open_status status)
{
	return lanes->pull.state == NC_PULL_FAILED && lanes->pull.answer.status == status;
}

TEST(blocks_come_in_turn_and_fill_a_clean_link)
{
	begin(PULLS, 100, 0);
	run_for(10 * NC_SEC);
	for (size_t i = 0; i < PULLS; i++)
		CU_ASSERT(is_whole(&lanes[i]) && (!i || lanes[i].ended_ns > lanes[i - 1].ended_ns));
	/* The link needs 0.72 s. */
	CU_ASSERT(now_ns < NC_SEC + 1100 * NC_MS);
	CU_ASSERT(server.opens == PULLS && server.ends == PULLS);
	CU_ASSERT_EQUAL(puller.count.packets, PULLS * PACKETS);
	CU_ASSERT(lanes->pull.routers == 2 && lanes->pull.first_rtt_ns >= 20 * NC_MS);
	/* The last waited for three others, and then took the 180 ms that the link needs. */
	CU_ASSERT(lanes[3].pull.last_rtt_ns > 180 * NC_MS &&
		  lanes[3].pull.last_rtt_ns < 250 * NC_MS);
}

TEST(a_queue_on_the_way_to_another_host_does_not_slow_its_data)
{
	begin(PULLS, 50, 0);
	server.link.rtt_ns = NC_MS;
	server.queue_growth = 0.03;
	server.answer.source = NC_FROM_HOST;
	run_for(10 * NC_SEC);
	CU_ASSERT(is_whole(&lanes[PULLS - 1]) && !puller.count.lost_packets);
	/* The link needs 1.46 s. */
	CU_ASSERT(now_ns < NC_SEC + 1600 * NC_MS);
}

TEST(only_what_was_lost_is_asked_for_again)
{
	static const double losses[] = { 0.01, 0.05, 0.2 };

	for (size_t i = 0; i < ARRAY_SIZE(losses); i++) {
		begin(PULLS, 100, losses[i]);
		run_for(60 * NC_SEC);
		for (size_t j = 0; j < PULLS; j++)
			CU_ASSERT(is_whole(&lanes[j]));
		CU_ASSERT(puller.count.lost_packets > losses[i] * PULLS * PACKETS / 2);
		CU_ASSERT(puller.count.packets <= PULLS * PACKETS * 101 / 100);
	}
}

TEST(a_pull_that_waits_long_for_its_turn_outlives_its_servers_memory)
{
	begin(2, 4, 0);
	run_for(3 * NC_SEC);
	REQUIRE(lanes[1].pull.state == NC_PULL_PULLING && !lanes[1].pull.pieces.received);
	lanes[1].forgotten = true;
	run_for(20 * NC_SEC);
	CU_ASSERT(is_whole(&lanes[0]) && is_whole(&lanes[1]));
}

TEST(what_has_arrived_stays_when_a_restarted_server_is_opened_again)
{
	begin(1, 20, 0);
	run_for(500 * NC_MS);
	REQUIRE(lanes->pull.pieces.received > PACKETS / 4 && !is_whole(lanes));
	server.cookie++;
	lanes->forgotten = true;
	run_for(10 * NC_SEC);
	CU_ASSERT(is_whole(lanes) && server.opens > 1);
	CU_ASSERT(puller.count.packets < PACKETS * 11 / 10);
}

TEST(a_silent_server_fails_a_pull_and_is_not_flooded)
{
	uint64_t asks;

	begin(1, 20, 0);
	run_for(300 * NC_MS);
	server.silent = true;
	run_for(500 * NC_MS);
	asks = puller.count.asks;
	run_for(10 * NC_SEC);
	CU_ASSERT(has_failed(NC_OPEN_UNREACHABLE) && now_ns < 3 * NC_SEC);
	CU_ASSERT(puller.count.asks - asks <= 8);
}

TEST(a_path_that_drops_large_packets_in_silence_gets_the_largest_that_pass)
{
	static const uint32_t mtus[][3] = {
		/* of both ends, of the link between them, and what is then used */
		{ 1500, 1280, 1280 },
		{ 1500, 1420, 1280 },
		{ NC_MAX_MTU, 1500, 1500 },
		{ NC_MAX_MTU, 1280, 1280 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(mtus); i++) {
		begin(2, 100, 0.01);
		lanes[0].pull.request.mtu = lanes[1].pull.request.mtu = htons(mtus[i][0]);
		server.answer.mtu = htons(mtus[i][0]);
		server.link_mtu = mtus[i][1];
		run_for(10 * NC_SEC);
		CU_ASSERT(is_whole(&lanes[0]) && is_whole(&lanes[1]));
		CU_ASSERT_EQUAL(server.agreed_mtu, mtus[i][2]);
	}
}

TEST(an_mtu_that_shrinks_under_a_pull_is_followed_and_in_time_forgotten)
{
	begin(1, 20, 0);
	run_for(300 * NC_MS);
	REQUIRE(lanes->pull.pieces.received);
	server.link_mtu = 1280;
	run_for(20 * NC_SEC);
	CU_ASSERT(is_whole(lanes));
	CU_ASSERT_EQUAL(nc_path_mtu_limit(&puller.paths.lh_first->mtu, now_ns), 1280);
	CU_ASSERT_EQUAL(nc_path_mtu_limit(&puller.paths.lh_first->mtu, now_ns + 600 * NC_SEC),
			NC_MAX_MTU);
}

TEST(neither_an_outage_nor_loss_is_taken_for_a_small_mtu)
{
	begin(PULLS, 100, 0.2);
	for (int outages = 0; outages < 5; outages++) {
		run_for(600 * NC_MS);
		server.silent = true;
		run_for(400 * NC_MS);
		server.silent = false;
	}
	run_for(60 * NC_SEC);
	CU_ASSERT(is_whole(&lanes[PULLS - 1]));
	CU_ASSERT_EQUAL(server.agreed_mtu, 1500);
}

TEST(a_block_that_is_coming_is_waited_for)
{
	begin(1, 100, 0);
	server.answer.status = NC_OPEN_COMING;
	run_for(10 * NC_SEC);
	CU_ASSERT(lanes->pull.state == NC_PULL_OPENING && server.opens <= 50);
	server.answer.status = NC_OPEN_HERE;
	run_for(10 * NC_SEC);
	CU_ASSERT(is_whole(lanes));
}

TEST(an_answer_that_is_of_no_use_fails_the_pull)
{
	static const struct {
		uint8_t status, outcome;
		uint32_t bytes, mtu;
	} answers[] = {
		{ NC_OPEN_ABSENT, NC_OPEN_ABSENT, 0, 0 },
		{ NC_OPEN_AGAIN, NC_OPEN_UNREACHABLE, 0, 0 },
		{ 99, NC_OPEN_UNREACHABLE, 0, 0 },
		{ NC_OPEN_HERE, NC_OPEN_ABSENT, NC_BLOCK_BYTES - 1, 1500 },
		{ NC_OPEN_HERE, NC_OPEN_ABSENT, NC_BLOCK_BYTES, 1501 },
		{ NC_OPEN_HERE, NC_OPEN_ABSENT, NC_BLOCK_BYTES, 100 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(answers); i++) {
		begin(1, 100, 0);
		server.answer.status = answers[i].status;
		server.answer.ref.bytes = htonl(answers[i].bytes);
		server.answer.mtu = htons(answers[i].mtu);
		run_for(2 * NC_SEC);
		CU_ASSERT(has_failed(answers[i].outcome) && !puller.count.asks);
	}
}

TEST(an_ended_pull_gives_its_window_to_the_next_and_an_idle_path_is_freed)
{
	begin(2, 20, 0);
	run_for(300 * NC_MS);
	nc_pull_end(&lanes[0].pull);
	run_for(10 * NC_SEC);
	CU_ASSERT(lanes[0].pull.state == NC_PULL_IDLE && is_whole(&lanes[1]) && server.ends == 2);
	REQUIRE(!LIST_EMPTY(&puller.paths));
	CU_ASSERT_EQUAL(puller.paths.lh_first->feedback.sent,
			puller.paths.lh_first->feedback.settled);
	CU_ASSERT_EQUAL(nc_puller_run(&puller, now_ns + 61 * NC_SEC), NC_NEVER);
	CU_ASSERT(LIST_EMPTY(&puller.paths));
}
