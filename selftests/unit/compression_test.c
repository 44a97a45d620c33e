/* The policy, with a sender that is modelled as one CPU that feeds one link through a queue. */
#include "policy/compression.h"
#include "unit/suite.h"

#define BLOCK_BYTES (1 << 20)
#define BLOCKS	    1000
#define AHEAD	    6

/* Costs are in ns for each byte. */
struct setting {
	double link, reading, compressing;
	double saving; /* the share of a block that compressing takes off */
	bool crowded;  /* compressing waits for a CPU as long again */
};

struct outcome {
	double ns;
	unsigned int compressed;
};

static struct nc_compression policy;
static uint64_t link_ns; /* when the link has sent all that it was given */

static struct outcome send_blocks(struct setting setting, bool automatic)
{
	uint64_t began_ns = link_ns, cpu_ns = link_ns, sent_ns[AHEAD] = {};
	struct outcome outcome = {};

	for (unsigned int i = 0; i < BLOCKS; i++) {
		bool compress = automatic && nc_compression_choose(&policy).level;
		uint64_t spent_ns = compress ? setting.compressing * BLOCK_BYTES : 0;
		size_t saved = compress ? setting.saving * BLOCK_BYTES : 0;

		cpu_ns = MAX(cpu_ns, sent_ns[i % AHEAD]) + setting.reading * BLOCK_BYTES + spent_ns;
		link_ns = MAX(link_ns, cpu_ns);
		nc_compression_on_link(&policy, BLOCK_BYTES - saved, true, link_ns);
		link_ns += (BLOCK_BYTES - saved) * setting.link;
		nc_compression_on_link(&policy, 0, false, link_ns);
		if (compress)
			nc_compression_on_block(
				&policy, BLOCK_BYTES, saved,
				(struct nc_expense){ spent_ns, setting.crowded * spent_ns });
		sent_ns[i % AHEAD] = link_ns;
		outcome.compressed += compress;
	}
	outcome.ns = link_ns - began_ns;
	return outcome;
}

static struct outcome send_afresh(struct setting setting, bool automatic)
{
	policy = (struct nc_compression){};
	link_ns = NC_SEC;
	return send_blocks(setting, automatic);
}

TEST(a_slow_link_gets_every_block_compressed_and_tried_hard)
{
	CU_ASSERT(send_afresh((struct setting){ 80, 3, 5, 0.7, false }, true).compressed == BLOCKS);
	CU_ASSERT(nc_compression_choose(&policy).level > 1 &&
		  nc_compression_choose(&policy).thorough);
}

TEST(a_link_that_outruns_the_cpu_gets_almost_none)
{
	CU_ASSERT(send_afresh((struct setting){ 0.8, 3, 4, 0.7, false }, true).compressed <
		  BLOCKS / 100);
}

/* Such a link is never idle, as it is the receivers that hold it back. */
TEST(a_busy_link_that_outruns_the_spare_cpus_is_not_worth_their_time)
{
	for (unsigned int more_cpus = 0; more_cpus < 2; more_cpus++) {
		policy = (struct nc_compression){ .more_cpus = more_cpus,
						  .ns_per_byte = 3,
						  .fast_measures = 1 };
		for (int i = 0; i < 8; i++)
			nc_compression_on_block(&policy, BLOCK_BYTES, BLOCK_BYTES / 2,
						(struct nc_expense){ 4 * NC_MS, 0 });
		CU_ASSERT(nc_compression_choose(&policy).level == (int)more_cpus);
	}
}

/* A sender that is short of CPU hands a slow link its packets in bursts, and the link looks fast.
 */
TEST(bursts_on_a_slow_link_do_not_cost_the_credit)
{
	send_afresh((struct setting){ 80, 3, 5, 0.7, false }, true);
	for (int i = 0; i < 4; i++) {
		nc_compression_on_link(&policy, BLOCK_BYTES, true, link_ns += 100 * NC_MS);
		nc_compression_on_link(&policy, 0, false, link_ns += NC_MS);
		nc_compression_on_block(&policy, BLOCK_BYTES, BLOCK_BYTES / 2,
					(struct nc_expense){ 8 * NC_MS, 0 });
		CU_ASSERT(!policy.fast_measures && nc_compression_choose(&policy).level);
	}
}

TEST(cpu_that_is_to_spare_is_used_even_for_a_small_saving)
{
	CU_ASSERT(send_afresh((struct setting){ 8, 2, 3, 0.1, false }, true).compressed == BLOCKS);
	CU_ASSERT(nc_compression_choose(&policy).level == 1 &&
		  !nc_compression_choose(&policy).thorough);
}

TEST(cpu_that_others_want_is_used_only_for_a_large_gain)
{
	CU_ASSERT(send_afresh((struct setting){ 8, 2, 3, 0.1, true }, true).compressed <
		  BLOCKS / 10);
	CU_ASSERT(send_afresh((struct setting){ 80, 2, 3, 0.1, true }, true).compressed == BLOCKS);
}

TEST(no_link_and_no_data_makes_it_two_percent_slower_than_plain)
{
	static const double links[] = { 0.3, 1, 2, 3, 4, 6, 8, 12, 30, 100 };
	static const double savings[] = { 0, 0.05, 0.3, 0.7, 0.99 };

	for (size_t i = 0; i < ARRAY_SIZE(links); i++) {
		for (size_t j = 0; j < ARRAY_SIZE(savings); j++) {
			struct setting setting = { links[i], 3, 4, savings[j], false };
			double plain_ns = send_afresh(setting, false).ns;

			CU_ASSERT(send_afresh(setting, true).ns < 1.02 * plain_ns);
		}
	}
}

TEST(it_follows_a_link_that_changes)
{
	const struct setting fast = { 0.8, 3, 4, 0.7, false }, slow = { 80, 3, 4, 0.7, false };

	send_afresh(fast, true);
	CU_ASSERT(send_blocks(slow, true).compressed >= BLOCKS - 4);
	CU_ASSERT(send_blocks(fast, true).compressed < BLOCKS / 10);
}
