/* What only real devices show: the copies that each child gets, and the hand-over to AF_XDP. */
#include "bpf/steps.h"

#define COPIES(count) \
	.counts.odata_forwarded = 1, .counts.packets_cached = 1, .counts.copies_sent = (count)
#define REPAIRS(sent, isolated)                                                                \
	.counts.rdata_forwarded = 1, .counts.packets_cached = 1, .counts.copies_sent = (sent), \
	.counts.copies_isolated = (isolated)

MODES_TEST(each_child_on_each_port_gets_its_own_copy)
{
	START(BESIDE_PARENT, A, B, C, D);
	SEND({ "a full packet", from(PARENT, ODATA(.bytes = 1396)),
	       .reaches = { BESIDE_PARENT, A, B, C, D }, COPIES(5) },
	     { "one byte", from(PARENT, ODATA(.index = 1, .bytes = 1)),
	       .reaches = { BESIDE_PARENT, A, B, C, D }, COPIES(5) },
	     { "an announcement", from(PARENT, ANNOUNCE()),
	       .reaches = { BESIDE_PARENT, A, B, C, D },
	       .counts = { .announce_forwarded = 1, .copies_sent = 5 } });
	if (!setup.generic)
		SEND({ "an unfinished checksum", offloaded(from(PARENT, ODATA(.index = 2))),
		       .reaches = { BESIDE_PARENT, A, B, C, D }, COPIES(5),
		       .counts.checksums_finished = 1 });
}

MODES_TEST(a_port_takes_hundreds_of_children)
{
	/* A veth queues a little under 256 frames, so one port cannot show all of its copies. */
	enum {
		CROWD = 200
	};
	struct step step = { "data", from(PARENT, ODATA()), COPIES(CROWD) };

	for (int place = 0; place < CROWD; place++)
		step.reaches[place] = PEER(2, place);
	fixture_start(step.reaches);
	step_send(&step, __FILE__, __LINE__);
}

MODES_TEST(children_come_and_go_without_shifting_the_others)
{
	/* Only the devmap has a copy for a gap: generic mode walks a list. */
	bool gap_costs = !setup.generic;

	START(A, B, C);
	fixture_set_child(0, B, ABSENT);
	SEND({ "a gap in the middle", from(PARENT, ODATA()), .reaches = { A, C }, COPIES(2),
	       .counts.copies_unused = gap_costs },
	     { "another group", from(PARENT, ODATA(.group = 1)), .reaches = { A, B, C },
	       COPIES(3) });
	fixture_set_child(0, A, ABSENT);
	SEND({ "gaps at the start", from(PARENT, ODATA(.index = 1)), .reaches = { C }, COPIES(1),
	       .counts.copies_unused = gap_costs ? 2 : 0 });
	fixture_set_child(0, A, ORDINARY);
	fixture_set_child(0, C, ABSENT);
	SEND({ "no gap", from(PARENT, ODATA(.index = 2)), .reaches = { A }, COPIES(1) });
}

MODES_TEST(children_of_both_families_share_a_packet)
{
	START(A, B, C, D);
	fixture_set_child(0, B, OTHER_FAMILY);
	fixture_set_child(0, D, OTHER_FAMILY);
	SEND({ "a full packet", from(PARENT, ODATA(.bytes = 1396)), .reaches = { A, B, C, D },
	       COPIES(4) },
	     { "one byte", from(PARENT, ODATA(.index = 1, .bytes = 1)), .reaches = { A, B, C, D },
	       COPIES(4) },
	     { "a report", from(B, REPORT()), .reaches = { PARENT }, .counts.report_forwarded = 1 },
	     { "a NACK", from(D, NACK(.lost = 4)), .reaches = { PARENT },
	       .counts.nack_forwarded = 1 },
	     { "its repair", from(PARENT, RDATA(.index = 2, .bytes = 1396)), .reaches = { D },
	       REPAIRS(1, 0) });
}

MODES_TEST(a_repair_reaches_only_the_children_that_lack_it)
{
	START(A, B, C, D);
	SEND({ "A lacks 0 and 1", from(A, NACK(.lost = 0x03)), .reaches = { PARENT },
	       .counts.nack_forwarded = 1 },
	     { "C lacks 1", from(C, NACK(.lost = 0x02)), .counts.nack_aggregated = 1 },
	     { "D lacks 1 and 2", from(D, NACK(.lost = 0x06)),
	       .out = to(PARENT, NACK(.lost = 0x04)), .counts.nack_forwarded = 1 },
	     { "repair 0", from(PARENT, RDATA()), .reaches = { A }, REPAIRS(1, 3) },
	     { "repair 1", from(PARENT, RDATA(.index = 1)), .reaches = { A, C, D }, REPAIRS(3, 1) },
	     { "repair 1 again", from(PARENT, RDATA(.index = 1)), .counts.rdata_unwanted = 1 },
	     { "repair 2", from(PARENT, RDATA(.index = 2)), .reaches = { D }, REPAIRS(1, 3) });
	CU_ASSERT_EQUAL(fixture_rows(NC_MAP_FD(&datapath, nack_table)), 0);
}

MODES_TEST(a_child_whose_nack_has_expired_gets_no_repair)
{
	START(A, B);
	SEND({ "an old NACK", from(A, NACK(.lost = 1)), .reaches = { PARENT },
	       .counts.nack_forwarded = 1 },
	     { "a newer one", from(B, NACK(.lost = 1)), .after_ns = T_LIFE_NS / 2,
	       .counts.nack_aggregated = 1 },
	     { "the repair", from(PARENT, RDATA()), .after_ns = T_LIFE_NS / 2, .reaches = { B },
	       REPAIRS(1, 1) });
}

MODES_TEST(a_child_that_takes_repairs_only_gets_all_but_original_data)
{
	START(A, B);
	fixture_set_child(0, A, REPAIRS_ONLY);
	SEND({ "data", from(PARENT, ODATA()), .reaches = { B }, COPIES(1),
	       .counts.copies_unused = 1 },
	     { "an announcement", from(PARENT, ANNOUNCE()), .reaches = { A, B },
	       .counts = { .announce_forwarded = 1, .copies_sent = 2 } },
	     { "a NACK", from(A, NACK(.lost = 2)), .reaches = { PARENT },
	       .counts.nack_forwarded = 1 },
	     { "its repair", from(PARENT, RDATA(.index = 1)), .reaches = { A }, REPAIRS(1, 0) });
}

MODES_TEST(jobs_reach_the_socket_of_the_nacks_port)
{
	setup.config.aggregation_ns = T_AGG_NS;
	START(A, D);
	cache_packets(ODATA(), 0x0f);
	SEND({ "a hit", from(A, NACK(.lost = 0x05)), .job.serve = 0x05, .counts.nack_hit = 1 },
	     { "a partial hit", from(D, NACK(.lost = 0x18)), .job = { 0x08, 0x10, .held = true },
	       .counts.nack_partial_hit = 1 },
	     { "a miss", from(D, NACK(.lost = 1, .chunk = 1)), .job = { .ask = 1, .held = true },
	       .counts.nack_held = 1 });
}

MODES_TEST(a_frame_that_imitates_a_copy_is_not_replicated)
{
	struct frame imitation = with_byte(from(STRANGER, ODATA()), FIELD(magic), NC_MAGIC ^ 0xff);

	START(A, B);
	SEND({ "for this node", imitation, .counts.drop_malformed = 1 },
	     { "for another", elsewhere(imitation), .counts.passed = 1 });
}

/* The kernel runs the egress program on 16 frames at a time, which splits a packet's copies. */
TEST(copies_keep_their_children_through_a_burst_of_two_groups)
{
	static const int children[GROUPS][5] = { { A, B, C, D }, { A, C } };
	static struct frame burst[40];
	struct frame arrived, expected;

	fixture_reset(false, false);
	START(A, C);
	fixture_set_child(0, B, ORDINARY);
	fixture_set_child(0, D, ORDINARY);
	fixture_attach();
	for (size_t i = 0; i < ARRAY_SIZE(burst); i++)
		burst[i] = from(PARENT,
				ODATA(.group = i % 3 == 0, .index = i, .count = 64, .bytes = 1396));
	REQUIRE(network_send_burst(burst, ARRAY_SIZE(burst)));
	for (size_t i = 0; i < ARRAY_SIZE(burst); i++) {
		for (const int *peer = children[burst[i].message.group]; *peer; peer++) {
			expected = to(*peer, burst[i].message);
			REQUIRE(network_receive(PEER_PORT(*peer), &arrived, ARRIVAL_TIMEOUT_MS));
			REQUIRE(arrived.bytes == expected.bytes);
			CU_ASSERT(!memcmp(arrived.data, expected.data, expected.bytes));
		}
	}
}
