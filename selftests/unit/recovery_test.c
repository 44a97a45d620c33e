/* What a receiver asks for, and when. */
#include "transport/recv/recovery.h"

#include <string.h>

#include "transport/recv/nacks.h"
#include "unit/suite.h"

#define PACKET_BYTES	512
#define SEGMENT_PACKETS 4096
#define NODE		1 /* a repair's origin */
#define SENDER		0

static struct {
	uint64_t now_ns;
	struct nc_window window;
	struct nearcast_result result;
	struct nc_recovery recovery;
	uint64_t asked[SEGMENT_PACKETS / NC_CHUNK_PACKETS]; /* by the last ask() */
	bool bypass;					    /* of the last NACK */
} world;

static void on_nack(void *owner UNUSED, uint64_t chunk, uint64_t lost, uint64_t recent UNUSED,
		    bool bypass)
{
	REQUIRE(chunk < ARRAY_SIZE(world.asked));
	world.asked[chunk] |= lost;
	world.bypass = bypass;
}

static void begin(uint64_t path_rtt_ms)
{
	nc_window_free(&world.window);
	memset(&world, 0, sizeof(world));
	world.now_ns = NC_SEC;
	world.window.shape = (struct nc_shape){ PACKET_BYTES, NC_CHUNK_PACKETS, 0 };
	world.window.end = 1;
	world.recovery.window = &world.window;
	world.recovery.result = &world.result;
	world.recovery.nack = on_nack;
	world.recovery.reorder_ns = NC_MS;
	world.recovery.path_rtt_ns = path_rtt_ms * NC_MS;
	world.recovery.live = true;
}

static bool take(enum nc_type type, uint32_t packet, uint8_t origin, size_t bytes)
{
	static const uint8_t payload[PACKET_BYTES];
	struct nc_hdr hdr = {
		.type = type,
		.origin = origin,
		.segment_bytes = htonl(SEGMENT_PACKETS * PACKET_BYTES),
	};

	nc_position_write(&hdr, &world.window.shape, (struct nc_position){ 0, packet });
	return nc_recovery_on_data(&world.recovery, &hdr, payload, bytes, world.now_ns);
}

static void take_live(uint32_t from, uint32_t to)
{
	for (uint32_t packet = from; packet < to; packet++)
		take(NC_ODATA, packet, 0, PACKET_BYTES);
}

/* Lets the time pass, and returns how many packets are then asked for. */
static unsigned int ask(double after_ms)
{
	unsigned int count = 0;

	world.now_ns += after_ms * NC_MS;
	memset(world.asked, 0, sizeof(world.asked));
	nc_nacks_send_due(&world.recovery, world.now_ns);
	for (size_t i = 0; i < ARRAY_SIZE(world.asked); i++)
		count += __builtin_popcountll(world.asked[i]);
	return count;
}

/* Returns whether the segment is then whole. */
static bool answer(double after_ms, uint8_t origin)
{
	bool whole = false;

	world.now_ns += after_ms * NC_MS;
	for (size_t i = 0; i < ARRAY_SIZE(world.asked); i++) {
		nc_for_each_bit(index, world.asked[i])
			whole |= take(NC_RDATA, i * NC_CHUNK_PACKETS + index, origin, PACKET_BYTES);
	}
	return whole;
}

/* Of the chunk that starts at @first, one packet is lost and asked for. */
static void lose_one(uint32_t first)
{
	take_live(first, first + 5);
	take_live(first + 6, first + NC_CHUNK_PACKETS);
	CU_ASSERT_EQUAL(ask(0), 1);
}

static void miss_the_rest(void)
{
	world.recovery.live = false;
	nc_recovery_advance(&world.recovery, NC_ALL_STRIPES, (struct nc_position){ 1, 0 },
			    world.now_ns);
}

TEST(a_gap_waits_for_reordering_and_is_asked_for_once)
{
	begin(100);
	take_live(0, 3);
	take_live(5, 10);
	CU_ASSERT_EQUAL(ask(0.5), 0);
	take_live(3, 4);
	CU_ASSERT_EQUAL(ask(0.5), 1);
	CU_ASSERT_EQUAL(world.asked[0], 1 << 4);
	CU_ASSERT_EQUAL(world.result.lost_packets, 1);
	answer(2, NODE);
	CU_ASSERT_EQUAL(world.recovery.recovery_us, 3000);
	CU_ASSERT_EQUAL(world.result.repairs_from[NODE], 1);
	CU_ASSERT_EQUAL(ask(5000), 0);
}

TEST(an_announced_position_shows_up_a_lost_tail)
{
	begin(100);
	take_live(0, 60);
	nc_recovery_advance(&world.recovery, NC_ALL_STRIPES, (struct nc_position){ 0, 64 },
			    world.now_ns);
	CU_ASSERT_EQUAL(ask(0), 4);
	CU_ASSERT_EQUAL(world.asked[0], 0xfULL << 60);
}

TEST(the_retry_follows_the_time_that_repairs_take)
{
	static const double repairs_ms[] = { 20, 80, 400 };

	for (size_t i = 0; i < ARRAY_SIZE(repairs_ms); i++) {
		begin(500);
		lose_one(0);
		answer(repairs_ms[i], NODE);
		lose_one(64);
		CU_ASSERT_EQUAL(ask(1.2 * repairs_ms[i]), 0);
		CU_ASSERT_EQUAL(ask(0.8 * repairs_ms[i]), 1);
	}
}

TEST(no_try_goes_past_the_relays_before_the_sender_could_have_answered)
{
	unsigned int tries = 1;

	begin(300);
	lose_one(0);
	answer(2, NODE);
	lose_one(64);
	for (int ms = 0; ms < 450; ms++)
		tries += ask(1);
	CU_ASSERT_EQUAL(tries, 3);
	CU_ASSERT_EQUAL(ask(1000), 1);
}

TEST(the_sixth_try_goes_past_the_caches_or_below_relays_the_eighth)
{
	for (int apart = 0; apart <= 1; apart++) {
		begin(1);
		lose_one(0);
		world.recovery.apart = apart;
		for (int try = 2; try <= 9; try++) {
			CU_ASSERT_EQUAL(ask(2001), 1);
			CU_ASSERT_EQUAL(world.bypass, try == (apart ? 8 : 6));
		}
	}
}

TEST(retries_that_go_unanswered_thin_out_but_never_stop)
{
	unsigned int early = 0, late = 0;

	begin(1);
	lose_one(0);
	for (int i = 0; i < 1000; i++)
		early += ask(10);
	for (int i = 0; i < 1000; i++)
		late += ask(10);
	CU_ASSERT(early > late);
	CU_ASSERT_EQUAL(late, 5);
}

TEST(live_data_pays_for_requests_only_while_it_is_expected)
{
	for (int live = 0; live <= 1; live++) {
		begin(100);
		take_live(0, 1000);
		take_live(1400, 1408);
		world.recovery.live = live;
		CU_ASSERT_EQUAL(ask(0), live ? 400 : 32);
	}
}

TEST(catching_up_allows_for_the_sender_though_a_cache_is_near)
{
	begin(100);
	lose_one(0);
	answer(2, NODE);
	miss_the_rest();
	CU_ASSERT(ask(0) > 0);
	CU_ASSERT_EQUAL(ask(120), 0);
	CU_ASSERT(ask(40) > 0);
}

TEST(catching_up_speeds_up_again_when_the_cache_runs_out)
{
	unsigned int rounds = 0;

	begin(100);
	miss_the_rest();
	for (int i = 0; i < 3; i++) {
		ask(0);
		answer(2, NODE);
	}
	do {
		ask(0);
	} while (!answer(100, SENDER) && ++rounds < 100);
	CU_ASSERT(rounds <= 12);
	CU_ASSERT_EQUAL(nc_congestion_min_rtt_ns(&world.recovery.pull), 100 * NC_MS);
	CU_ASSERT_EQUAL(world.result.lost_packets, 0);
}

TEST(catching_up_starts_afresh_after_live_data_has_crowded_out_the_repairs)
{
	unsigned int rounds = 0;

	begin(100);
	lose_one(0);
	answer(2, NODE);
	take_live(64, 2064);
	take_live(4032, SEGMENT_PACKETS);
	CU_ASSERT_EQUAL(ask(0), 4032 - 2064);
	miss_the_rest();
	ask(1000);
	while (!answer(100, SENDER) && ++rounds < 100)
		ask(0);
	CU_ASSERT(rounds <= 12);
	CU_ASSERT_EQUAL(nc_congestion_min_rtt_ns(&world.recovery.pull), 100 * NC_MS);
}

TEST(catching_up_times_no_answer_that_may_be_to_an_earlier_try)
{
	begin(100);
	lose_one(0);
	answer(2, NODE);
	miss_the_rest();
	ask(0);
	CU_ASSERT(ask(160) > 0);
	answer(20, SENDER);
	CU_ASSERT_EQUAL(world.recovery.rtt_ns, 2 * NC_MS);
}

TEST(duplicates_and_misshapen_packets_are_counted_and_not_stored)
{
	begin(100);
	take_live(0, 2);
	take(NC_RDATA, 1, NODE, PACKET_BYTES);
	take(NC_ODATA, 2, 0, PACKET_BYTES - 1);
	take(NC_ODATA, SEGMENT_PACKETS, 0, PACKET_BYTES);
	CU_ASSERT_EQUAL(world.result.duplicate_packets, 1);
	CU_ASSERT_EQUAL(world.result.malformed_packets, 2);
	CU_ASSERT_EQUAL(world.recovery.received_bytes, 2 * PACKET_BYTES);
}

static uint8_t *place_of(uint32_t packet, uint32_t segment_packets, size_t bytes)
{
	struct nc_hdr hdr = { .segment_bytes = htonl(segment_packets * PACKET_BYTES) };

	nc_position_write(&hdr, &world.window.shape, (struct nc_position){ 0, packet });
	return nc_recovery_place(&world.recovery, &hdr, bytes);
}

/* A forged packet is decrypted to its place before it is found out. */
TEST(only_a_missing_packet_has_a_place_to_be_opened_in)
{
	struct nc_slot *slot = world.window.slots;

	begin(1);
	CU_ASSERT(!place_of(0, SEGMENT_PACKETS, PACKET_BYTES));
	take_live(0, 2);
	take_live(3, 4);
	CU_ASSERT(place_of(2, SEGMENT_PACKETS, PACKET_BYTES) ==
		  slot->segment.data + 2UL * PACKET_BYTES);
	CU_ASSERT(!place_of(1, SEGMENT_PACKETS, PACKET_BYTES));
	CU_ASSERT(!place_of(2, SEGMENT_PACKETS, PACKET_BYTES + 1));
	CU_ASSERT(!place_of(SEGMENT_PACKETS, SEGMENT_PACKETS, PACKET_BYTES));
	CU_ASSERT(!place_of(2, SEGMENT_PACKETS - 1, PACKET_BYTES));
	slot->failures = 1;
	CU_ASSERT(!place_of(2, SEGMENT_PACKETS, PACKET_BYTES));
	slot->failures = 0;
	slot->state = NC_SLOT_PULLING;
	CU_ASSERT(!place_of(2, SEGMENT_PACKETS, PACKET_BYTES));
}
