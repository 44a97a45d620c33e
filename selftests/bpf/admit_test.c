/* Which chunks XDP keeps, what it writes in h, and the three additions to the papers' scheme. */
#include "bpf/steps.h"

#include <math.h>
#include <stdlib.h>

#include "node/datapath/quotas.h"

#define FIFO	(&datapath.quotas[GROUP_NUMBER(0)])
#define SENT_ON .odata_forwarded = 1, .copies_sent = 1, .packets_cached = 1

/* So slow that nothing drains while a test runs. */
static const struct nc_port_rate slow = { .bits_per_s = 1000, .queue_packets = 700 };

static void start_with(enum nc_admission admission)
{
	setup.config.admission = admission;
	setup.rated = true;
	START(A, D);
	for (int port = 0; port < PORTS; port++)
		nc_datapath_set_rate(&datapath, port, &slow, 1500);
}

static void set_queue(int peer, double packets)
{
	struct nc_port_queue *queue = &datapath.queues[PEER_PORT(peer)];

	queue->average_ns = queue->full_ns * (packets / slow.queue_packets);
}

/* Passes a chunk of one packet, and returns whether it was kept. Checks the h that it left with. */
static bool keeps(uint64_t chunk, uint8_t hops)
{
	struct frame in = from(PARENT, ODATA(.chunk = chunk, .count = 1, .hops = hops)), out;
	uint32_t before = FIFO->chunks_kept;
	struct nc_counters counts;
	bool kept;

	REQUIRE(run_frame(&in, &out, &counts) == XDP_REDIRECT);
	kept = FIFO->chunks_kept != before;
	CU_ASSERT_EQUAL(out.data[frame_offset(&in, HEADER) + offsetof(struct nc_hdr, hops)],
			kept ? 1 : hops + 1);
	return kept;
}

static bool is_cached(uint64_t chunk)
{
	return fixture_slot(ODATA(.chunk = chunk)) != NC_NO_SLOT;
}

NODE_TEST(capc_keeps_the_worked_example_and_not_one_hop_nearer)
{
	start_with(NC_ADMIT_CAPC);
	set_queue(A, 100);
	set_queue(D, 350);
	set_queue(PARENT, 700); /* not one of the group's ports */
	CU_ASSERT(keeps(0, 3));
	CU_ASSERT(!keeps(1, 2));
	CU_ASSERT(keeps(2, 3));
	CU_ASSERT(is_cached(0) && !is_cached(1) && is_cached(2));
	CU_ASSERT_EQUAL(FIFO->held_chunks, 2);
}

NODE_TEST(capc_in_xdp_agrees_with_floating_point)
{
	int kept = 0;

	start_with(NC_ADMIT_CAPC);
	srand48(4);
	for (int chunk = 0; chunk < 2000; chunk++) {
		double first = 600 * drand48(), second = 600 * drand48(),
		       queue = MAX(first, second);
		double cost = (sqrt(queue) - sqrt(175)) / (sqrt(525) - sqrt(175));
		int hops = 1 + lrand48() % 4;
		double probability = CLAMP(cost, 0, 1) * hops / 4;

		set_queue(A, first);
		set_queue(D, second);
		if (fabs(probability - 0.4) > 1e-4)
			REQUIRE(keeps(chunk, hops) == (probability >= 0.4));
		kept += probability >= 0.4;
	}
	CU_ASSERT(kept > 400 && kept < 1600);
}

MODES_TEST(what_a_port_sends_fills_its_queue_and_h_reaches_the_children)
{
	const uint64_t frame_ns = to(A, ODATA()).bytes * 8 * NC_MS;
	uint64_t before_ns = nc_now_ns();

	setup.config.admission = NC_ADMIT_CAPC;
	setup.rated = true;
	START(A);
	nc_datapath_set_rate(&datapath, PEER_PORT(A), &slow, 1500);
	for (int chunk = 0; chunk < 3; chunk++)
		SEND({ "a chunk that meets no queue",
		       from(PARENT, ODATA(.chunk = chunk, .count = 1)),
		       .out = to(A, ODATA(.chunk = chunk, .count = 1, .hops = 2)),
		       .counts = { SENT_ON } });
	CU_ASSERT(datapath.queues[PEER_PORT(A)].empty_ns >= before_ns + 3 * frame_ns);
	CU_ASSERT(datapath.queues[PEER_PORT(A)].empty_ns <= nc_now_ns() + 3 * frame_ns);
	CU_ASSERT_EQUAL(datapath.queues[PEER_PORT(D)].empty_ns, 0);
}

static int count_kept(void)
{
	int kept = 0;

	for (int chunk = 0; chunk < 2000; chunk++)
		kept += keeps(chunk, 1);
	return kept;
}

/* The bounds are over six standard deviations. */
NODE_TEST(prob_keeps_its_part)
{
	setup.config.admission_probability = 0.15;
	start_with(NC_ADMIT_PROB);
	CU_ASSERT_DOUBLE_EQUAL(count_kept(), 300, 100);
}

NODE_TEST(probcache_keeps_by_its_place_on_the_path)
{
	start_with(NC_ADMIT_PROBCACHE);
	CU_ASSERT_DOUBLE_EQUAL(count_kept(), 2000 * 3.0 / 5 * 2 / 4, 130);
}

NODE_TEST(none_keeps_nothing_and_takes_no_memory)
{
	start_with(NC_ADMIT_NONE);
	CU_ASSERT_EQUAL(count_kept(), 0);
	CU_ASSERT_EQUAL(datapath.slots, 0);
}

/* Each chunk draws a NACK when it is @age old. Returns how many of the last 200 hit. */
static int hits_at_age(int age)
{
	struct nc_quotas quotas;
	struct nc_error error;
	int hits = 0;

	REQUIRE(!nc_quotas_open(&quotas, &datapath, &setup.config, &error));
	nc_quotas_begin(&quotas, GROUP_NUMBER(0));
	for (int chunk = 0; chunk < 300; chunk++) {
		struct frame nack = from(A, NACK(.chunk = chunk - age, .lost = 1)), out;
		struct nc_counters counts;

		keeps(chunk, 1);
		run_frame(&nack, &out, &counts);
		hits += chunk >= 100 && counts.nack_hit;
		if (chunk % 10 == 0)
			nc_quotas_reallocate(&quotas);
	}
	nc_quotas_close(&quotas);
	return hits;
}

NODE_TEST(lce_answers_nothing_when_memory_is_scarce)
{
	start_with(NC_ADMIT_LCE);
	CU_ASSERT_EQUAL(hits_at_age(2 * SLOTS - 2), 0);
}

NODE_TEST(auto_answers_what_scarce_memory_can)
{
	start_with(NC_ADMIT_AUTO);
	CU_ASSERT(hits_at_age(2 * SLOTS - 2) >= 80);
}

NODE_TEST(auto_answers_all_when_memory_is_plentiful)
{
	start_with(NC_ADMIT_AUTO);
	CU_ASSERT_EQUAL(hits_at_age(SLOTS - 3), 200);
}

NODE_TEST(auto_holds_on_to_a_burst_of_drops_before_any_nack)
{
	int chunk = 0;

	start_with(NC_ADMIT_AUTO);
	while (chunk < SLOTS)
		CU_ASSERT(keeps(chunk++, 1));
	set_queue(A, 700);
	while (chunk < 3 * SLOTS)
		keeps(chunk++, 1);
	set_queue(A, 0);
	while (chunk < 4 * SLOTS)
		CU_ASSERT(!keeps(chunk++, 1));
	for (chunk = SLOTS; chunk < SLOTS + (int)FIFO->quota_chunks - 1; chunk++)
		CU_ASSERT(is_cached(chunk));
}

NODE_TEST(a_chunk_whose_last_packet_was_lost_is_still_kept)
{
	START(A);
	cache_packets(ODATA(), 0x7f);
	cache_packets(ODATA(.chunk = 1), 1);
	CU_ASSERT(is_cached(0));
	CU_ASSERT_EQUAL(FIFO->chunks_kept, 1);
}

NODE_TEST(the_papers_scheme_keeps_and_answers_whole_chunks_only)
{
	setup.config.partial_hits = setup.config.repair_fill = false;
	START(A);
	cache_packets(ODATA(), 0xfe);
	RUN({ "for a packet that is there", from(A, NACK(.lost = 2)), .action = XDP_REDIRECT,
	      .out = to(PARENT, NACK(.lost = 2)), .counts.nack_forwarded = 1 },
	    { "a repair", from(PARENT, RDATA()), .action = XDP_DROP,
	      .counts = { .rdata_unwanted = 1, .packets_not_cached = 1 } });
	cache_packets(ODATA(.chunk = 1), 0xff);
	CU_ASSERT(!is_cached(0));
	RUN({ "for a whole chunk", from(A, NACK(.chunk = 1, .lost = 2)), .action = XDP_REDIRECT,
	      .job.serve = 2, .counts.nack_hit = 1 });
}

static struct nc_repair_job gaps[8];
static size_t gap_count;

static int on_gap(void *context UNUSED, void *data, size_t bytes)
{
	REQUIRE(bytes == sizeof(*gaps) && gap_count < ARRAY_SIZE(gaps));
	memcpy(&gaps[gap_count++], data, bytes);
	return 0;
}

/* Returns how many gaps the message shows up. */
static size_t shows_gaps(struct message message)
{
	struct ring_buffer *ring =
		ring_buffer__new(NC_MAP_FD(&datapath, gap_jobs), on_gap, NULL, NULL);
	struct frame in = from(PARENT, message), out;
	struct nc_counters counts;

	REQUIRE(ring);
	gap_count = 0;
	run_frame(&in, &out, &counts);
	ring_buffer__consume(ring);
	ring_buffer__free(ring);
	CU_ASSERT_EQUAL(counts.gaps_asked + counts.gaps_asked_again, gap_count);
	return gap_count;
}

static size_t arrives(uint64_t chunk, uint8_t index)
{
	return shows_gaps(ODATA(.chunk = chunk, .index = index));
}

static bool is_gap(size_t at, uint64_t chunk, uint64_t lost)
{
	return gaps[at].key.chunk == chunk && gaps[at].key.transfer == TRANSFER &&
	       gaps[at].key.group == GROUP_NUMBER(0) && gaps[at].ask == lost && !gaps[at].serve;
}

NODE_TEST(gaps_are_asked_for_once)
{
	const uint64_t second_segment = 1 << NC_SEGMENT_SHIFT;

	setup.config.ask_gaps = true;
	START(A);
	CU_ASSERT_EQUAL(arrives(0, 1), 0); /* what came before the first packet is not loss */
	CU_ASSERT(arrives(0, 4) == 1 && is_gap(0, 0, 0x0c));
	CU_ASSERT_EQUAL(arrives(0, 2), 0);
	CU_ASSERT_EQUAL(arrives(0, 5), 0);
	CU_ASSERT(arrives(2, 1) == 3 && is_gap(0, 0, 0xc0) && is_gap(1, 1, ~0ULL) &&
		  is_gap(2, 2, 1));
	CU_ASSERT_EQUAL(arrives(1, 0), 0);
	CU_ASSERT(arrives(second_segment, 0) == 1 && is_gap(0, 2, 0xfc));
	CU_ASSERT_EQUAL(arrives(second_segment + 9, 3), 0);
	datapath.state->daemon_alive_until_ns = 0;
	CU_ASSERT_EQUAL(arrives(second_segment + 9, 7), 0);
}

NODE_TEST(the_repair_of_a_gap_goes_to_those_that_ask)
{
	setup.config.ask_gaps = true;
	START(A, B);
	arrives(0, 0);
	arrives(0, 3);
	RUN({ "a repair before any child asks", from(PARENT, RDATA(.index = 1)), .action = XDP_DROP,
	      .counts = { .rdata_unwanted = 1, .packets_cached = 1 } },
	    { "a child for both", from(A, NACK(.lost = 6)), .action = XDP_REDIRECT, .job.serve = 2,
	      .counts.nack_partial_hit = 1 },
	    { "the other repair", from(PARENT, RDATA(.index = 2)), .action = XDP_REDIRECT,
	      .out = to(A, RDATA(.index = 2)),
	      .counts = { .rdata_forwarded = 1, .copies_sent = 1, .packets_cached = 1 } });
}

/* Passes a chunk without its second and third packets. */
static void lose_two(uint64_t chunk)
{
	for (int index = 0; index < 8; index += index ? 1 : 3)
		CU_ASSERT_EQUAL(arrives(chunk, index), index == 3);
}

static size_t repairs(uint64_t chunk, uint8_t index)
{
	return shows_gaps(RDATA(.chunk = chunk, .index = index));
}

NODE_TEST(a_repair_that_is_overtaken_is_asked_for_again_three_times)
{
	setup.config.ask_gaps = true;
	START(A);
	lose_two(0);
	CU_ASSERT_EQUAL(repairs(0, 1), 0);
	for (int chunk = 1; chunk <= 4; chunk++) {
		lose_two(chunk);
		CU_ASSERT_EQUAL(repairs(chunk, 1), chunk < 4);
		CU_ASSERT(chunk == 4 || is_gap(0, 0, 4));
		/* This was asked for before the repeat, and so says nothing about that. */
		CU_ASSERT_EQUAL(repairs(chunk, 2), 0);
	}
}

NODE_TEST(the_repair_of_a_gap_waits_for_the_children_under_any_policy)
{
	setup.config.ask_gaps = true;
	setup.config.admission = NC_ADMIT_CAPC;
	START(A);
	lose_two(0);
	arrives(1, 0);
	CU_ASSERT(!is_cached(0));
	repairs(0, 1);
	RUN({ "the child's NACK", from(A, NACK(.lost = 2)), .action = XDP_REDIRECT, .job.serve = 2,
	      .counts.nack_hit = 1 });
}
