/* Which frames the node takes, which it refuses, and which it leaves to the kernel. */
#include "bpf/steps.h"

#define PASSED(what, frame)                                         \
	{                                                           \
		what, frame, .action = XDP_PASS, .counts.passed = 1 \
	}
#define DROPPED(what, frame, counter)                                \
	{                                                            \
		what, frame, .action = XDP_DROP, .counts.counter = 1 \
	}

NODE_TEST(foreign_traffic_passes_untouched)
{
	struct frame data = from(PARENT, ODATA());
	size_t protocol = setup.ipv6 ? 6 : 9;

	START(A);
	RUN(PASSED("ARP", with_word(data, ETHERNET, 12, 0x0806)),
	    PASSED("a VLAN tag", with_word(data, ETHERNET, 12, 0x8100)),
	    PASSED("TCP", with_byte(data, IP, protocol, IPPROTO_TCP)),
	    PASSED("ICMP", with_byte(data, IP, protocol, IPPROTO_ICMP)),
	    PASSED("another UDP port", with_word(data, UDP, 2, NC_PORT + 1)),
	    PASSED("only from Nearcast's port", to(A, ODATA())));
	if (setup.ipv6)
		RUN(PASSED("a fragment", with_byte(data, IP, 6, IPPROTO_FRAGMENT)),
		    PASSED("an extension header", with_byte(data, IP, 6, IPPROTO_HOPOPTS)));
	else
		RUN(PASSED("a first fragment", with_word(data, IP, 6, 0x2000)),
		    PASSED("a last fragment", with_word(data, IP, 6, 0x0001)),
		    PASSED("IP options", with_byte(data, IP, 0, 0x46)));
}

NODE_TEST(the_configured_port_replaces_the_usual_one)
{
	struct frame probe = from(A, MESSAGE(NC_PROBE));

	setup.config.port = 7391;
	START(A);
	RUN(PASSED("the usual port", probe),
	    { "the configured port", resummed(with_word(probe, UDP, 2, 7391)), .action = XDP_PASS,
	      .counts.control = 1 });
}

NODE_TEST(what_is_only_routed_through_is_never_dropped)
{
	struct frame data = elsewhere(from(PARENT, ODATA()));

	START(A);
	RUN(PASSED("data of a known group", data),
	    PASSED("data of an unknown group",
		   elsewhere(from(PARENT, ODATA(.group = UNKNOWN_GROUP)))),
	    PASSED("a NACK", elsewhere(from(A, NACK(.lost = 1)))),
	    PASSED("a control message", elsewhere(from(A, MESSAGE(NC_RESOLVE)))),
	    PASSED("another magic", flipped(data, FIELD(magic))),
	    PASSED("another version", flipped(data, FIELD(version))),
	    PASSED("an unknown type", flipped(data, FIELD(type))),
	    PASSED("half a header", cut(data, HEADER, 28)));
}

NODE_TEST(control_messages_go_to_the_daemon_and_unknown_types_nowhere)
{
	static const bool known[256] = {
#define X(upper, lower, value) [value] = true,
		NC_TYPES(X)
#undef X
	};

	START(A);
	for (int type = 0; type < 256; type++) {
		struct frame frame = from(STRANGER, MESSAGE(type));

		if (!known[type])
			RUN(DROPPED("an unknown type", frame, drop_malformed));
		else if (type >= NC_JOIN)
			RUN({ "a control message", frame, .action = XDP_PASS,
			      .counts.control = 1 });
	}
}

NODE_TEST(malformed_packets_are_counted_and_dropped)
{
	struct frame data = from(PARENT, ODATA());
	size_t length = setup.ipv6 ? 4 : 2, ip_bytes = setup.ipv6 ? 0 : 20;
	uint16_t udp_bytes = frame_word(data, UDP, 4);

	START(A);
	RUN(DROPPED("another magic", flipped(data, FIELD(magic)), drop_malformed),
	    DROPPED("version 0", with_byte(data, FIELD(version), 0), drop_version),
	    DROPPED("version 2", with_byte(data, FIELD(version), 2), drop_version),
	    DROPPED("UDP shorter than IP", with_word(data, UDP, 4, udp_bytes - 1), drop_malformed),
	    DROPPED("UDP longer than IP", with_word(data, UDP, 4, udp_bytes + 1), drop_malformed),
	    DROPPED("an IP length of 0", with_word(data, IP, length, 0), drop_malformed),
	    DROPPED("lengths that end inside the header",
		    with_word(with_word(data, UDP, 4, 63), IP, length, ip_bytes + 63),
		    drop_malformed),
	    DROPPED("an index past the count", from(PARENT, ODATA(.index = 8)), drop_malformed),
	    DROPPED("a chunk of no packets", from(PARENT, ODATA(.count = 0)), drop_malformed),
	    DROPPED("a chunk of 65 packets", from(PARENT, ODATA(.count = 65)), drop_malformed),
	    DROPPED("data with no payload", from(PARENT, ODATA(.bytes = 0)), drop_malformed),
	    DROPPED("a repair past the count", from(PARENT, RDATA(.index = 8)), drop_malformed),
	    DROPPED("a NACK for nothing", from(A, NACK(.lost = 0)), drop_malformed));
}

NODE_TEST(a_frame_cut_at_any_byte_is_not_forwarded)
{
	struct frame data = from(PARENT, ODATA());

	START(A);
	for (size_t bytes = ETH_HLEN; bytes < data.bytes; bytes++) {
		if (bytes < frame_offset(&data, HEADER))
			RUN(PASSED("cut before the UDP header's end", cut(data, ETHERNET, bytes)));
		else
			RUN(DROPPED("cut after it", cut(data, ETHERNET, bytes), drop_malformed));
	}
}

/* The last byte of the source address. */
static struct frame from_another_address(struct frame frame)
{
	return resummed(flipped(frame, IP, setup.ipv6 ? 23 : 15));
}

static struct frame to_another_port_of_the_node(struct frame frame)
{
	return resummed(with_byte(frame, IP, setup.ipv6 ? 31 : 17, 2));
}

NODE_TEST(data_is_taken_only_from_the_parent)
{
	const struct message messages[] = { ODATA(), RDATA(), ANNOUNCE() };

	START(A);
	for (size_t i = 0; i < ARRAY_SIZE(messages); i++) {
		struct frame good = from(PARENT, messages[i]);

		RUN(DROPPED("a stranger", from(STRANGER, messages[i]), drop_not_parent),
		    DROPPED("a child", from(A, messages[i]), drop_not_parent),
		    DROPPED("a wrong token", flipped(good, FIELD(token)), drop_not_parent),
		    DROPPED("a wrong source port", flipped(good, UDP, 1), drop_not_parent),
		    DROPPED("a wrong source", from_another_address(good), drop_not_parent),
		    DROPPED("a wrong destination", to_another_port_of_the_node(good),
			    drop_not_parent),
		    DROPPED("a GUMSID's first half", flipped(good, FIELD(gumsid.high)),
			    drop_unknown_group),
		    DROPPED("its second half", flipped(good, FIELD(gumsid.low)),
			    drop_unknown_group));
	}
	CU_ASSERT_EQUAL(datapath.stats[GROUP_NUMBER(0)].odata_packets, 0);
	CU_ASSERT_EQUAL(datapath.stats[GROUP_NUMBER(0)].parent_heard_ns, 0);
}

NODE_TEST(feedback_is_taken_only_from_children)
{
	const struct message messages[] = { NACK(.lost = 1), REPORT() };

	START(A, B, C);
	fixture_set_child(0, C, ABSENT);
	for (size_t i = 0; i < ARRAY_SIZE(messages); i++) {
		struct frame good = from(A, messages[i]);

		RUN(DROPPED("a stranger", from(STRANGER, messages[i]), drop_not_child),
		    DROPPED("the parent", from(PARENT, messages[i]), drop_not_child),
		    DROPPED("another group's child", from(C, messages[i]), drop_not_child),
		    DROPPED("a sibling's ID", with_word(good, FIELD(child), PEER_ID(B)),
			    drop_not_child),
		    DROPPED("a wrong token", flipped(good, FIELD(token)), drop_not_child),
		    DROPPED("a wrong source port", flipped(good, UDP, 1), drop_not_child),
		    DROPPED("a wrong source", from_another_address(good), drop_not_child),
		    DROPPED("an unknown group", flipped(good, FIELD(gumsid)), drop_unknown_group));
	}
	CU_ASSERT_EQUAL(fixture_rows(NC_MAP_FD(&datapath, nack_table)), 0);
}

static struct frame random_frame(unsigned int *seed)
{
	static const int children[] = { A, B, D, STRANGER };
	static const uint8_t types[] = { NC_ODATA,  NC_RDATA, NC_ANNOUNCE, NC_NACK,
					 NC_REPORT, NC_JOIN,  NC_PROBE };
	struct message message = MESSAGE(types[rand_r(seed) % ARRAY_SIZE(types)], .count = 8);
	bool downstream = message.type <= NC_RDATA || message.type == NC_ANNOUNCE;
	struct frame frame;

	message.flags = rand_r(seed) % 4 ? 0 : rand_r(seed);
	message.group = rand_r(seed) % (GROUPS + 1);
	message.chunk = rand_r(seed) % (2 * QUOTA);
	message.index = rand_r(seed) % 9;
	message.lost = rand_r(seed) % 256;
	message.lost &= rand_r(seed);
	message.bytes = rand_r(seed) % 1500;
	frame = from(downstream ? PARENT : children[rand_r(seed) % ARRAY_SIZE(children)], message);
	if (rand_r(seed) % 8 == 0)
		frame = elsewhere(frame);
	if (rand_r(seed) % 8 == 0)
		frame = offloaded(frame);
	while (rand_r(seed) % 3 == 0) {
		size_t offset = rand_r(seed) % frame_offset(&frame, PAYLOAD);

		frame.data[offset] = rand_r(seed);
	}
	if (rand_r(seed) % 16 == 0)
		frame.bytes = ETH_HLEN + rand_r(seed) % (frame.bytes - ETH_HLEN);
	/* BPF_PROG_RUN gives tc no frame that ends inside an IP header. */
	if (setup.generic)
		frame.bytes = MAX(frame.bytes, ETH_HLEN + 40);
	return frame;
}

MODES_TEST(every_random_frame_adds_to_exactly_one_verdict)
{
	struct nc_counters counts, total;
	unsigned int seed = 1;
	struct frame in, out;

	START(A, B, D);
	for (int round = 0; round < 20000; round++) {
		enum xdp_action action;

		in = random_frame(&seed);
		action = run_frame(&in, &out, &counts);
		REQUIRE(count_verdicts(&counts) == 1);
		REQUIRE(action == XDP_PASS || action == XDP_DROP || action == XDP_REDIRECT);
		REQUIRE(!counts.passed || (action == XDP_PASS && out.bytes == in.bytes &&
					   !memcmp(out.data, in.data, in.bytes)));
	}
	/* The frames got past the first checks. */
	REQUIRE(!nc_datapath_counters(&datapath, &total));
	CU_ASSERT(total.passed && total.drop_malformed && total.join_taken && total.chunks_evicted);
	CU_ASSERT(total.nack_hit && total.nack_partial_hit && total.rdata_forwarded);
	CU_ASSERT_EQUAL(fixture_rows(NC_MAP_FD(&datapath, cache_index)), SLOTS);
}
