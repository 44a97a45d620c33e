/* NACKs: answered from the cache, aggregated or sent on; and the repairs that come back. */
#include "bpf/steps.h"

#define ASKS(...) \
	.action = XDP_REDIRECT, .out = to(PARENT, NACK(__VA_ARGS__)), .counts.nack_forwarded = 1
#define AGGREGATED .action = XDP_DROP, .counts.nack_aggregated = 1
#define HIT(bits)  .action = XDP_REDIRECT, .job.serve = (bits), .counts.nack_hit = 1
#define PARTIAL_HIT(served, asked)                                         \
	.action = XDP_REDIRECT, .job.serve = (served), .job.ask = (asked), \
	.counts.nack_partial_hit = 1
#define HELD(bits) \
	.action = XDP_REDIRECT, .job.ask = (bits), .job.held = true, .counts.nack_held = 1
#define REPAIRS(peer, ...)                                                                        \
	.action = XDP_REDIRECT, .out = to(peer, RDATA(__VA_ARGS__)), .counts.rdata_forwarded = 1, \
	.counts.copies_sent = 1
#define UNWANTED .action = XDP_DROP, .counts.rdata_unwanted = 1

/* The paper's bitmaps are of eight packets, with 0 for a lost one. */
#define LOST(bitmap) ((uint8_t) ~(bitmap))

static uint64_t lost_by(int peer)
{
	struct nc_chunk_key key = fixture_key(NACK(), PEER_ID(peer));
	struct nc_nack_entry row = {};

	bpf_map_lookup_elem(NC_MAP_FD(&datapath, nack_table), &key, &row);
	return row.lost;
}

static struct nc_nack_upstream upstream(void)
{
	struct nc_chunk_key key = fixture_key(NACK(), 0);
	struct nc_nack_upstream entry = {};

	bpf_map_lookup_elem(NC_MAP_FD(&datapath, nack_upstream), &key, &entry);
	return entry;
}

static int rows(void)
{
	return fixture_rows(NC_MAP_FD(&datapath, nack_table)) +
	       fixture_rows(NC_MAP_FD(&datapath, nack_upstream));
}

NODE_TEST(a_hit_goes_to_the_daemon_and_leaves_no_entry)
{
	START(A, D);
	cache_packets(ODATA(.chunk = 9), 0x01);
	cache_packets(ODATA(), 0xff);
	RUN({ "two packets", from(A, NACK(.lost = 0x48)), HIT(0x48) },
	    { "the same again", from(A, NACK(.lost = 0x48)), HIT(0x48) },
	    { "a chunk of unknown length", from(D, NACK(.lost = ~0ULL)), HIT(0xff) });
	CU_ASSERT_EQUAL(rows(), 0);
	CU_ASSERT_EQUAL(nc_datapath_nacks(&datapath, GROUP_NUMBER(0)).nacks, 3);
	CU_ASSERT_EQUAL(nc_datapath_nacks(&datapath, GROUP_NUMBER(0)).nack_hits, 3);
	CU_ASSERT_EQUAL(nc_datapath_nacks(&datapath, GROUP_NUMBER(0)).nacks_upstream, 0);
}

NODE_TEST(a_partial_hit_asks_the_parent_once_for_the_rest)
{
	START(A, B);
	cache_packets(ODATA(), 0x0f);
	RUN({ "half is cached", from(A, NACK(.lost = 0x3c)), PARTIAL_HIT(0x0c, 0x30) },
	    { "the rest was asked for", from(B, NACK(.lost = 0x11)), PARTIAL_HIT(0x01, 0) },
	    { "none of it is cached", from(B, NACK(.lost = 0x80)), ASKS(.lost = 0x80) });
	CU_ASSERT_EQUAL(lost_by(A), 0x30);
	CU_ASSERT_EQUAL(lost_by(B), 0x90);
	CU_ASSERT_EQUAL(nc_datapath_nacks(&datapath, GROUP_NUMBER(0)).nack_hits, 0);
	CU_ASSERT_EQUAL(nc_datapath_nacks(&datapath, GROUP_NUMBER(0)).nacks_upstream, 2);
}

NODE_TEST(chunks_transfers_and_groups_do_not_mix)
{
	START(A);
	cache_packets(ODATA(), 0xff);
	RUN({ "another chunk", from(A, NACK(.lost = 1, .chunk = 1ULL << 32)),
	      ASKS(.lost = 1, .chunk = 1ULL << 32) },
	    { "another transfer", from(A, NACK(.lost = 1, .transfer = 7)),
	      ASKS(.lost = 1, .transfer = 7) },
	    { "another group", from(A, NACK(.lost = 1, .group = 1)), ASKS(.lost = 1, .group = 1) },
	    { "a repair for none of them", from(PARENT, RDATA()), UNWANTED });
}

NODE_TEST(an_evicted_chunk_misses)
{
	START(A);
	for (int chunk = 0; chunk <= QUOTA; chunk++)
		cache_packets(ODATA(.chunk = chunk), 0x01);
	RUN({ "evicted", from(A, NACK(.lost = 1)), ASKS(.lost = 1) },
	    { "the next oldest", from(A, NACK(.lost = 1, .chunk = 1)), HIT(1) });
}

NODE_TEST(with_no_daemon_a_nack_goes_up_at_once)
{
	uint32_t socket = PEER_PORT(D) * NC_MAX_QUEUES;

	setup.config.aggregation_ns = T_AGG_NS;
	START(A, D);
	cache_packets(ODATA(), 0xff);
	REQUIRE(!bpf_map_delete_elem(NC_MAP_FD(&datapath, repair_sockets), &socket));
	RUN({ "no socket on its queue", from(D, NACK(.lost = 1)), ASKS(.lost = 1) },
	    { "a socket", from(A, NACK(.lost = 2)), HIT(2) });
	datapath.state->daemon_alive_until_ns = 1;
	RUN({ "the daemon has stopped", from(A, NACK(.lost = 2)), ASKS(.lost = 2) });
}

NODE_TEST(a_later_nack_asks_only_for_what_is_new)
{
	START(A, B, C);
	RUN({ "the first", from(A, NACK(.lost = LOST(0b10110111))),
	      ASKS(.lost = LOST(0b10110111)) },
	    { "one that overlaps it", from(B, NACK(.lost = LOST(0b11010101))),
	      ASKS(.lost = LOST(0b11011101)) },
	    { "nothing new", from(C, NACK(.lost = LOST(0b10010101))), AGGREGATED });
	CU_ASSERT_EQUAL(upstream().lost, LOST(0b10010101));
	CU_ASSERT_EQUAL(lost_by(A), LOST(0b10110111));
	CU_ASSERT_EQUAL(lost_by(B), LOST(0b11010101));
	RUN({ "the last bit of a word", from(C, NACK(.lost = 1ULL << 63)),
	      ASKS(.lost = 1ULL << 63) });
}

NODE_TEST(t_agg_gathers_the_papers_bitmaps_into_one)
{
	setup.config.aggregation_ns = T_AGG_NS;
	START(A, B);
	RUN({ "the first", from(A, NACK(.lost = LOST(0b10110111))), HELD(LOST(0b10110111)) },
	    { "the second", from(B, NACK(.lost = LOST(0b11010101))), AGGREGATED });
	CU_ASSERT_EQUAL(upstream().lost, LOST(0b10010101));
	RUN({ "a new loss after the wait", from(B, NACK(.lost = 0x01)), .after_ns = T_AGG_NS,
	      HELD(0x01) },
	    { "a retry too soon", from(B, NACK(.lost = 0x01)), .after_ns = T_AGG_NS, AGGREGATED },
	    { "a retry", from(B, NACK(.lost = 0x01)), .after_ns = HOLDOFF_NS, HELD(0x01) });
}

NODE_TEST(t_agg_does_not_delay_what_the_cache_has)
{
	setup.config.aggregation_ns = T_AGG_NS;
	START(A, B);
	cache_packets(ODATA(), 0x0f);
	RUN({ "a hit", from(A, NACK(.lost = 0x01)), HIT(0x01) },
	    { "a partial hit", from(A, NACK(.lost = 0x12)), PARTIAL_HIT(0x02, 0x10),
	      .job.held = true },
	    { "another in the wait", from(B, NACK(.lost = 0x24)), PARTIAL_HIT(0x04, 0) });
	CU_ASSERT_EQUAL(upstream().lost, 0x30);
}

NODE_TEST(one_retry_goes_up_in_each_holdoff)
{
	START(A, B, C);
	RUN({ "the first", from(A, NACK(.lost = 0x03)), ASKS(.lost = 0x03) },
	    { "a sibling", from(B, NACK(.lost = 0x03)), AGGREGATED },
	    { "a retry too soon", from(A, NACK(.lost = 0x03)), AGGREGATED },
	    { "a late sibling is no retry", from(C, NACK(.lost = 0x03)), .after_ns = HOLDOFF_NS,
	      AGGREGATED },
	    { "a retry with a new loss", from(A, NACK(.lost = 0x06)), ASKS(.lost = 0x06) },
	    { "the sibling's retry", from(B, NACK(.lost = 0x02)), AGGREGATED });
}

NODE_TEST(an_entry_lives_for_t_life_after_its_last_nack)
{
	START(A);
	RUN({ "the first", from(A, NACK(.lost = 0x03)), ASKS(.lost = 0x03) },
	    { "a retry", from(A, NACK(.lost = 0x03)), .after_ns = T_LIFE_NS * 2 / 3,
	      ASKS(.lost = 0x03) },
	    { "a repair in time", from(PARENT, RDATA()), .after_ns = T_LIFE_NS * 2 / 3, REPAIRS(A),
	      .counts.packets_cached = 1 },
	    { "a repair too late", from(PARENT, RDATA(.index = 1)), .after_ns = T_LIFE_NS / 3,
	      UNWANTED, .counts.packets_cached = 1 });
}

NODE_TEST(a_nack_that_finds_an_expired_entry_starts_a_new_one)
{
	START(A, B);
	RUN({ "the first", from(A, NACK(.lost = 0x03)), ASKS(.lost = 0x03) },
	    { "a sibling", from(B, NACK(.lost = 0x02)), AGGREGATED },
	    { "after T_life", from(A, NACK(.lost = 0x06)), .after_ns = T_LIFE_NS,
	      ASKS(.lost = 0x06), .counts.nack_entries_expired = 1 });
	CU_ASSERT_EQUAL(lost_by(A), 0x06);
	CU_ASSERT_EQUAL(upstream().lost, 0x06);
	RUN({ "the repair", from(PARENT, RDATA(.index = 1)), REPAIRS(A, .index = 1),
	      .counts.packets_cached = 1 });
}

/* Each child's row expires between its retries, while the other's NACK keeps the chunk's entry. */
NODE_TEST(children_that_retry_in_turn_and_seldom_reach_the_parent)
{
	START(A, B);
	RUN({ "the first", from(A, NACK(.lost = 0x03)), ASKS(.lost = 0x03) },
	    { "the other child", from(B, NACK(.lost = 0x03)), .after_ns = T_LIFE_NS * 2 / 3,
	      AGGREGATED },
	    { "the first again", from(A, NACK(.lost = 0x03)), .after_ns = T_LIFE_NS * 2 / 3,
	      ASKS(.lost = 0x03), .counts.nack_entries_expired = 1 },
	    { "the other again", from(B, NACK(.lost = 0x03)), .after_ns = T_LIFE_NS * 2 / 3,
	      AGGREGATED, .counts.nack_entries_expired = 1 });
}

NODE_TEST(the_sweep_deletes_only_expired_entries)
{
	START(A);
	RUN({ "an old one", from(A, NACK(.lost = 1, .chunk = 1)), ASKS(.lost = 1, .chunk = 1) },
	    { "a new one", from(A, NACK(.lost = 2)), .after_ns = T_LIFE_NS, ASKS(.lost = 2) });
	CU_ASSERT_EQUAL(rows(), 4);
	nc_datapath_sweep(&datapath, nc_now_ns());
	CU_ASSERT_EQUAL(rows(), 2);
	CU_ASSERT(lost_by(A) == 2 && upstream().lost == 2);
}

NODE_TEST(a_full_nack_table_still_forwards_and_is_swept_whole)
{
	START(A);
	for (uint64_t chunk = 0; chunk < 2 * setup.config.max_nack_entries; chunk++)
		RUN({ "a NACK", from(A, NACK(.lost = 1, .chunk = chunk)),
		      ASKS(.lost = 1, .chunk = chunk) });
	nc_datapath_sweep(&datapath, nc_now_ns() + T_LIFE_NS);
	CU_ASSERT_EQUAL(rows(), 0);
}

NODE_TEST(a_bypass_nack_goes_past_the_cache_and_earlier_nacks)
{
	struct message bypass = NACK(.lost = 0x11, .flags = NC_F_BYPASS);

	START(A, B);
	cache_packets(ODATA(), 0x0f);
	RUN({ "an ordinary miss", from(A, NACK(.lost = 0x10)), ASKS(.lost = 0x10) },
	    { "a bypass", from(A, bypass), ASKS(.lost = 0x11, .flags = NC_F_BYPASS) },
	    { "a sibling's bypass", from(B, bypass), AGGREGATED });
}

NODE_TEST(a_repair_goes_once_to_the_only_child_that_asked)
{
	START(A, B, D);
	RUN({ "a NACK", from(B, NACK(.lost = 0x06)), ASKS(.lost = 0x06) },
	    { "not asked for", from(PARENT, RDATA()), UNWANTED, .counts.packets_cached = 1 },
	    { "asked for", from(PARENT, RDATA(.index = 1)), REPAIRS(B, .index = 1),
	      .counts.packets_cached = 1 },
	    { "a duplicate", from(PARENT, RDATA(.index = 1)), UNWANTED },
	    { "the last", from(PARENT, RDATA(.index = 2)), REPAIRS(B, .index = 2),
	      .counts.packets_cached = 1 });
	CU_ASSERT_EQUAL(rows(), 0);
	CU_ASSERT_EQUAL(datapath.stats[GROUP_NUMBER(0)].rdata_packets, 4);
	RUN({ "a repair lost below this node", from(B, NACK(.lost = 0x04)), HIT(0x04) });
}

NODE_TEST(a_repair_tells_how_long_a_wholly_lost_chunk_is)
{
	START(A);
	RUN({ "all 64", from(A, NACK(.lost = ~0ULL)), ASKS(.lost = ~0ULL) },
	    { "one of two", from(PARENT, RDATA(.count = 2)), REPAIRS(A, .count = 2),
	      .counts.packets_cached = 1 });
	CU_ASSERT(lost_by(A) == 0x02 && upstream().lost == 0x02);
}

NODE_TEST(a_repair_for_a_child_that_has_left_is_dropped)
{
	START(A, B);
	RUN({ "a NACK", from(A, NACK(.lost = 1)), ASKS(.lost = 1) });
	fixture_set_child(0, A, ABSENT);
	RUN({ "its repair", from(PARENT, RDATA()), UNWANTED, .counts.copies_unused = 1,
	      .counts.packets_cached = 1 });
}

/* Returns how many whole chunks @peer may still ask for. */
static int spend_credit(int peer)
{
	struct frame nack = from(peer, NACK(.chunk = 9, .lost = ~0ULL)), out;
	struct nc_counters counts = {};
	int granted = -1;

	for (; !counts.nack_limited; granted++) {
		REQUIRE(granted < 1000);
		run_frame(&nack, &out, &counts);
	}
	return granted;
}

NODE_TEST(a_child_that_asks_too_much_is_limited_and_its_sibling_is_not)
{
	struct nc_child_key key = { GROUP_NUMBER(0), PEER_ID(A) };
	struct nc_mnft_child child;

	START(A, B);
	datapath.state->repair_packets_per_s = 0;
	datapath.stats[GROUP_NUMBER(0)].odata_packets = 100000;
	CU_ASSERT_EQUAL(spend_credit(A), 256);
	datapath.stats[GROUP_NUMBER(0)].odata_packets += 640;
	CU_ASSERT_EQUAL(spend_credit(A), 5);
	CU_ASSERT_EQUAL(spend_credit(B), 256);

	datapath.state->repair_packets_per_s = 1;
	REQUIRE(!bpf_map_lookup_elem(NC_MAP_FD(&datapath, mnft_children), &key, &child));
	child.credited_ns -= 130 * NC_SEC;
	REQUIRE(!bpf_map_update_elem(NC_MAP_FD(&datapath, mnft_children), &key, &child, 0));
	CU_ASSERT_EQUAL(spend_credit(A), 2);
}
