/* Generic mode with GSO batches: each datagram fares as it would have alone. */
#include "bpf/steps.h"

#define COPIES(count) \
	.counts.odata_forwarded = 1, .counts.packets_cached = 1, .counts.copies_sent = (count)
#define DATA(...) from(PARENT, ODATA(__VA_ARGS__))
#define TO_BOTH	  .reaches = { A, D }, COPIES(2)

#define BATCH_TEST(name)                 \
	static void name(void);          \
	VARIANT(name, ipv4, false, true) \
	static void name(void)

BATCH_TEST(a_full_batch_goes_whole_to_children_of_both_families_and_is_cached)
{
	static struct step steps[44];

	START(BESIDE_PARENT, A, B, D);
	fixture_set_child(0, B, OTHER_FAMILY);
	/* It spans two chunks, and ends with a short packet. */
	for (size_t i = 0; i < ARRAY_SIZE(steps); i++)
		steps[i] = (struct step){ "data",
					  DATA(.chunk = i / 30, .index = i % 30, .count = 30,
					       .hops = 7,
					       .bytes = i + 1 < ARRAY_SIZE(steps) ? 1396 : 333),
					  .reaches = { BESIDE_PARENT, A, B, D }, .hops = 1,
					  COPIES(4) };
	burst_send(steps, ARRAY_SIZE(steps), WHOLE(44), __FILE__, __LINE__);
	for (size_t i = 0; i < ARRAY_SIZE(steps); i++)
		CU_ASSERT(reads_back(steps[i].in.message));
	CU_ASSERT_EQUAL(datapath.stats[GROUP_NUMBER(0)].odata_bytes, 43 * 1396 + 333);
	CU_ASSERT_EQUAL(datapath.stats[GROUP_NUMBER(0)].lost_packets, 0);
}

BATCH_TEST(each_datagram_counts_a_hop_where_nothing_is_cached)
{
	START(A);
	nc_datapath_set_quota(&datapath, GROUP_NUMBER(0), 0);
#define UNCACHED          \
	.reaches = { A }, \
	.counts = { .odata_forwarded = 1, .packets_not_cached = 1, .copies_sent = 1 }
	BURST(WHOLE(2), { "the first", DATA(.hops = 3), .hops = 4, UNCACHED },
	      { "the second", DATA(.index = 1, .hops = 5), .hops = 6, UNCACHED });
}

BATCH_TEST(a_gap_inside_a_batch_is_seen)
{
	START(A, D);
	BURST(WHOLE(3), { "0", DATA(), TO_BOTH }, { "1", DATA(.index = 1), TO_BOTH },
	      { "4", DATA(.index = 4), TO_BOTH });
	CU_ASSERT_EQUAL(datapath.stats[GROUP_NUMBER(0)].lost_packets, 2);
}

BATCH_TEST(a_child_that_takes_repairs_only_gets_none_of_a_batch)
{
	START(A, D);
	fixture_set_child(0, D, REPAIRS_ONLY);
	BURST(WHOLE(2), { "0", DATA(), .reaches = { A }, COPIES(1), .counts.copies_unused = 1 },
	      { "1", DATA(.index = 1), .reaches = { A }, COPIES(1), .counts.copies_unused = 1 });
}

/* GRO joins datagrams by their addresses alone, so a forged one can come behind a good one. */
BATCH_TEST(a_bad_datagram_gains_nothing_by_its_company)
{
	START(A, D);
	BURST(SPLIT, { "good", DATA(), TO_BOTH },
	      { "another token", flipped(DATA(.index = 1), FIELD(token)),
		.counts.drop_not_parent = 1 },
	      { "good again", DATA(.index = 2), TO_BOTH });
	BURST(SPLIT, { "good", DATA(.index = 3), TO_BOTH },
	      { "beyond its chunk", DATA(.index = 8), .counts.drop_malformed = 1 });
	BURST(SPLIT, { "good", DATA(.index = 4), TO_BOTH },
	      { "no magic", flipped(DATA(.index = 5), FIELD(magic)), .counts.drop_malformed = 1 });
	BURST(SPLIT, { "good", DATA(.index = 5), TO_BOTH },
	      { "half a header", cut(DATA(.index = 6), HEADER, 28), .counts.drop_malformed = 1 });
	BURST(NO_BATCH,
	      { "not the parent", from(BESIDE_PARENT, ODATA(.index = 6)),
		.counts.drop_not_parent = 1 },
	      { "nor this", from(BESIDE_PARENT, ODATA(.index = 7)), .counts.drop_not_parent = 1 });
	CU_ASSERT(!reads_back(ODATA(.index = 1)) && !reads_back(ODATA(.index = 6)));
}

BATCH_TEST(two_groups_in_a_batch_reach_their_own_children)
{
	START(A);
	fixture_set_child(1, D, ORDINARY);
	BURST(SPLIT, { "one", DATA(), .reaches = { A }, COPIES(1) },
	      { "the other", DATA(.group = 1), TO_BOTH },
	      { "an unknown one", DATA(.group = UNKNOWN_GROUP), .counts.drop_unknown_group = 1 });
	CU_ASSERT(reads_back(ODATA()) && reads_back(ODATA(.group = 1)));
}

BATCH_TEST(a_repair_in_a_batch_reaches_only_the_child_that_asked)
{
	START(A, D);
	SEND({ "a NACK", from(D, NACK(.lost = 1)), .reaches = { PARENT },
	       .counts.nack_forwarded = 1 });
	BURST(SPLIT,
	      { "its repair", from(PARENT, RDATA()), .reaches = { D },
		.counts = { .rdata_forwarded = 1, .packets_cached = 1, .copies_sent = 1 } },
	      { "data", DATA(.index = 1), TO_BOTH });
}

BATCH_TEST(each_nack_of_a_batch_is_answered)
{
	START(BESIDE_PARENT);
	cache_packets(ODATA(), 0x0f);
	BURST(SPLIT,
	      { "a hit", from(BESIDE_PARENT, NACK(.lost = 0x05)), .job.serve = 0x05,
		.counts.nack_hit = 1 },
	      { "a miss", from(BESIDE_PARENT, NACK(.lost = 1, .chunk = 1)), .reaches = { PARENT },
		.counts.nack_forwarded = 1 });
}

BATCH_TEST(a_control_message_behind_data_comes_back_for_the_daemon)
{
	START(A, D);
	BURST(SPLIT, { "data", DATA(.bytes = 200), TO_BOTH },
	      { "a JOIN", from(PARENT, JOIN()), .counts.control = 1 });
}

BATCH_TEST(a_lone_datagram_leaves_its_checksum_to_the_port)
{
	START(A, D);
	BURST(NO_BATCH, { "data", DATA(.bytes = 1001), TO_BOTH });
	CU_ASSERT(reads_back(ODATA(.bytes = 1001)));
}
