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

/* XDP reuses the headers of a child's last copy. */
MODES_TEST(a_copy_follows_each_change_to_its_child)
{
	START(A, B);
	SEND({ "the first", from(PARENT, ODATA()), .reaches = { A, B }, COPIES(2) },
	     { "one like it", from(PARENT, ODATA(.index = 1)), .reaches = { A, B }, COPIES(2) },
	     { "a longer one", from(PARENT, ODATA(.index = 2, .bytes = 102)), .reaches = { A, B },
	       COPIES(2) },
	     { "the first size again", from(PARENT, ODATA(.index = 3)), .reaches = { A, B },
	       COPIES(2) });
	fixture_set_child(0, A, OTHER_FAMILY);
	SEND({ "another address", from(PARENT, ODATA(.index = 4)), .reaches = { A, B },
	       COPIES(2) });
	fixture_set_child(0, B, REPAIRS_ONLY);
	SEND({ "no more data", from(PARENT, ODATA(.index = 5)), .reaches = { A }, COPIES(1),
	       .counts.copies_unused = 1 });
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

MODES_TEST(jobs_reach_the_daemon)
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

/* The kernel tells the driver to transmit only with a poll's last 16 frames or fewer, if any is
 * sent. */
TEST(a_repair_for_the_first_of_many_children_does_not_wait_for_another_packet)
{
	struct frame filler = { .bytes = ETH_ZLEN, .peer = PEER(2, 0) };
	const uint8_t *mac = (struct nc_neighbour[])
	{
		neighbour_of(PEER(2, 0))
		} -> macs.local;
	int children[21] = {};

	fixture_reset(false, false);
	for (int place = 0; place < 20; place++)
		children[place] = PEER(2, place);
	fixture_start(children);
	memcpy(mempcpy(mempcpy(filler.data, mac, ETH_ALEN), mac, ETH_ALEN),
	       &(__be16){ htons(0x88b5) }, 2);
	SEND({ "the first asks", from(PEER(2, 0), NACK(.lost = 3)), .reaches = { PARENT },
	       .counts.nack_forwarded = 1 },
	     { "the second too", from(PEER(2, 1), NACK(.lost = 3)), .counts.nack_aggregated = 1 },
	     { "their repair", from(PARENT, RDATA()), .reaches = { PEER(2, 0), PEER(2, 1) },
	       .out = filler, REPAIRS(2, 18) },
	     { "the 17th asks", from(PEER(2, 16), NACK(.lost = 2)), .counts.nack_aggregated = 1 },
	     { "its repair needs no filler", from(PARENT, RDATA(.index = 1)),
	       .reaches = { PEER(2, 0), PEER(2, 1), PEER(2, 16) }, REPAIRS(3, 17) });
}

/* A frame from a zero-copy queue has no headroom by the time the egress program gets its copies. */
TEST(no_copy_has_to_grow_for_an_ipv6_child)
{
	struct nc_counters counts;
	struct frame in, out;

	fixture_reset(false, false);
	START(A, B);
	in = from(PARENT, ODATA(.bytes = 1396));
	CU_ASSERT_EQUAL(run_frame(&in, &out, &counts), XDP_REDIRECT);
	CU_ASSERT_EQUAL(out.bytes, to(A, in.message).bytes);
	fixture_set_child(0, B, OTHER_FAMILY);
	in = from(PARENT, ODATA(.index = 1, .bytes = 1396));
	CU_ASSERT_EQUAL(run_frame(&in, &out, &counts), XDP_REDIRECT);
	CU_ASSERT_EQUAL(out.bytes, to(B, in.message).bytes);
}

/* Port 2's device stands for a member of a bond that is port 1. */
TEST(a_job_reaches_the_socket_of_the_member_that_its_nack_came_by)
{
	struct nc_port member = { .number = 1, .first_queue = 3 };
	uint32_t own = 2 * NC_MAX_QUEUES, in_bond = NC_MAX_QUEUES + 3;
	int sockets;

	fixture_reset(false, false);
	START(D);
	sockets = NC_MAP_FD(&datapath, repair_sockets);
	REQUIRE(!bpf_map_delete_elem(sockets, &own));
	REQUIRE(!bpf_map_update_elem(sockets, &in_bond, &(int){ nc_xsk_fd(ports[2].xsk) }, 0));
	REQUIRE(!nc_datapath_set_port(&datapath, ports[2].ifindex, &member));
	cache_packets(ODATA(), 0x0f);
	SEND({ "a hit", from(D, NACK(.lost = 0x05)), .job.serve = 0x05, .counts.nack_hit = 1 });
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
			/* The gap between A and C may go out as a filler. */
			do
				REQUIRE(network_receive(PEER_PORT(*peer), &arrived,
							ARRIVAL_TIMEOUT_MS));
			while (arrived.bytes == ETH_ZLEN);
			REQUIRE(arrived.bytes == expected.bytes);
			CU_ASSERT(!memcmp(arrived.data, expected.data, expected.bytes));
		}
	}
}
