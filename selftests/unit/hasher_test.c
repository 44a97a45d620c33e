#include <endian.h>
#include <poll.h>
#include <stdlib.h>

#include "transport/pull/block_check.h"
#include "unit/suite.h"

#define BYTES  (100U << 10)
#define BLOCKS 5

static uint8_t data[BLOCKS][BYTES];
static struct nc_block_check checks[BLOCKS];
static struct nc_hasher hasher;
static struct nc_job_queue queue;
static struct nc_pool pool;
static unsigned int done;

static void count_done(struct nc_job *job UNUSED)
{
	done++;
}

static void start(void)
{
	pool = (struct nc_pool){};
	hasher = (struct nc_hasher){ .queue = &queue };
	done = 0;
	nc_pool_add_queue(&pool, &queue);
	REQUIRE(!nc_pool_open(&pool, NULL, &(struct nc_error){}));
	for (unsigned int i = 0; i < BLOCKS; i++) {
		uint32_t bytes = BYTES - 7000 * (i % 3);

		for (size_t at = 0; at < bytes; at++)
			data[i][at] = lrand48();
		checks[i] =
			(struct nc_block_check){ .record = { data[i], bytes, NC_ENCODING_PLAIN },
						 .ref.bytes = htobe32(bytes),
						 .queue = &queue,
						 .stages.done = count_done };
		REQUIRE(nc_block_name(&checks[i].ref.id, data[i], bytes));
	}
}

static void add(unsigned int index, uint64_t patience_ns)
{
	nc_block_check_begin(&checks[index], &hasher, patience_ns);
}

static void await(unsigned int count)
{
	while (done < count || hasher.feeding) {
		REQUIRE(poll(&(struct pollfd){ pool.event_fd, POLLIN, 0 }, 1, 10000) == 1);
		nc_pool_collect(&pool);
	}
}

static void finish(unsigned int count)
{
	await(count);
	CU_ASSERT(done == count && !hasher.held && nc_hasher_due_ns(&hasher) == NC_NEVER);
	nc_pool_close(&pool);
	nc_hasher_free(&hasher);
}

TEST(later_blocks_push_out_all_but_one_and_only_the_good_are_verified)
{
	for (unsigned int bad = 0; bad < BLOCKS; bad++) {
		start();
		data[bad][checks[bad].record.bytes - 1] ^= 1;
		for (unsigned int i = 0; i < BLOCKS; i++)
			add(i, NC_NEVER);
		await(BLOCKS - 1);
		CU_ASSERT_EQUAL(hasher.held, nc_sha256_has_lanes());
		nc_hasher_flush(&hasher);
		finish(BLOCKS);
		for (unsigned int i = 0; i < BLOCKS; i++)
			CU_ASSERT_EQUAL(checks[i].verified, i != bad && nc_sha256_has_lanes());
	}
}

TEST(a_block_with_no_patience_takes_the_one_that_rests_along)
{
	start();
	add(0, NC_SEC);
	CU_ASSERT_EQUAL(nc_hasher_due_ns(&hasher) <= nc_now_ns() + NC_SEC, nc_sha256_has_lanes());
	add(1, 0);
	await(2);
	CU_ASSERT_EQUAL(checks[1].verified, nc_sha256_has_lanes());
	add(2, 0);
	CU_ASSERT_EQUAL(hasher.held, 0);
	finish(3);
}

TEST(a_flush_that_is_under_way_does_not_stand_in_for_a_later_one)
{
	start();
	for (unsigned int i = 0; i < 2; i++) {
		add(i, NC_NEVER);
		nc_hasher_flush(&hasher);
	}
	finish(2);
}

TEST(the_right_hash_does_not_verify_another_size_or_encoding)
{
	start();
	checks[0].ref.bytes = htobe32(BYTES + 1);
	checks[1].ref.bytes = htobe32(BYTES + 1);
	checks[1].record.encoding = NC_ENCODING_ZSTD;
	checks[2].record.encoding = NC_ENCODING_SECRET;
	for (unsigned int i = 0; i < 3; i++)
		add(i, NC_NEVER);
	finish(3);
	CU_ASSERT(!checks[0].verified && !checks[1].verified && !checks[2].verified);
}
