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

static struct frame tapped(struct frame frame)
{
	memcpy(frame.data, &(uint64_t){ NC_JOB_TAP }, sizeof(uint64_t));
	return frame;
}

NODE_TEST(only_a_tapped_pull_goes_to_the_daemon)
{
	struct frame block = passing(BLOCK());
	struct frame unlucky = summing_to(block, frame_word(offloaded(block), UDP, 6));
	size_t ttl = setup.ipv6 ? 7 : 8, destination_end = setup.ipv6 ? 39 : 19;

	START();
	RUN(GOES_ON("before the tap", block));
	tap(&block);
	RUN({ "tapped", block, .action = XDP_REDIRECT, .out = tapped(block),
	      .counts.block_tapped = 1 },
	    { "a good checksum that looks unfinished", unlucky, .action = XDP_REDIRECT,
	      .out = tapped(unlucky), .counts.block_tapped = 1 },
	    GOES_ON("another pull", passing(BLOCK(.transfer = TRANSFER + 1))),
	    GOES_ON("another asker", resummed(flipped(block, IP, destination_end - 1))),
	    GOES_ON("its last hop", resummed(with_byte(block, IP, ttl, 1))),
	    GOES_ON("an unfinished checksum", offloaded(block)),
	    { "for this node", from(STRANGER, BLOCK()), .action = XDP_PASS, .counts.control = 1 });
	datapath.state->daemon_alive_until_ns = 1;
	RUN(GOES_ON("no daemon", block));
}
