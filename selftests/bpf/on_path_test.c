/* Named content that passes a node: the OPEN that it takes, and the BLOCK that it taps. */
#include "bpf/steps.h"

#define OPEN(...)  MESSAGE(NC_OPEN, .bytes = 104, __VA_ARGS__)
#define BLOCK(...) MESSAGE(NC_BLOCK, .bytes = 1396, __VA_ARGS__)

#define GOES_ON(what, frame)                                        \
	{                                                           \
		what, frame, .action = XDP_PASS, .counts.passed = 1 \
	}

static struct frame passing(struct message message)
{
	return elsewhere(from(STRANGER, message));
}

NODE_TEST(an_open_on_its_way_becomes_this_nodes)
{
	struct message open = OPEN(.flags = NC_F_ON_PATH);

	START();
	RUN({ "for a farther node", passing(open), .action = XDP_PASS, .out = taken_in(open),
	      .counts.open_taken = 1 },
	    { "with an unfinished checksum", offloaded(passing(open)), .action = XDP_PASS,
	      .out = taken_in(OPEN(.flags = NC_F_ON_PATH | NC_F_OFFLOADED)),
	      .counts = { .open_taken = 1, .checksums_finished = 1 } },
	    { "for this node", from(STRANGER, open), .action = XDP_PASS, .counts.control = 1 },
	    GOES_ON("not marked", passing(OPEN())),
	    GOES_ON("flooded by a switch", flipped(passing(open), ETHERNET, 5)),
	    GOES_ON("a marked PULL", passing(MESSAGE(NC_PULL, .flags = NC_F_ON_PATH))),
	    GOES_ON("a marked OPENED", passing(MESSAGE(NC_OPENED, .flags = NC_F_ON_PATH))));
	datapath.state->daemon_alive_until_ns = 1;
	RUN(GOES_ON("no daemon", passing(open)));
}

NODE_TEST(a_node_without_a_store_takes_joins_but_no_open)
{
	struct message join = JOIN(.flags = NC_F_ON_PATH);

	setup.config.store_bytes = 0;
	START();
	RUN(GOES_ON("an OPEN", passing(OPEN(.flags = NC_F_ON_PATH))),
	    { "a JOIN", passing(join), .action = XDP_PASS, .out = taken_in(join),
	      .counts.join_taken = 1 });
}

/* Taps the pull that @frame belongs to, towards the address that it goes to. */
static void tap(const struct frame *frame)
{
	size_t address_bytes = setup.ipv6 ? 16 : 4;
	struct nc_tap row = { nc_ip_from_v4(0) };
	__be64 id = htobe64(frame->message.transfer);

	memcpy((uint8_t *)(&row.asker + 1) - address_bytes,
	       frame->data + frame_offset(frame, UDP) - address_bytes, address_bytes);
	REQUIRE(!bpf_map_update_elem(NC_MAP_FD(&datapath, taps), &id, &row, BPF_ANY));
}

#define COPIED(what, frame)                                               \
	{                                                                 \
		what, frame, .action = XDP_PASS, .counts.block_tapped = 1 \
	}

static int compare_copy(void *context, void *record, size_t bytes)
{
	const struct nc_tapped_packet *copy = record;
	const struct frame *frame = context;
	size_t start = setup.ipv6 ? NC_HEADERS_IPV6 : NC_HEADERS_IPV4;

	REQUIRE(copy->payload_bytes == frame->message.bytes);
	REQUIRE(bytes >= sizeof(*copy) + copy->payload_bytes);
	CU_ASSERT(!memcmp(&copy->hdr, frame->data + start - sizeof(copy->hdr), sizeof(copy->hdr)));
	CU_ASSERT(!memcmp(copy->payload, frame->data + start, copy->payload_bytes));
	return 0;
}

/* Empties the ring, in which all must be copies of @frame. Returns how many there were. */
static int take_copies(struct frame *frame)
{
	struct ring_buffer *ring =
		ring_buffer__new(NC_MAP_FD(&datapath, tapped_packets), compare_copy, frame, NULL);
	int count;

	REQUIRE(ring);
	count = ring_buffer__consume(ring);
	ring_buffer__free(ring);
	return count;
}

NODE_TEST(only_a_tapped_pull_is_copied_for_the_daemon)
{
	struct frame block = passing(BLOCK());
	struct frame last = passing(MESSAGE(NC_BLOCK, .bytes = 1));
	size_t destination_end = setup.ipv6 ? 39 : 19;

	START();
	RUN(GOES_ON("before the tap", block));
	tap(&block);
	RUN(COPIED("tapped", block), COPIED("an unfinished checksum", offloaded(block)));
	CU_ASSERT_EQUAL(take_copies(&block), 2);
	RUN(COPIED("a short one", last));
	CU_ASSERT_EQUAL(take_copies(&last), 1);
	RUN(GOES_ON("another pull", passing(BLOCK(.transfer = TRANSFER + 1))),
	    GOES_ON("another asker", resummed(flipped(block, IP, destination_end - 1))),
	    GOES_ON("no payload", passing(MESSAGE(NC_BLOCK))),
	    { "for this node", from(STRANGER, BLOCK()), .action = XDP_PASS, .counts.control = 1 });
	datapath.state->daemon_alive_until_ns = 1;
	RUN(GOES_ON("no daemon", block));
	CU_ASSERT_EQUAL(take_copies(&block), 0);
}

NODE_TEST(a_tapped_packet_goes_on_only_with_a_copy)
{
	struct frame block = passing(BLOCK()), out;
	struct nc_counters counts;
	int passed = 0;

	START();
	tap(&block);
	while (passed < 10000 && run_frame(&block, &out, &counts) == XDP_PASS)
		passed++;
	RUN({ "a full ring", block, .action = XDP_DROP, .counts.drop_no_resources = 1 });
	CU_ASSERT_EQUAL(take_copies(&block), passed);
	RUN(COPIED("with room again", block));
}
