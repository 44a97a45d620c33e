/* A node that takes its stripes from different parents, and sends each to different children. */
#include "bpf/steps.h"

/* It feeds stripe 1, which in chunk 0 is the odd packets. */
#define SIBLING PEER(2, 9)
#define EVEN	0x55
#define ODD	0xaa

#define SUMMARY(stripes) MESSAGE(NC_SUMMARY, .bytes = 80, .hops = (stripes))
#define REPEATED	 .counts.drop_not_parent = 1

static struct nc_mnft_entry read_entry(void)
{
	struct nc_gumsid gumsid = gumsid_of(0);
	struct nc_mnft_entry entry;

	REQUIRE(!bpf_map_lookup_elem(NC_MAP_FD(&datapath, mnft), &gumsid, &entry));
	return entry;
}

static void write_entry(const struct nc_mnft_entry *entry)
{
	struct nc_gumsid gumsid = gumsid_of(0);

	REQUIRE(!bpf_map_update_elem(NC_MAP_FD(&datapath, mnft), &gumsid, entry, 0));
}

static void take_from_sibling(uint8_t flags)
{
	struct nc_stripe_parent row = { neighbour_of(SIBLING), PEER_ID(SIBLING), {} };
	struct nc_stripe_key key = { GROUP_NUMBER(0), 1 };
	struct nc_mnft_entry entry = read_entry();

	row.neighbour.ifindex = ports[PEER_PORT(SIBLING)].ifindex;
	REQUIRE(!bpf_map_update_elem(NC_MAP_FD(&datapath, stripe_parents), &key, &row, 0));
	entry.sibling_stripes = 1 << 1;
	entry.flags = NC_GROUP_APART | flags;
	write_entry(&entry);
}

/* Puts the children in the list of copies, each with its mask. */
static void withhold(int child, uint8_t stripes)
{
	struct nc_child_key key = { GROUP_NUMBER(0), PEER_ID(child) };
	struct nc_mnft_entry entry = read_entry();
	struct nc_mnft_child row;

	REQUIRE(!bpf_map_lookup_elem(NC_MAP_FD(&datapath, mnft_children), &key, &row));
	REQUIRE(!NC_WRITE_ROW(&datapath, lan_children, &key, &row));
	key.child += NC_LISTED;
	REQUIRE(!NC_WRITE_ROW(&datapath, child_stripes, &key,
			      (&(struct nc_child_stripes){ stripes, false })));
	entry.lan_fanout = entry.fanout;
	entry.flags |= stripes ? NC_GROUP_WITHHOLDS : 0;
	entry.first_lan_child = entry.first_child;
	write_entry(&entry);
}

static const struct nc_stripe_stats *stats_of(int stripe)
{
	return &datapath.stripes[GROUP_NUMBER(0) * NC_STRIPES + stripe];
}

#define TWO_OF_THREE .copies_sent = 2, .copies_unused = 1

MODES_TEST(each_child_gets_only_its_stripes_but_any_repair)
{
	START(A, B, C);
	withhold(A, 1 << 1);
	withhold(B, 1 << 0);
	withhold(C, 0);
	SEND({ "an even packet", from(PARENT, ODATA()), .reaches = { A, C },
	       .counts = { .odata_forwarded = 1, .packets_cached = 1, TWO_OF_THREE } },
	     { "an odd one", from(PARENT, ODATA(.index = 1)), .reaches = { B, C },
	       .counts = { .odata_forwarded = 1, .packets_cached = 1, TWO_OF_THREE } },
	     { "the second stripe's announcement", from(PARENT, ANNOUNCE(.hops = 1)),
	       .reaches = { B, C }, .counts = { .announce_forwarded = 1, TWO_OF_THREE } },
	     { "a NACK for the other stripe", from(A, NACK(.lost = 1 << 3)),
	       .out = to(PARENT, NACK(.lost = 1 << 3)), .counts.nack_forwarded = 1 },
	     { "its repair", from(PARENT, RDATA(.index = 3)), .reaches = { A },
	       .counts = { .rdata_forwarded = 1, .packets_cached = 1, .copies_sent = 1 } });
}

#define FORWARDED \
	.reaches = { A }, .counts = { .odata_forwarded = 1, .packets_cached = 1, .copies_sent = 1 }

MODES_TEST(a_sibling_may_send_only_its_stripe_and_nothing_twice)
{
	START(A);
	take_from_sibling(0);
	SEND({ "its own", from(SIBLING, ODATA(.index = 1)), FORWARDED },
	     { "the same again", from(SIBLING, ODATA(.index = 1)), REPEATED },
	     { "the other's", from(SIBLING, ODATA(.index = 2)), REPEATED },
	     { "the parent's, out of step", from(PARENT, ODATA()), FORWARDED },
	     { "an announcement", from(SIBLING, ANNOUNCE(.hops = 1)), .reaches = { A },
	       .counts = { .announce_forwarded = 1, .copies_sent = 1 } },
	     { "the same again", from(SIBLING, ANNOUNCE(.hops = 1)), REPEATED });
	CU_ASSERT(stats_of(0)->odata_packets == 1 && stats_of(1)->odata_packets == 1);
}

/* Sends the @packets of a chunk from their stripe's parent, and returns how many were cached. */
static uint64_t pass(uint64_t chunk, uint64_t packets)
{
	uint64_t cached = 0;

	nc_for_each_bit(index, packets) {
		struct frame in = from(nc_stripe_of(chunk, index) ? SIBLING : PARENT,
				       ODATA(.chunk = chunk, .index = index));
		struct nc_counters counts;
		struct frame out;

		run_frame(&in, &out, &counts);
		REQUIRE(counts.odata_forwarded == 1);
		cached += counts.packets_cached;
	}
	return cached;
}

NODE_TEST(a_stripe_that_lags_is_not_lost_and_fills_the_same_chunks)
{
	setup.config.admission = NC_ADMIT_LCE;
	START(A);
	take_from_sibling(0);
	CU_ASSERT_EQUAL(pass(0, EVEN) + pass(1, ODD) + pass(2, EVEN), 12);
	CU_ASSERT_EQUAL(pass(0, ODD) + pass(1, EVEN & ~(1 << 2)) + pass(2, ODD), 11);
	CU_ASSERT_EQUAL(datapath.quotas[GROUP_NUMBER(0)].chunks_seen, 3);
	CU_ASSERT_EQUAL(stats_of(0)->lost_packets, 0);
	CU_ASSERT_EQUAL(stats_of(1)->lost_packets, 1);
	RUN({ "a NACK for both stripes", from(A, NACK(.lost = 3)), .action = XDP_REDIRECT,
	      .job.serve = 3, .counts.nack_hit = 1 });
}

#define ASKED(peer, ...)                                                                        \
	from(A, NACK(__VA_ARGS__)), .action = XDP_REDIRECT, .out = to(peer, NACK(__VA_ARGS__)), \
				    .counts.nack_forwarded = 1

NODE_TEST(a_nack_goes_to_its_stripes_parent)
{
	START(A);
	take_from_sibling(0);
	RUN({ "the parent's", ASKED(PARENT, .lost = 1 << 0) },
	    { "the sibling's", ASKED(SIBLING, .lost = 1 << 1) },
	    { "both", ASKED(PARENT, .lost = 3 << 2) },
	    { "past the caches", ASKED(PARENT, .lost = 1 << 5, .flags = NC_F_BYPASS) });
}

#define PASSED_TO(peer, message)                                            \
	from(A, message), .action = XDP_REDIRECT, .out = to(peer, message), \
			  .counts.report_forwarded = 1

NODE_TEST(summaries_are_merged_by_the_daemon_or_else_go_up_their_stripes)
{
	START(A);
	RUN({ "where there are few", PASSED_TO(PARENT, SUMMARY(NC_ALL_STRIPES)) });
	take_from_sibling(NC_GROUP_MERGES);
	RUN({ "to be merged", from(A, SUMMARY(1 << 1)), .action = XDP_PASS, .counts.control = 1 },
	    { "a stranger's", from(STRANGER, SUMMARY(1 << 1)), .action = XDP_DROP,
	      .counts.drop_not_child = 1 },
	    { "a report", PASSED_TO(PARENT, REPORT()) });
	datapath.state->daemon_alive_until_ns = 1;
	RUN({ "with no daemon", PASSED_TO(PARENT, SUMMARY(1 << 0)) },
	    { "of the sibling's stripe", PASSED_TO(SIBLING, SUMMARY(1 << 1)) });
}

TEST(a_batch_is_split_for_children_that_take_one_stripe)
{
	fixture_reset(false, true);
	START(A, B, C);
	withhold(A, 1 << 1);
	withhold(B, 1 << 0);
	withhold(C, 0);
	BURST(SPLIT,
	      { "an even packet", from(PARENT, ODATA()), .reaches = { A, C },
		.counts = { .odata_forwarded = 1, .packets_cached = 1, TWO_OF_THREE } },
	      { "an odd one", from(PARENT, ODATA(.index = 1)), .reaches = { B, C },
		.counts = { .odata_forwarded = 1, .packets_cached = 1, TWO_OF_THREE } },
	      { "the next", from(PARENT, ODATA(.index = 2)), .reaches = { A, C },
		.counts = { .odata_forwarded = 1, .packets_cached = 1, TWO_OF_THREE } });
}

TEST(a_batch_loses_only_its_repeated_packet_where_a_sibling_feeds_the_node)
{
	fixture_reset(false, true);
	START(A);
	take_from_sibling(0);
	BURST(SPLIT,
	      { "a packet", from(PARENT, ODATA()), .reaches = { A },
		.counts = { .odata_forwarded = 1, .packets_cached = 1, .copies_sent = 1 } },
	      { "the same", from(PARENT, ODATA()), REPEATED },
	      { "the next", from(PARENT, ODATA(.index = 2)), .reaches = { A },
		.counts = { .odata_forwarded = 1, .packets_cached = 1, .copies_sent = 1 } });
}
