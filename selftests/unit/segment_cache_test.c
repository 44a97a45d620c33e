/*
 * A packet's nonce is its place in the transfer. So whenever a sender makes a segment again, that
 * must have the very bytes that it first had, or the sender must fail.
 */
#include "transport/send/segment_cache.h"
#include "unit/trees.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define MOST_SEGMENTS 64

static struct nc_error error;
static struct nc_monitor monitor;
static struct nc_segment_cache *cache;

/* What has been taken as live data. */
static struct {
	struct nc_block_id hash;
	struct nc_segment_head head;
} sent[MOST_SEGMENTS];
static uint64_t count;

static void write_text(const char *path, size_t bytes)
{
	FILE *file = fopen(path, "we");

	REQUIRE(file);
	for (unsigned int line = 0; (size_t)ftell(file) < bytes; line++)
		fprintf(file, "line %u of the text\n", line * 7919);
	fclose(file);
}

static void close_cache(void)
{
	nc_segment_cache_close(cache);
	free(cache);
}

/* With no @path, the stream at @fd. */
static void open_cache(const char *path, int fd, const struct nc_secret *secret)
{
	const struct nc_cutter_input input = { &path, !!path, fd, .monitor = &monitor,
					       .secret = secret };

	cache = calloc(1, sizeof(*cache));
	REQUIRE(cache && !nc_segment_cache_open(cache, &input, 7, &error));
	count = 0;
}

static void open_tree(const struct nc_secret *secret)
{
	scratch_enter();
	tree_files("t", 30, 100);
	tree_random_file("t/random", 2 * MIB, 1);
	write_text("t/text", 5 * MIB);
	scratch_write("t/zeros", "");
	REQUIRE(!truncate("t/zeros", 600 * MIB));
	open_cache("t", -1, secret);
}

/* No receiver needs what has been sent, so files keep none of that in memory. */
static int step(void)
{
	if (cache->busy)
		poll(&(struct pollfd){ cache->maker.cutter.pool.event_fd, POLLIN, 0 }, 1, 10);
	return nc_segment_cache_sync(cache, count, count, &error);
}

/* Unless they are to be @decided, blocks are passed over as in an update. */
static void send_all(bool decided)
{
	while (count < cache->end) {
		const struct nc_held_segment *held;

		REQUIRE(!step() && count < MOST_SEGMENTS);
		held = nc_segment_cache_next(cache, count);
		held = held && decided ? nc_segment_cache_decide(cache, held) : held;
		if (!held)
			continue;
		REQUIRE(nc_block_name(&sent[count].hash, held->segment.data, held->segment.bytes));
		sent[count++].head = *nc_segment_head(&held->segment);
	}
	REQUIRE(!step());
}

/* Returns NULL if the cache fails. */
static const struct nc_segment *find(uint64_t wire_number)
{
	const struct nc_held_segment *held = NULL;

	REQUIRE(nc_segment_cache_can_find(cache, wire_number));
	while (!step() && !(held = nc_segment_cache_find(cache, wire_number)))
		;
	return held ? &held->segment : NULL;
}

static bool is_as_sent(uint64_t number)
{
	const struct nc_segment *segment = find(NC_FORMAT_2_BASE + number);

	return segment && nc_block_verify(&sent[number].hash, segment->data, segment->bytes);
}

static bool is_all_as_sent(void)
{
	bool same = cache->oldest == count;

	for (uint64_t number = 0; number < count; number++)
		same &= is_as_sent(number);
	return same;
}

static uint64_t first_block_in(enum nc_encoding encoding)
{
	for (uint64_t number = 0; number < count; number++) {
		if (sent[number].head.kind == NC_SEGMENT_BLOCK &&
		    sent[number].head.encoding == encoding)
			return number;
	}
	return 0;
}

static void stop_compressing(void)
{
	cache->compression.balance_ns = -(int64_t)NC_SEC;
}

TEST(what_was_compressed_is_so_again_whatever_the_policy_now_says)
{
	open_tree(NULL);
	send_all(true);
	CU_ASSERT(first_block_in(NC_ENCODING_ZSTD) && first_block_in(NC_ENCODING_PLAIN));
	CU_ASSERT(sent[0].head.encoding == NC_ENCODING_ZSTD);
	CU_ASSERT(cache->content_bytes == nc_segment_cache_manifest(cache)->content_bytes);
	stop_compressing();
	CU_ASSERT(is_all_as_sent());
	close_cache();
}

TEST(what_was_plain_stays_plain)
{
	open_tree(NULL);
	stop_compressing();
	send_all(true);
	CU_ASSERT(!first_block_in(NC_ENCODING_ZSTD));
	cache->compression.balance_ns = 0;
	CU_ASSERT(is_all_as_sent());
	close_cache();
}

TEST(encrypted_and_signed_segments_come_out_the_same_and_have_no_format_1)
{
	struct nc_secret secret;
	struct nc_signer signer;

	REQUIRE(nc_secret_derive(&secret, &(struct nc_key){}) &&
		!nc_signer_generate(&signer, &error));
	open_tree(&secret);
	cache->maker.signing = (struct nc_segment_signing){ &signer, "g", 1 };
	CU_ASSERT(!nc_segment_cache_use_v1(cache, &error) && cache->base);
	FAILS(nc_segment_maker_allow_v1(&cache->maker, &error), EPROTONOSUPPORT, "--secret");
	send_all(true);
	CU_ASSERT(!first_block_in(NC_ENCODING_ZSTD) && !first_block_in(NC_ENCODING_PLAIN));
	CU_ASSERT(sent[0].head.encoding == NC_ENCODING_SECRET);
	CU_ASSERT(is_all_as_sent() && !nc_segment_cache_can_find(cache, 0));
	close_cache();
}

/* The notes of the first making are changed, as zstd cannot be made to differ from itself. */
TEST(a_frame_that_comes_out_otherwise_fails_the_sender)
{
	for (int change = 0; change < 2; change++) {
		struct nc_record_form *form;
		uint64_t number;

		open_tree(NULL);
		send_all(true);
		number = first_block_in(NC_ENCODING_ZSTD);
		form = &nc_segment_maker_find(&cache->maker, number)->form;
		if (change)
			form->checksum++;
		else
			form->level = 0;
		CU_ASSERT(!find(NC_FORMAT_2_BASE + number));
		FAILS(step(), ESTALE, "cannot be compressed again");
		close_cache();
	}
}

TEST(a_deferred_block_is_decided_once_when_it_is_first_due)
{
	open_tree(NULL);
	cache->deferring = true;
	send_all(true);
	CU_ASSERT(first_block_in(NC_ENCODING_ZSTD));
	stop_compressing();
	CU_ASSERT(is_all_as_sent());
	close_cache();
}

TEST(a_block_that_was_passed_over_is_decided_by_its_first_repair)
{
	unsigned int compressed = 0;

	open_tree(NULL);
	cache->deferring = true;
	send_all(false);
	CU_ASSERT(!first_block_in(NC_ENCODING_ZSTD));
	for (uint64_t number = 1; number < count; number++) {
		const struct nc_segment *segment = find(NC_FORMAT_2_BASE + number);

		REQUIRE(segment &&
			nc_block_name(&sent[number].hash, segment->data, segment->bytes));
		compressed += nc_segment_head(segment)->encoding == NC_ENCODING_ZSTD;
	}
	for (size_t i = 0; i < ARRAY_SIZE(cache->older); i++)
		cache->older[i].segment.number = NC_NEVER;
	stop_compressing();
	CU_ASSERT(compressed && is_all_as_sent());
	close_cache();
}

TEST(a_compressed_stream_has_plain_copies_at_the_low_numbers)
{
	static uint8_t expected[NC_BLOCK_BYTES];
	int fd;

	scratch_enter();
	write_text("text", 9 * MIB);
	fd = open("text", O_RDONLY | O_CLOEXEC);
	open_cache(NULL, fd, NULL);
	send_all(true);
	for (uint64_t number = 0; number < count; number++) {
		const struct nc_segment *segment = find(number);
		struct nc_block block;
		ssize_t bytes;

		REQUIRE(segment && nc_segment_verify(segment));
		block = nc_segment_block(segment);
		bytes = pread(fd, expected, be32toh(block.ref.bytes), block.at.offset);
		CU_ASSERT(nc_segment_head(segment)->encoding == NC_ENCODING_PLAIN &&
			  !memcmp(nc_segment_body(segment), expected, bytes));
		CU_ASSERT(sent[number].head.encoding ==
			  (bytes ? NC_ENCODING_ZSTD : NC_ENCODING_PLAIN));
		CU_ASSERT(is_as_sent(number));
	}
	close_cache();
	close(fd);
}
