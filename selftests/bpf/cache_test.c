/* What the chunk cache stores, what it reads back, and what it gives up. */
#include "bpf/steps.h"

#include <pthread.h>

#define FORWARDED .action = XDP_REDIRECT, .counts.odata_forwarded = 1

static bool is_readable(uint32_t slot, struct message message, struct nc_datagram *datagram,
			uint8_t *payload)
{
	struct nc_chunk_key key = fixture_key(message, 0);

	return nc_datapath_read_packet(&datapath, slot, &key, message.index, datagram, payload);
}

static bool is_in_slot(uint32_t slot, struct message message)
{
	uint8_t payload[NC_MAX_MTU];
	struct nc_datagram datagram;

	return is_readable(slot, message, &datagram, payload);
}

/* Bit n says that chunk n is in the index. */
static uint64_t cached_chunks(int group)
{
	uint64_t chunks = 0;

	for (uint64_t chunk = 0; chunk < 64; chunk++) {
		if (fixture_slot(ODATA(.group = group, .chunk = chunk)) != NC_NO_SLOT)
			chunks |= 1ULL << chunk;
	}
	CU_ASSERT_EQUAL(datapath.quotas[GROUP_NUMBER(group)].held_chunks,
			(uint32_t)__builtin_popcountll(chunks));
	return chunks;
}

static void cache_chunks(int group, uint64_t chunks)
{
	nc_for_each_bit(chunk, chunks)
		cache_packets(ODATA(.group = group, .chunk = chunk), 1);
}

NODE_TEST(stored_packets_read_back_byte_for_byte)
{
	const struct message messages[] = {
		ODATA(.count = 64, .bytes = 1396),
		ODATA(.count = 64, .index = 1, .bytes = 1),
		ODATA(.count = 64, .index = 63, .bytes = 1395),
		ODATA(.chunk = 1ULL << 32),
		ODATA(.transfer = TRANSFER + (1ULL << 40)),
		ODATA(.group = 1),
	};

	START(A);
	for (size_t i = 0; i < ARRAY_SIZE(messages); i++)
		RUN({ "data", from(PARENT, messages[i]), FORWARDED, .counts.packets_cached = 1 });
	for (size_t i = 0; i < ARRAY_SIZE(messages); i++)
		CU_ASSERT(reads_back(messages[i]));
	CU_ASSERT_FALSE(is_in_slot(fixture_slot(ODATA()), ODATA(.index = 2)));
	CU_ASSERT_FALSE(is_in_slot(fixture_slot(ODATA()), ODATA(.index = 64)));
	CU_ASSERT_FALSE(is_in_slot(SLOTS, ODATA()));
	CU_ASSERT_EQUAL(datapath.stats[GROUP_NUMBER(0)].odata_packets, 5);
	CU_ASSERT_EQUAL(datapath.stats[GROUP_NUMBER(1)].odata_packets, 1);
}

NODE_TEST(the_largest_packet_is_stored_with_its_checksum_finished)
{
	struct message largest = ODATA(.bytes = NC_MAX_MTU - NC_OVERHEAD_BYTES);

	setup.mtu = 9000;
	START(A);
	RUN({ "data", offloaded(from(PARENT, largest)), FORWARDED, .counts.packets_cached = 1,
	      .counts.checksums_finished = 1 });
	CU_ASSERT(reads_back(largest));
}

NODE_TEST(data_that_goes_no_further_is_still_stored)
{
	START();
	RUN({ "no children", from(PARENT, ODATA()), .action = XDP_DROP,
	      .counts = { .no_children = 1, .packets_cached = 1 } },
	    { "a repair that nobody asked for", from(PARENT, RDATA(.index = 1)), .action = XDP_DROP,
	      .counts = { .rdata_unwanted = 1, .packets_cached = 1 } });
	CU_ASSERT(reads_back(ODATA()));
	CU_ASSERT(reads_back(RDATA(.index = 1)));
}

NODE_TEST(only_a_bypass_repair_replaces_a_stored_packet)
{
	struct message bypass = RDATA(.salt = 2, .flags = NC_F_BYPASS);

	START(A);
	cache_packets(ODATA(), 1);
	RUN({ "a duplicate", from(PARENT, ODATA(.salt = 1)), FORWARDED });
	CU_ASSERT(reads_back(ODATA()));
	RUN({ "a bypass repair", from(PARENT, bypass), .action = XDP_DROP,
	      .counts = { .rdata_unwanted = 1, .packets_cached = 1 } });
	CU_ASSERT(reads_back(bypass));
}

NODE_TEST(what_does_not_fit_a_slot_is_forwarded_but_not_stored)
{
	setup.config.chunk_packets = 4;
	START(A);
	cache_packets(ODATA(), 0x08);
	cache_packets(ODATA(.chunk = 1), 0x01);
	RUN({ "an index past the slot", from(PARENT, ODATA(.index = 4)), FORWARDED,
	      .counts.packets_not_cached = 1 },
	    { "a byte too long", from(PARENT, ODATA(.index = 2, .bytes = 1397)), FORWARDED,
	      .counts.packets_not_cached = 1 });
	CU_ASSERT_EQUAL(datapath.chunks[fixture_slot(ODATA())].have, 0x08);
	CU_ASSERT(reads_back(ODATA(.index = 3)));
	CU_ASSERT(reads_back(ODATA(.chunk = 1)));
}

NODE_TEST(a_node_with_no_cache_still_forwards)
{
	setup.config.cache_chunks = setup.config.cache_bytes = 0;
	START(A);
	RUN({ "data", from(PARENT, ODATA()), FORWARDED, .counts.packets_not_cached = 1 },
	    { "a NACK", from(A, NACK(.lost = 1)), .action = XDP_REDIRECT,
	      .out = to(PARENT, NACK(.lost = 1)), .counts.nack_forwarded = 1 });
}

NODE_TEST(the_oldest_chunk_leaves_first_however_lately_it_was_used)
{
	START(A);
	cache_chunks(1, 0x01);
	cache_chunks(0, 0x0f);
	RUN({ "more of the oldest", from(PARENT, ODATA(.index = 1)), FORWARDED,
	      .counts.packets_cached = 1 },
	    { "one over the quota", from(PARENT, ODATA(.chunk = 4)), FORWARDED,
	      .counts.packets_cached = 1, .counts.chunks_evicted = 1 });
	CU_ASSERT_EQUAL(cached_chunks(0), 0x1e);
	cache_chunks(0, 0xffe0);
	CU_ASSERT_EQUAL(cached_chunks(0), 0xf000);
	CU_ASSERT_EQUAL(cached_chunks(1), 0x01);
	CU_ASSERT(reads_back(ODATA(.chunk = 12)));
	CU_ASSERT(reads_back(ODATA(.group = 1)));
}

NODE_TEST(a_reused_slot_never_reads_as_another_packet)
{
	uint32_t slot;

	START(A);
	nc_datapath_set_quota(&datapath, GROUP_NUMBER(0), 1);
	cache_packets(ODATA(), 0x03);
	slot = fixture_slot(ODATA());
	cache_packets(ODATA(.chunk = 1), 0x01);
	REQUIRE(fixture_slot(ODATA(.chunk = 1)) == slot);
	CU_ASSERT_EQUAL(datapath.chunks[slot].have, 0x01);
	CU_ASSERT_FALSE(is_in_slot(slot, ODATA()));
	CU_ASSERT_FALSE(is_in_slot(slot, ODATA(.chunk = 1, .index = 1)));
	CU_ASSERT(reads_back(ODATA(.chunk = 1)));

	/* A restarted sender numbers its chunks as the last one did. */
	cache_packets(ODATA(.chunk = 1, .transfer = 7), 0x01);
	CU_ASSERT_FALSE(is_in_slot(slot, ODATA(.chunk = 1)));
	CU_ASSERT(reads_back(ODATA(.chunk = 1, .transfer = 7)));
}

NODE_TEST(a_packet_being_written_is_neither_read_nor_written_again)
{
	struct nc_stored_packet *stored;

	START(A);
	cache_packets(ODATA(), 1);
	stored = (void *)(datapath.store +
			  datapath.stored_bytes * NC_CHUNK_PACKETS * fixture_slot(ODATA()));
	stored->version++;
	CU_ASSERT_FALSE(reads_back(ODATA()));
	RUN({ "a second writer", from(PARENT, RDATA(.salt = 1, .flags = NC_F_BYPASS)),
	      .action = XDP_DROP, .counts = { .rdata_unwanted = 1, .packets_not_cached = 1 } });
	stored->version++;
	CU_ASSERT(reads_back(ODATA()));
}

NODE_TEST(a_failed_read_clears_a_false_bit)
{
	uint32_t slot;

	START(A);
	cache_packets(ODATA(), 0x01);
	slot = fixture_slot(ODATA());
	datapath.chunks[slot].have |= 0x02;
	CU_ASSERT_FALSE(is_in_slot(slot, ODATA(.index = 1)));
	CU_ASSERT_EQUAL(datapath.chunks[slot].have, 0x01);
}

NODE_TEST(a_lower_quota_frees_slots_for_other_groups)
{
	START(A);
	nc_datapath_set_quota(&datapath, GROUP_NUMBER(0), SLOTS);
	cache_chunks(0, 0xff);
	RUN({ "no slot is free", from(PARENT, ODATA(.group = 1)), FORWARDED,
	      .counts.packets_not_cached = 1 });

	nc_datapath_set_quota(&datapath, GROUP_NUMBER(0), 6);
	CU_ASSERT_EQUAL(cached_chunks(0), 0xfc);
	/* Within its quota of 4, but with only two slots to be had. */
	cache_chunks(1, 0x07);
	CU_ASSERT_EQUAL(cached_chunks(1), 0x06);

	nc_datapath_set_quota(&datapath, GROUP_NUMBER(0), 0);
	CU_ASSERT_EQUAL(cached_chunks(0), 0);
	RUN({ "a quota of 0", from(PARENT, ODATA(.chunk = 7)), FORWARDED,
	      .counts.packets_not_cached = 1 });
	nc_datapath_set_quota(&datapath, GROUP_NUMBER(0), SLOTS);
	cache_chunks(0, 0x3f80);
	CU_ASSERT_EQUAL(cached_chunks(0), 0x3f00);
}

NODE_TEST(a_large_cache_is_trimmed_in_one_call)
{
	setup.config.cache_chunks = 500;
	setup.config.chunk_packets = 1;
	START(A);
	nc_datapath_set_quota(&datapath, GROUP_NUMBER(0), 500);
	for (int chunk = 499; chunk >= 0; chunk--)
		cache_packets(ODATA(.chunk = chunk), 1);
	nc_datapath_set_quota(&datapath, GROUP_NUMBER(0), 3);
	CU_ASSERT_EQUAL(cached_chunks(0), 0x07);
	CU_ASSERT_EQUAL(fixture_rows(NC_MAP_FD(&datapath, cache_index)), 3);
}

NODE_TEST(a_locked_fifo_costs_a_cached_packet_and_never_a_forwarded_one)
{
	START(A);
	datapath.quotas[GROUP_NUMBER(0)].busy = 1;
	RUN({ "locked", from(PARENT, ODATA()), FORWARDED, .counts.packets_not_cached = 1 });
	datapath.quotas[GROUP_NUMBER(0)].busy = 0;
	RUN({ "free", from(PARENT, ODATA()), FORWARDED, .counts.packets_cached = 1 });
}

struct reader {
	struct frame frames[2]; /* of two chunks that take turns in one slot */
	uint32_t slot;
	bool stop;
	uint64_t torn;
};

static void *read_until_stopped(void *context)
{
	struct reader *reader = context;
	struct nc_datagram datagram;
	uint8_t payload[NC_MAX_MTU];
	cpu_set_t cpus;

	/* The fixture keeps the writer to one CPU. */
	memset(&cpus, 0xff, sizeof(cpus));
	sched_setaffinity(0, sizeof(cpus), &cpus);
	for (size_t i = 0; !__atomic_load_n(&reader->stop, __ATOMIC_ACQUIRE); i++) {
		const struct frame *frame = &reader->frames[i % 2];

		if (!is_readable(reader->slot, frame->message, &datagram, payload))
			continue;
		reader->torn += memcmp(payload, frame->data + frame_offset(frame, PAYLOAD),
				       frame->message.bytes) != 0;
	}
	return NULL;
}

TEST(a_read_that_races_with_a_reuse_is_whole_or_fails)
{
	static struct reader reader;
	struct nc_counters counts;
	pthread_t thread;
	struct frame out;

	fixture_reset(false, false);
	START(A);
	nc_datapath_set_quota(&datapath, GROUP_NUMBER(0), 1);
	for (int i = 0; i < 2; i++)
		reader.frames[i] = from(PARENT, ODATA(.chunk = i, .bytes = 1396));
	cache_packets(reader.frames[1].message, 1);
	reader.slot = fixture_slot(reader.frames[1].message);
	REQUIRE(is_in_slot(reader.slot, reader.frames[1].message));
	REQUIRE(!pthread_create(&thread, NULL, read_until_stopped, &reader));
	for (int i = 0; i < 50000; i++)
		run_frame(&reader.frames[i % 2], &out, &counts);
	__atomic_store_n(&reader.stop, true, __ATOMIC_RELEASE);
	pthread_join(thread, NULL);
	CU_ASSERT_EQUAL(reader.torn, 0);
	CU_ASSERT(reads_back(reader.frames[1].message));
}
