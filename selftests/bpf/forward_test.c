/* Frames that go on to one neighbour or to the daemon: their addresses and their checksums. */
#include "bpf/steps.h"

#define REPORTED .action = XDP_REDIRECT, .counts.report_forwarded = 1

static uint64_t heard_ns(int peer)
{
	struct nc_child_key key = { GROUP_NUMBER(0), PEER_ID(peer) };
	struct nc_mnft_child child;

	REQUIRE(!bpf_map_lookup_elem(NC_MAP_FD(&datapath, mnft_children), &key, &child));
	return child.heard_ns;
}

NODE_TEST(a_report_goes_to_the_parent_and_renews_its_child)
{
	START(A, B);
	RUN({ "a report", from(A, REPORT()), .out = to(PARENT, REPORT()), REPORTED });
	CU_ASSERT_NOT_EQUAL(heard_ns(A), 0);
	CU_ASSERT_EQUAL(heard_ns(B), 0);
}

NODE_TEST(an_announcement_renews_the_parent_even_with_no_children)
{
	START();
	RUN({ "an announcement", from(PARENT, ANNOUNCE()), .action = XDP_DROP,
	      .counts.no_children = 1 });
	CU_ASSERT_NOT_EQUAL(datapath.stats[GROUP_NUMBER(0)].parent_heard_ns, 0);
	CU_ASSERT_EQUAL(datapath.stats[GROUP_NUMBER(1)].parent_heard_ns, 0);
}

NODE_TEST(headers_change_family_on_the_way_up_and_down)
{
	setup.parent_of_other_family = true;
	START(A);
	RUN({ "a report", from(A, REPORT()), .out = to(PARENT, REPORT()), REPORTED },
	    { "a NACK", from(A, NACK(.lost = 1)), .action = XDP_REDIRECT,
	      .out = to(PARENT, NACK(.lost = 1)), .counts.nack_forwarded = 1 },
	    { "its repair", from(PARENT, RDATA()), .action = XDP_REDIRECT, .out = to(A, RDATA()),
	      .counts = { .rdata_forwarded = 1, .copies_sent = 1, .packets_cached = 1 } });
}

NODE_TEST(missing_checksums_are_computed_at_any_length)
{
	static const uint16_t lengths[] = { 1, 2, 3, 4, 255, 256, 257, 511, 512, 1396, 3393, 3394 };

	START(A);
	for (size_t i = 0; i < ARRAY_SIZE(lengths); i++) {
		struct frame in = from(A, REPORT(.bytes = lengths[i]));
		struct frame out = to(PARENT, in.message);

		RUN({ "finished", in, .out = out, REPORTED },
		    { "left to an offload", offloaded(in), .out = out, REPORTED,
		      .counts.checksums_finished = 1 },
		    { "zero", with_word(in, UDP, 6, 0), .out = out, REPORTED,
		      .counts.checksums_finished = 1 });
	}
}

NODE_TEST(damage_on_the_way_still_fails_the_checksum_afterwards)
{
	START(A);
	RUN({ "a flipped bit", flipped(from(A, REPORT()), PAYLOAD, 7),
	      .out = flipped(to(PARENT, REPORT()), PAYLOAD, 7), REPORTED });
}

/* Gives @frame the first word of @model's payload. */
static struct frame with_payload_of(struct frame frame, struct frame model)
{
	return resummed(with_word(frame, PAYLOAD, 0, frame_word(model, PAYLOAD, 0)));
}

NODE_TEST(a_checksum_of_zero_is_sent_as_all_ones)
{
	struct frame out = summing_to(to(PARENT, REPORT()), 0xffff);
	struct frame in = summing_to(from(A, REPORT()), 0xffff);

	REQUIRE(frame_word(out, UDP, 6) == 0xffff && frame_word(in, UDP, 6) == 0xffff);
	START(A);
	RUN({ "going out", with_payload_of(from(A, REPORT()), out), .out = out, REPORTED },
	    { "coming in", in, .out = with_payload_of(to(PARENT, REPORT()), in), REPORTED });
}

MODES_TEST(a_good_checksum_that_looks_unfinished_is_accepted)
{
	struct frame plain = from(A, REPORT());
	struct frame in = summing_to(plain, frame_word(offloaded(plain), UDP, 6));

	REQUIRE(frame_word(in, UDP, 6) == frame_word(offloaded(in), UDP, 6));
	START(A);
	RUN({ "a report", in, .out = with_payload_of(to(PARENT, REPORT()), in), REPORTED });
}

NODE_TEST(a_frame_with_no_way_out_is_counted)
{
	START(A);
	REQUIRE(!bpf_map_delete_elem(NC_MAP_FD(&datapath, port_devices), &ports[0].ifindex));
	REQUIRE(!bpf_map_delete_elem(NC_MAP_FD(&datapath, fanout), &fanout_of[0]));
	RUN({ "the parent's port has gone", from(A, REPORT()), .action = XDP_DROP,
	      .counts.drop_no_resources = 1 },
	    { "the group has no devmap", from(PARENT, ANNOUNCE()), .action = XDP_DROP,
	      .counts.drop_no_resources = 1 });
}

NODE_TEST(a_join_on_its_way_becomes_this_nodes)
{
	struct message join = JOIN(.flags = NC_F_ON_PATH, .group = UNKNOWN_GROUP);

	START();
	RUN({ "for a farther node", elsewhere(from(STRANGER, join)), .action = XDP_PASS,
	      .out = taken_in(join), .counts.join_taken = 1 },
	    { "for this node", from(STRANGER, join), .action = XDP_PASS, .counts.control = 1 });
}

NODE_TEST(a_join_tells_the_daemon_of_an_unfinished_checksum)
{
	START();
	RUN({ "for this node", offloaded(from(STRANGER, JOIN())), .action = XDP_PASS,
	      .out = taken_in(JOIN(.flags = NC_F_OFFLOADED)),
	      .counts = { .control = 1, .checksums_finished = 1 } },
	    { "for a farther node",
	      offloaded(elsewhere(from(STRANGER, JOIN(.flags = NC_F_ON_PATH)))), .action = XDP_PASS,
	      .out = taken_in(JOIN(.flags = NC_F_ON_PATH | NC_F_OFFLOADED)),
	      .counts = { .join_taken = 1, .checksums_finished = 1 } });
}

NODE_TEST(a_join_that_this_node_cannot_serve_goes_on)
{
	struct frame join = elsewhere(from(STRANGER, JOIN(.flags = NC_F_ON_PATH)));
	uint32_t *ifindex = &ports[PEER_PORT(STRANGER)].ifindex;
	struct nc_port port;

	START();
	RUN({ "not marked", elsewhere(from(STRANGER, JOIN())), .action = XDP_PASS,
	      .counts.passed = 1 },
	    { "flooded by a switch", flipped(join, ETHERNET, 5), .action = XDP_PASS,
	      .counts.passed = 1 });

	datapath.state->daemon_alive_until_ns = 1;
	RUN({ "no daemon", join, .action = XDP_PASS, .counts.passed = 1 });
	datapath.state->daemon_alive_until_ns = NC_NEVER;

	REQUIRE(!bpf_map_lookup_elem(NC_MAP_FD(&datapath, ports), ifindex, &port));
	*(setup.ipv6 ? &port.ipv6 : &port.ipv4) = (struct nc_ip){};
	REQUIRE(!bpf_map_update_elem(NC_MAP_FD(&datapath, ports), ifindex, &port, 0));
	RUN({ "no address of its family", join, .action = XDP_PASS, .counts.passed = 1 });
}
