#include "transport/pull/hash_batch.h"

#include <endian.h>
#include <poll.h>
#include <stdlib.h>

#include "crypto/sha256.h"
#include "unit/suite.h"

#define BYTES (100U << 10)

static uint8_t data[NC_POOL_BATCH][BYTES];
static struct nc_hash_job jobs[NC_POOL_BATCH];
static struct nc_hash_batch batch;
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
	batch = (struct nc_hash_batch){ .queue = &queue };
	done = 0;
	nc_pool_add_queue(&pool, &queue);
	REQUIRE(!nc_pool_open(&pool, NULL, &(struct nc_error){}));
	for (unsigned int i = 0; i < NC_POOL_BATCH; i++) {
		uint32_t bytes = BYTES - 1000 * (i % 3);

		for (size_t at = 0; at < bytes; at++)
			data[i][at] = lrand48();
		jobs[i] = (struct nc_hash_job){ .record = { data[i], bytes, NC_ENCODING_PLAIN },
						.ref.bytes = htobe32(bytes) };
		REQUIRE(nc_block_name(&jobs[i].ref.id, data[i], bytes));
	}
}

static void add(unsigned int index, uint64_t due_ns)
{
	nc_hash_batch_add(&batch, &jobs[index], NULL, count_done, due_ns);
}

static void finish(unsigned int count)
{
	while (done < count) {
		REQUIRE(poll(&(struct pollfd){ pool.event_fd, POLLIN, 0 }, 1, 10000) == 1);
		nc_pool_collect(&pool);
	}
	nc_pool_close(&pool);
}

TEST(a_full_batch_goes_at_once_and_only_its_good_blocks_are_verified)
{
	for (unsigned int bad = 0; bad < NC_POOL_BATCH; bad++) {
		start();
		data[bad][jobs[bad].record.bytes - 1] ^= 1;
		for (unsigned int i = 0; i < NC_POOL_BATCH; i++)
			add(i, NC_NEVER);
		finish(NC_POOL_BATCH);
		for (unsigned int i = 0; i < NC_POOL_BATCH; i++)
			CU_ASSERT_EQUAL(jobs[i].verified, i != bad && nc_sha256_has_lanes());
	}
}

TEST(a_block_that_is_due_takes_those_that_wait_along)
{
	start();
	add(0, NC_NEVER);
	CU_ASSERT_EQUAL(batch.count, nc_sha256_has_lanes());
	add(1, 0);
	CU_ASSERT_EQUAL(batch.count, 0);
	finish(2);
}

TEST(the_right_hash_does_not_verify_another_size_or_encoding)
{
	start();
	jobs[0].ref.bytes = htobe32(BYTES + 1);
	jobs[1].ref.bytes = htobe32(BYTES + 1);
	jobs[1].record.encoding = NC_ENCODING_ZSTD;
	jobs[2].record.encoding = NC_ENCODING_SECRET;
	for (unsigned int i = 0; i < 3; i++)
		add(i, NC_NEVER);
	finish(3);
	CU_ASSERT(!jobs[0].verified && !jobs[1].verified && !jobs[2].verified);
}
